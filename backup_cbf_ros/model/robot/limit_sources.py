"""Each commanded joint's limits: the tightest of <limit>, <ros2_control> and the model file."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from backup_cbf_ros.model.errors import quote, shorten
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.robot.advice import exact, listed, setting, warn
from backup_cbf_ros.model.robot.backup import sample_poses
from backup_cbf_ros.model.robot.joints import by_joint, locking_advice
from backup_cbf_ros.model.robot.limits import UNLIMITED, Interval, JointLimits, overlap
from backup_cbf_ros.model.robot.live_bounds import (
    LiveBound,
    read_bound,
    read_interval,
    read_size,
    tightest,
)
from backup_cbf_ros.model.robot.urdf import Joint, Urdf

if TYPE_CHECKING:
    from backup_cbf_ros.model.robot.dynamics import Dynamics

KINDS = ("position", "velocity", "effort")
# An effort limit that a message offers is this multiple of what gravity takes, to leave as much
# again for braking.
SPARE_EFFORT = 2.0

Key = tuple[str, str]  # a joint, and one of KINDS


def read_limits(
    fields: Mapping[str, Entry],
    urdf: Urdf,
    names: Sequence[str],
    dynamics: Dynamics,
    constants: Constants,
) -> tuple[JointLimits, ...]:
    """In the order of `names`. `fields` are the keys under `robot:`."""
    sections = {
        name: section.fields(optional=(*KINDS, "power"))
        for name, section in by_joint(fields.get("limits"), names).items()
    }
    keys = [(name, kind) for name in names for kind in KINDS]
    entries = {(n, kind): sections[n][kind] for n, kind in keys if kind in sections.get(n, {})}
    given = {key: _interval(key[1], entry, constants) for key, entry in entries.items()}
    _refuse_looser(fields, urdf, entries, given)
    stated = {key: given.get(key) or _rated(urdf, key) for key in keys}
    found = {key: _with_driver(urdf, key, interval) for key, interval in stated.items()}
    joints = tuple(
        JointLimits(
            name=name,
            position=found[name, "position"] or _example(urdf.joints[name]),
            velocity=(found[name, "velocity"] or (-1, 1))[1],
            effort=(found[name, "effort"] or (-1, 1))[1],
            power=read_power(sections.get(name, {}).get("power"), constants),
        )
        for name in names
    )
    if missing := [key for key in keys if found[key] is None]:
        problem = _missing(fields, urdf, _able_to_hold(joints, dynamics), missing)
        raise fields.get("limits", fields["urdf"]).error(problem)
    kept = {key: interval for key, interval in found.items() if interval}
    if cut := {key: kept[key] for key in given if kept[key] != given[key]}:
        _refuse_live(entries, given, cut, "<ros2_control>")
        problem = f"<ros2_control> has tighter limits on {_described(cut)}, and those are kept."
        warn(fields["limits"], f"{problem} Set {_setting(fields, cut)}, or change them there.")
    _warn_of_unused_positions(fields, urdf, joints)
    _warn_of_higher_limits(fields["urdf"], [urdf.joints[name] for name in names])
    return joints


def read_power(section: Entry | None, constants: Constants) -> Interval:
    fields = section.fields(optional=("min", "max")) if section else {}
    low = read_bound(fields["min"], constants, is_upper=False) if "min" in fields else -math.inf
    if tightest(low) >= 0:
        advice = f"Give a number below 0, such as {exact(-tightest(low) or -1)}."
        advice = "'live' lets this reach 0." if isinstance(low, LiveBound) else advice
        raise fields["min"].error(f"braking takes negative power. {advice}")
    return low, read_size(fields["max"], constants) if "max" in fields else math.inf


def _interval(kind: str, entry: Entry, constants: Constants) -> Interval:
    if kind == "position":
        return read_interval(entry, constants)
    size = read_size(entry, constants)
    return -size, size


def _rated(urdf: Urdf, key: Key) -> Interval | None:
    """What <limit> gives."""
    joint, kind = urdf.joints[key[0]], key[1]
    if kind == "position":
        return UNLIMITED if joint.continuous else joint.position
    size = joint.velocity if kind == "velocity" else joint.effort
    return None if size is None else (-size, size)


def _of_driver(joint: Joint, kind: str) -> Interval:
    return joint.drive.limits.get(kind, UNLIMITED) if joint.drive else UNLIMITED


def _with_driver(urdf: Urdf, key: Key, stated: Interval | None) -> Interval | None:
    """The backup needs both sides of a limit or neither, so a ray is left out."""
    joint, kind = urdf.joints[key[0]], key[1]
    known = stated or (joint.travel if kind == "position" else UNLIMITED)
    both = overlap(known, _of_driver(joint, kind))
    return both if both and _is_finite(both) else stated


def _is_finite(interval: Interval) -> bool:
    return all(map(math.isfinite, interval))


def _refuse_looser(
    fields: Mapping[str, Entry],
    urdf: Urdf,
    entries: Mapping[Key, Entry],
    given: Mapping[Key, Interval],
) -> None:
    allowed = {}
    for key, interval in given.items():
        rated = _rated(urdf, key) or UNLIMITED
        if (both := overlap(interval, rated)) != interval:
            allowed[key] = _with_driver(urdf, key, both or rated) or rated
    _refuse_live(entries, given, allowed, "the URDF")
    if allowed:
        raise entries[next(iter(allowed))].error(
            f"the limits on {_described(allowed)} are looser than the URDF's. Set "
            f"{_setting(fields, allowed)}, or change them there."
        )


def _refuse_live(
    entries: Mapping[Key, Entry],
    given: Mapping[Key, Interval],
    allowed: Mapping[Key, Interval],
    source: str,
) -> None:
    """Cutting a live limit down to what is `allowed` would fix it there."""
    for key, (low, high) in allowed.items():
        if any(isinstance(end, LiveBound) for end in given[key]):
            raise entries[key].error(
                f"'live' lets this limit reach from {given[key][0]:g} to {given[key][1]:g}, and "
                f"{source} allows from {low:g} to {high:g}. Narrow the range, or change it there."
            )


def _example(joint: Joint) -> Interval:
    """A range of positions to offer, inside what is known of the joint's."""
    low, high = overlap(joint.travel, _of_driver(joint, "position")) or _of_driver(
        joint, "position"
    )
    if math.isfinite(low):
        return low, high if math.isfinite(high) else max(low + 1, 1)
    return (min(high - 1, -1), high) if math.isfinite(high) else (-1, 1)


