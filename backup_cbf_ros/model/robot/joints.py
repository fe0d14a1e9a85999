"""Which of a URDF's joints are commanded, and where the others stand."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.errors import quote, suggest
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.equations import MAX_INPUTS
from backup_cbf_ros.model.robot.advice import exact, listed, setting, warn
from backup_cbf_ros.model.robot.limits import UNLIMITED
from backup_cbf_ros.model.robot.urdf import Urdf

# The keys under `robot:` whose entries are commanded joints.
_BY_JOINT = (
    *("limits", "rotor_inertia", "damping", "friction", "slew", "lag"),
    *(f"uncertainty.{key}" for key in ("rotor_inertia", "friction", "disturbance")),
    *(f"uncertainty.noise.{kind}" for kind in ("position", "velocity")),
)


def by_joint(section: Entry | None, joints: Collection[str]) -> dict[str, Entry]:
    """A mapping whose keys must be among `joints`."""
    entries = section.mapping() if section else {}
    if unknown := [name for name in entries if name not in joints]:
        raise entries[unknown[0]].key_error(
            " ".join(f"{quote(n)} is no joint to use here. {suggest(n, joints)}" for n in unknown)
        )
    return entries


def per_joint(
    entry: Entry | None,
    joints: Sequence[str],
    read: Callable[[Entry], float],
    default: float | Sequence[float] = 0.0,
) -> Array:
    """One number for all of `joints`, or a mapping from some of them to a number each."""
    values = np.zeros(len(joints)) + default
    if entry is not None and isinstance(entry.value, list):
        raise entry.error(
            f"expected one number, or each under its joint's name, as in {{{joints[0]}: 1}}."
        )
    if entry is not None and isinstance(entry.value, str) and entry.is_given:
        return np.full(len(joints), read(entry))
    for name, each in by_joint(entry, joints).items():
        values[joints.index(name)] = read(each)
    return values


def commanded_joints(fields: Mapping[str, Entry], urdf: Urdf) -> list[str]:
    """In command order. `fields` are the keys under `robot:`."""
    given = by_joint(fields.get("locked"), urdf.joints)
    place = fields.get("joints", fields["urdf"])
    names = [name for name, joint in urdf.joints.items() if name not in given and not joint.mimics]
    if "joints" in fields:
        names = [entry.choice(urdf.joints) for entry in place.items(MAX_INPUTS)]
        if twice := [n for k, n in enumerate(names) if n in names[:k] or n in given]:
            raise place.items()[names.index(twice[0])].error(
                f"listed twice, or also locked: {listed(dict.fromkeys(twice))}. Name a joint once."
            )
    if not names:
        raise place.error("no joint is left to command: each is fixed, locked or a mimic.")
    if len(names) > MAX_INPUTS:
        raise place.error(
            f"{len(names)} joints would be commanded, and the limit is {MAX_INPUTS}. List those to "
            f"command, as in {setting(fields, 'joints', names[:2])}."
        )
    _refuse_coupled(fields, urdf, names)
    _warn_of_passive(fields, urdf, names)
    return names


def locked_joints(
    fields: Mapping[str, Entry], urdf: Urdf, names: Collection[str], constants: Constants
) -> dict[str, float]:
    """Where each joint stands that is not among `names`."""
    entries = by_joint(fields.get("locked"), urdf.joints)
    given = {name: constants.number(entry) for name, entry in entries.items()}
    _refuse_out_of_reach(fields, urdf, given)
    rest = [name for name in urdf.joints if name not in names and name not in given]
    assumed = {name: resting_position(urdf, name) for name in rest if not urdf.joints[name].mimics}
    place = fields.get("joints", fields["urdf"])
    if moved := {name: at for name, at in assumed.items() if at}:
        warn(
            place,
            f"{listed(moved)} cannot stand at 0, where a joint that is not commanded is taken to "
            f"be. The nearest pose is assumed: {setting(fields, 'locked', moved)}. Set that, with "
            "the real positions, since they change the effort that holds the arm.",
        )
    if loose := {name: at for name, at in assumed.items() if _is_passive(urdf, name)}:
        warn(
            place,
            f"<ros2_control> has no command interface for {listed(loose)}. The filter takes such a "
            "joint to be rigid, and keeps no limit if it swings. If it does stand still, set "
            f"{setting(fields, 'locked', loose)}, with the real positions.",
        )
    locked = dict.fromkeys(rest, 0.0) | assumed | given
    followers = {name: mimics for name in rest if (mimics := urdf.joints[name].mimics)}
    for _ in followers:  # one may follow another
        for name, (leader, multiplier, offset) in followers.items():
            locked[name] = multiplier * locked[leader] + offset
    return locked


def resting_position(urdf: Urdf, name: str) -> float:
    """The position nearest to 0 that the joint's limits allow, and its mimics' if they agree."""
    own = low, high = urdf.joints[name].travel
    for follower in urdf.joints.values():
        leader, multiplier, offset = _leader(urdf, follower.name)
        if leader == name and multiplier:
            ends = sorted((end - offset) / multiplier for end in follower.travel)
            low, high = max(low, ends[0]), min(high, ends[1])
    return _clip(0.0, (low, high) if low <= high else own)


def locking_advice(fields: Mapping[str, Entry], urdf: Urdf, dropped: Collection[str]) -> str:
    """The edits that stop these joints from being commanded, as words that follow "set"."""
    locked = fields["locked"].mapping() if "locked" in fields else {}
    leaders = [name for name in dropped if not urdf.joints[name].mimics and name not in locked]
    edits = []
    if leaders:
        edits.append(setting(fields, "locked", {n: resting_position(urdf, n) for n in leaders}))
    if "joints" in fields:
        kept = [item for item in fields["joints"].items() if item.text().strip() not in dropped]
        edits.append(setting(fields, "joints", kept))
    for key, entry in fields.items():
        if (left := _without(entry, key, dropped)) is not entry:
            edits.append(setting({}, key, left))
    return " and ".join(edits)


def _without(entry: Entry, path: str, dropped: Collection[str]) -> Entry:
    """With no value for the `dropped` joints. It is `entry` itself if that has none."""
    if not isinstance(entry.value, dict):
        return entry
    if path in _BY_JOINT:
        left = {name: each for name, each in entry.value.items() if name not in dropped}
    else:
        left = {key: _without(each, f"{path}.{key}", dropped) for key, each in entry.value.items()}
    return entry if left == entry.value else replace(entry, value=left)


def _leader(urdf: Urdf, name: str) -> tuple[str, float, float]:
    """The head of a chain of mimics, and the multiplier and offset that lead from it to `name`."""
    multiplier, offset, seen = 1.0, 0.0, set()
    while (mimics := urdf.joints[name].mimics) and name not in seen:
        seen.add(name)
        name, multiplier, offset = (
            mimics[0],
            multiplier * mimics[1],
            offset + multiplier * mimics[2],
        )
    return name, multiplier, offset


def _refuse_coupled(fields: Mapping[str, Entry], urdf: Urdf, names: Sequence[str]) -> None:
    pairs = [(name, joint.mimics[0]) for name, joint in urdf.joints.items() if joint.mimics]
    pairs = [pair for pair in pairs if pair[0] in names or pair[1] in names]
    if not pairs:
        return
    coupled = [name for name in names if any(name in pair for pair in pairs)]
    found = ", ".join(f"{quote(follower)} mimics {quote(leader)}" for follower, leader in pairs)
    advice = "No other joint is left to command. If each has a motor, remove <mimic> from the URDF."
    if len(coupled) < len(names):
        advice = f"Set {locking_advice(fields, urdf, coupled)}."
    place = fields.get("joints", fields["urdf"])
    raise place.error(f"{found}, and coupled joints cannot be commanded. {advice}")


def _is_passive(urdf: Urdf, name: str) -> bool:
    drive = urdf.joints[name].drive
    return drive is not None and not drive.commanded


def _warn_of_passive(fields: Mapping[str, Entry], urdf: Urdf, names: Sequence[str]) -> None:
    # A joint that the URDF does not mention may have another driver. Listing it says so.
    unsure = bool(urdf.driven) and "joints" not in fields
    passive = [n for n in names if _is_passive(urdf, n) or (unsure and n not in urdf.driven)]
    if not passive:
        return
    advice = "If it has one, give it a <command_interface> under <ros2_control>."
    if len(passive) < len(names):
        advice += f" If it stands still, set {locking_advice(fields, urdf, passive)}."
    warn(
        fields.get("joints", fields["urdf"]),
        f"the URDF gives {listed(passive)} no motor, so it may be passive. The filter counts on a "
        f"motor at each commanded joint, and keeps no limit without. {advice} If it swings freely, "
        "describe the machine by its equations.",
    )


def _refuse_out_of_reach(
    fields: Mapping[str, Entry], urdf: Urdf, given: Mapping[str, float]
) -> None:
    ranges = {name: urdf.joints[name].position or UNLIMITED for name in given}
    nearest = {name: _clip(at, ranges[name]) for name, at in given.items()}
    if wrong := {name: at for name, at in nearest.items() if at != given[name]}:
        found = ", and ".join(
            f"{quote(name)} can only stand between {' and '.join(map(exact, ranges[name]))}"
            for name in wrong
        )
        entry = fields["locked"].mapping()[next(iter(wrong))]
        raise entry.error(f"{found}. The nearest pose is {setting(fields, 'locked', wrong)}.")


def _clip(value: float, interval: tuple[float, float]) -> float:
    return min(max(value, interval[0]), interval[1])
