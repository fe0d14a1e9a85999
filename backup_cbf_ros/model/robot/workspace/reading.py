"""Reading a robot's `workspace:` section."""

from __future__ import annotations

from itertools import combinations

import casadi as ca

from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.robot.mechanism import Mechanism
from backup_cbf_ros.model.robot.workspace.scene import LinkSpeed, Pair, Scene
from backup_cbf_ros.model.robot.workspace.shapes import read_shapes
from backup_cbf_ros.model.robot.workspace.things import read_things

KEYS = ("clearance", "planes", "obstacles", "self_collision", "speed", "shapes")


def read_workspace(entry: Entry, mechanism: Mechanism, constants: Constants) -> Scene:
    fields = entry.fields(optional=KEYS)
    clearance = constants.not_negative(fields["clearance"]) if "clearance" in fields else 0.0
    things = read_things(fields, constants)
    itself = "self_collision" in fields and fields["self_collision"].boolean()
    shapes = read_shapes(fields.get("shapes"), mechanism, constants) if things or itself else []
    parents = {body.joint: body.parent for body in mechanism.dynamics.tree}
    pairs, left_out = [], {}
    for shape in shapes:
        for thing in things if shape.body is not None else ():
            if thing.kind == "plane" and shape.body is not None and parents[shape.body] is None:
                left_out[shape.link, thing.name] = "no joint moves it nearer"
            else:
                pairs.append(Pair(shape, thing))
    for first, second in combinations(shapes, 2) if itself else ():
        if second.body is not None and first.body not in (second.body, parents[second.body]):
            pairs.append(Pair(second, first))
    mounts = {link.name: link.mount for link in mechanism.links}
    speeds = {
        link: LinkSpeed(mounts[link].joint, mounts[link].origin, ca.SX(constants.positive(most)))
        for link, most in (fields["speed"].mapping() if "speed" in fields else {}).items()
    }
    return Scene(ca.SX(clearance), tuple(shapes), things, tuple(pairs), left_out, speeds)
