"""Reading a robot's `workspace:` section."""

from __future__ import annotations

import casadi as ca

from backup_cbf_ros.model.errors import quote, suggest
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.robot.advice import warn
from backup_cbf_ros.model.robot.mechanism import Mechanism
from backup_cbf_ros.model.robot.workspace.pairs.choice import Choice
from backup_cbf_ros.model.robot.workspace.pairs.gauge import Gauge
from backup_cbf_ros.model.robot.workspace.scene import LinkSpeed, Scene
from backup_cbf_ros.model.robot.workspace.shapes.reading import read_shapes
from backup_cbf_ros.model.robot.workspace.things import read_size, read_things

KEYS = ("clearance", "planes", "obstacles", "self_collision", "speed", "shapes")


def read_workspace(entry: Entry, mechanism: Mechanism, constants: Constants) -> Scene:
    """`mechanism` must have its joints' limits, since those decide what can meet."""
    fields = entry.fields(optional=KEYS)
    clearance = read_size(fields["clearance"], constants) if "clearance" in fields else ca.SX(0)
    things = read_things(fields, mechanism.urdf.links, constants)
    itself = "self_collision" in fields and fields["self_collision"].boolean()
    speeds = _speeds(fields.get("speed"), mechanism, constants)
    if not things and not itself:
        if not speeds:
            warn(entry, "this limits nothing. Add planes, obstacles, self_collision or speed.")
        return Scene(clearance, (), (), (), {}, speeds)
    links = read_shapes(entry, mechanism, constants, with_base=itself)
    if all(link.body is None for link in links):
        raise entry.error("no link that moves has a shape, so none is protected. Give 'shapes'.")
    choice = Choice(Gauge(mechanism), links, max(constants.at_extremes(clearance)), constants.live)
    for thing, place in things.items():
        choice.add_thing(thing, place)
    if itself:
        choice.add_itself(fields["self_collision"])
    choice.warn_of_contacts()
    shapes = tuple(shape for link in links for shape in link.shapes)
    boxes = [box for link in links for box in link.boxes]
    return Scene(clearance, shapes, (*things, *boxes), tuple(choice.pairs), choice.left_out, speeds)


def _speeds(
    section: Entry | None, mechanism: Mechanism, constants: Constants
) -> dict[str, LinkSpeed]:
    if section is None:
        return {}
    mounts, speeds = {link.name: link.mount for link in mechanism.links}, {}
    section.require_mapping(f"a speed for each link, as in {{{list(mounts)[-1]}: 1.0}}")
    for link, entry in section.mapping().items():
        if link in mechanism.urdf.links and link not in mounts:
            raise entry.key_error(f"no commanded joint moves {quote(link)}. {suggest('', mounts)}")
        if link not in mounts:
            raise entry.key_error(f"the URDF has no link {quote(link)}. {suggest(link, mounts)}")
        most = read_size(entry, constants, may_be_zero=False)
        speeds[link] = LinkSpeed(mounts[link].joint, mounts[link].origin, most)
    return speeds
