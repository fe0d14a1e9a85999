"""Reading planes, spheres, capsules and boxes. Their numbers may follow live parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal

import casadi as ca

from backup_cbf_ros.model.errors import quote
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.robot.workspace.scene import Thing
from backup_cbf_ros.model.solids import HUGE, Solid

Kind = Literal["plane", "sphere", "capsule", "box"]

XYZ = "[x, y, z]"
KEYS: dict[Kind, tuple[str, ...]] = {
    "plane": ("point", "normal"),
    "sphere": ("center", "radius"),
    "capsule": ("from", "to", "radius"),
    "box": ("center", "size"),
}
# In metres. A larger number is in millimetres, and a plane is a box that must reach well beyond.
FARTHEST = HUGE / 10
# Of planes, and of obstacles. Loading tries each against every shape.
MAX_THINGS = 500
# A normal that is shorter than this has no direction but for rounding.
SHORTEST_NORMAL = 1e-9


def read_things(
    fields: Mapping[str, Entry], links: Sequence[str], constants: Constants
) -> dict[Thing, Entry]:
    """The planes and then the obstacles, each with where it is written."""
    things: dict[Thing, Entry] = {}
    sections: dict[str, Sequence[Kind]] = {
        "planes": ("plane",),
        "obstacles": ("sphere", "capsule", "box"),
    }
    for key, kinds in sections.items():
        if key not in fields:
            continue
        example = f"each under a name of its own, as in {{NAME: {_spelled(kinds[0])}}}"
        fields[key].require_mapping(example)
        if set(fields[key].mapping()) in (set(KEYS[kind]) for kind in kinds):
            raise fields[key].error(f"expected {example}.")
        for name, entry in fields[key].named(MAX_THINGS).items():
            if name in links or any(thing.name == name for thing in things):
                owner = "a link of the URDF" if name in links else "a plane"
                raise entry.key_error(f"{quote(name)} is also the name of {owner}. Rename it.")
            kind, keys = solid_keys(entry, kinds)
            things[Thing(name, kind, _solid(kind, keys, constants))] = entry
    return things


def solid_keys(entry: Entry, kinds: Sequence[Kind]) -> tuple[Kind, dict[str, Entry]]:
    """Which of `kinds` the entry's keys describe."""
    expected = " or ".join(f"a {kind} {_spelled(kind)}" for kind in kinds)
    entry.require_mapping(expected)
    known = dict.fromkeys(key for kind in kinds for key in KEYS[kind])
    if not any(key in known for key in entry.mapping()):
        raise entry.error(f"expected {expected}.")
    keys = entry.fields(optional=known)
    for kind in kinds:
        if set(keys) == set(KEYS[kind]):
            return kind, keys
    raise entry.error(f"expected {expected}, but found only {{{', '.join(keys)}}}.")


def read_size(entry: Entry, constants: Constants, may_be_zero: bool = True) -> ca.SX:
    """A length or a speed, which must not be negative anywhere in the live ranges."""
    value = _number(entry, constants)
    least = min(constants.at_extremes(value))
    if least < 0 or not (least or may_be_zero):
        expected = "0 or more" if may_be_zero else "a number above 0"
        where = " at an end of a live range" if constants.live.used_by(value) else ""
        raise entry.error(f"expected {expected}, but found {least:g}{where}.")
    return value


def _spelled(kind: Kind) -> str:
    return "{" + ", ".join(f"{key}: ..." for key in KEYS[kind]) + "}"


def _number(entry: Entry, constants: Constants) -> ca.SX:
    value = constants.live_number(entry)
    if (most := max(map(abs, constants.at_extremes(value)))) > FARTHEST:
        raise entry.error(f"{most:g} is beyond the limit of {FARTHEST:g}. Lengths are in metres.")
    return ca.SX(value)


def _solid(kind: Kind, keys: Mapping[str, Entry], constants: Constants) -> Solid:
    def point(key: str) -> ca.SX:
        return ca.vertcat(*(_number(item, constants) for item in keys[key].sized(3, XYZ)))

    if kind == "plane":
        normal = ca.vertcat(
            *(ca.SX(constants.live_number(it)) for it in keys["normal"].sized(3, XYZ))
        )
        if min(constants.at_extremes(ca.norm_2(normal))) < SHORTEST_NORMAL:
            raise keys["normal"].error(
                "this is zero. Point it to the allowed side: [0, 0, 1] is up."
            )
        return Solid.plane(point("point"), normal)
    if kind == "box":
        sizes = (read_size(item, constants) for item in keys["size"].sized(3, XYZ))
        return Solid.box(point("center"), ca.vertcat(*sizes))
    radius = read_size(keys["radius"], constants)
    if kind == "capsule":
        return Solid.capsule(point("from"), point("to"), radius)
    return Solid(point("center"), ca.SX.eye(3), ca.SX.zeros(3), radius)