def _able_to_hold(joints: Sequence[JointLimits], dynamics: Dynamics) -> dict[str, JointLimits]:
    """The joints by name, with efforts that hold the arm up."""
    loads = np.abs(dynamics.efforts(sample_poses(joints))).max(axis=0)
    efforts = np.maximum(np.ceil(np.nan_to_num(SPARE_EFFORT * loads)), 1)
    return {j.name: replace(j, effort=effort) for j, effort in zip(joints, efforts, strict=True)}


def _missing(
    fields: Mapping[str, Entry],
    urdf: Urdf,
    examples: Mapping[str, JointLimits],
    missing: Sequence[Key],
) -> str:
    found = ", and ".join(f"{names} no {kind} limit" for kind, names in _by_kind(missing).items())
    no_effort = [name for name, kind in missing if kind == "effort"]
    values: dict[str, dict[str, Any]] = {}
    for name, kind in missing:
        values.setdefault(name, {})[kind] = getattr(examples[name], kind)
    problem = (
        f"the URDF gives {found}, or a zero one. Set {setting(fields, 'limits', values)}, with "
        "the data sheet's numbers in place of these examples."
    )
    if no_effort:
        problem += " A passive joint has no effort to give, and cannot be commanded."
    if 0 < len(no_effort) < len(examples):
        advice = locking_advice(fields, urdf, no_effort)
        problem += f" If it stands still, instead set {advice}."
    return problem


def _warn_of_unused_positions(
    fields: Mapping[str, Entry], urdf: Urdf, joints: Sequence[JointLimits]
) -> None:
    for tag in ("ros2_control", "safety_controller"):
        unused, apart = {}, []
        for limits in joints:
            joint = urdf.joints[limits.name]
            other = _of_driver(joint, "position") if tag == "ros2_control" else joint.soft_position
            if (both := overlap(limits.position, other)) is None:
                apart.append(joint.name)
            elif both != limits.position:
                unused[joint.name, "position"] = both if _is_finite(both) else _example(joint)
        if unused:
            why = "have only one side" if tag == "ros2_control" else "are soft"
            problem = f"the limits of <{tag}> on {_described(unused)} {why}, and are not kept."
            warn(fields["urdf"], f"{problem} To keep them, set {_setting(fields, unused)}.")
        if apart:
            problem = f"the position limits of <{tag}> on {listed(apart)} are not kept"
            warn(
                fields["urdf"], f"{problem}: they lie outside the others. Correct one or the other."
            )


def _warn_of_higher_limits(place: Entry, joints: Sequence[Joint]) -> None:
    found = []
    for joint in joints:
        limits = [f"{kind} {shorten(text)}" for kind, text in joint.higher_limits.items()]
        for kind in ("acceleration", "jerk"):
            if math.isfinite(size := _of_driver(joint, kind)[1]):
                limits.append(f"{kind} {exact(size)}")
        if limits:
            found.append(f"{quote(joint.name)} ({', '.join(limits)})")
    if found:
        warn(
            place,
            f"the filter does not keep these limits of the URDF: {', '.join(found)}. Its commands "
            "may exceed them, and a driver that enforces them will not do as the filter predicts.",
        )


def _described(limits: Mapping[Key, Interval]) -> str:
    return ", and ".join(f"the {kind} of {names}" for kind, names in _by_kind(limits).items())


def _by_kind(keys: Collection[Key]) -> dict[str, str]:
    """The joints of each kind that has any, listed for a message."""
    kinds = {kind: listed(name for name, other in keys if other == kind) for kind in KINDS}
    return {kind: names for kind, names in kinds.items() if names}


def _setting(fields: Mapping[str, Entry], limits: Mapping[Key, Interval]) -> str:
    values: dict[str, dict[str, Any]] = {}
    for (name, kind), interval in limits.items():
        values.setdefault(name, {})[kind] = interval if kind == "position" else interval[1]
    return setting(fields, "limits", values)
