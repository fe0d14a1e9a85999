"""The user's own `constraints:` beside `robot:`, as limits on the state and the total effort."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import casadi as ca

from backup_cbf_ros.model.base import Limit
from backup_cbf_ros.model.errors import quote
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.constraints import read_constraints
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.expressions import Scope
from backup_cbf_ros.model.reading.inequalities import column, depends
from backup_cbf_ros.model.robot.kinematics import poses
from backup_cbf_ros.model.robot.tree import placement_of

if TYPE_CHECKING:
    from backup_cbf_ros.model.robot.mechanism import Mechanism

OF_JOINT, OF_LINK = ("position", "velocity", "effort"), ("x", "y", "z")
# A robot's own margins are published under these, with or without a limit of that kind.
TOPICS = (*OF_JOINT, "power", "clearance", "speed")


@dataclass(frozen=True, eq=False)
class OwnLimits:
    """Each column has a row per limit, but for the two of the links' coordinates."""

    limits: tuple[Limit, ...]
    entries: tuple[Entry, ...]  # where each is written
    effort: ca.SX  # the symbols of the total effort
    coordinates: ca.SX  # a symbol for each LINK.x, .y and .z that is used
    places: ca.SX  # their values, in `dynamics.q`
    written: ca.SX  # the margins, in `dynamics.q`, `dynamics.v`, `effort` and `coordinates`

    @property
    def margins(self) -> ca.SX:
        """In `dynamics.q`, `dynamics.v` and `effort`."""
        return ca.substitute(self.written, self.coordinates, self.places)

    def refuse_clashes(self, every_limit: Sequence[Limit]) -> None:
        """Raises ModelError if one shares its name with another of the model's."""
        topics = {limit.topic for limit in self.limits}
        others = [limit for limit in every_limit if limit.topic not in topics]
        taken = {name for limit in others for name in (limit.name, limit.quantity)}
        for limit, entry in zip(self.limits, self.entries, strict=True):
            if clash := sorted({limit.name, limit.quantity} & taken):
                raise entry.key_error(
                    f"the robot already has a limit named {quote(clash[0])}. Rename this one, or "
                    "tighten that one under 'robot:'."
                )


def read_own_limits(
    section: Entry, mechanism: Mechanism, constants: Constants, driver_adds_gravity: bool
) -> OwnLimits:
    q, v = mechanism.dynamics.q, mechanism.dynamics.v
    effort, places = ca.SX.sym("effort", q.numel()), _link_coordinates(mechanism)
    symbols = {name: ca.SX.sym(name) for name in places}
    scope = Scope(constants.live_scope().values | symbols, _withheld(mechanism))
    for k, joint in enumerate(mechanism.joints):
        for kind, value in zip(OF_JOINT, (q[k], v[k], effort[k]), strict=True):
            scope.values[f"{joint.name}.{kind}"] = value
    state = ca.vertcat(q, v, *symbols.values())
    written, limits, _ = read_constraints(section, scope, state, effort, constants.live)
    used = [name for name, symbol in symbols.items() if ca.depends_on(written, symbol)]
    own = OwnLimits(
        # The command is then the total effort less gravity, which changes with the pose.
        tuple(replace(each, uses_state=each.uses_state or driver_adds_gravity) for each in limits),
        _entries(section.named(), limits),
        effort,
        column(symbols[name] for name in used),
        column(places[name] for name in used),
        written,
    )
    changes = depends(own.margins, ca.vertcat(q, v, effort))
    for limit, entry, can_change in zip(own.limits, own.entries, changes, strict=True):
        if not can_change:
            raise entry.error("no commanded joint changes this, so it limits nothing. Correct it.")
        if limit.topic in TOPICS:
            raise entry.key_error(
                f"a robot publishes a margin of its own as '{limit.topic}'. Rename this constraint."
            )
    return own


def _entries(written: Mapping[str, Entry], limits: Sequence[Limit]) -> tuple[Entry, ...]:
    """The two sides of one are NAME_min and NAME_max."""
    return tuple(written.get(each.name) or written[each.name.rpartition("_")[0]] for each in limits)


def _link_coordinates(mechanism: Mechanism) -> dict[str, ca.SX]:
    """Of each link's origin, in the frame of the root link."""
    bodies = poses(mechanism.dynamics.tree, mechanism.dynamics.q)
    found: dict[str, ca.SX] = {}
    names = [joint.name for joint in mechanism.joints]
    for link in mechanism.urdf.links:
        body, _, offset = placement_of(mechanism.reduced, names, link)
        place = bodies[body][1] + bodies[body][0] @ ca.SX(offset)
        found |= {f"{link}.{axis}": place[k] for k, axis in enumerate(OF_LINK)}
    return found


def _withheld(mechanism: Mechanism) -> dict[str, str]:
    """What a user may well write, and what to write instead."""
    withheld, urdf = {}, mechanism.urdf
    for link in urdf.links:
        advice = f"Write {link}.x, .y or .z. A limit on its speed goes under 'workspace:'."
        withheld[link] = f"is a link. {advice}"
        for kind in (*OF_JOINT, "speed"):
            withheld[f"{link}.{kind}"] = f"does not exist, since that is a link. {advice}"
    commanded = {joint.name for joint in mechanism.joints}
    for name, joint in urdf.joints.items():
        withheld[name] = f"is a joint. Write {name}.position, .velocity or .effort."
        for axis in OF_LINK:
            withheld[f"{name}.{axis}"] = (
                f"does not exist, since that is a joint. It moves the link '{joint.child}'."
            )
        for kind in () if name in commanded else OF_JOINT:
            withheld[f"{name}.{kind}"] = "belongs to a joint that is not commanded. Use a number."
    return withheld
