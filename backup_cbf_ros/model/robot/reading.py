"""Reading a model file that has a `robot:` section."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from backup_cbf_ros.model.base import Gains, Scenario
from backup_cbf_ros.model.constants import Constants
from backup_cbf_ros.model.entry import Entry
from backup_cbf_ros.model.equations import MAX_INPUTS
from backup_cbf_ros.model.errors import quote, suggest
from backup_cbf_ros.model.input_limits import InputLimits
from backup_cbf_ros.model.robot.backup import (
    MAX_POINTS,
    Braking,
    RobotBackup,
    choose_backup,
    sample_poses,
)
from backup_cbf_ros.model.robot.limits import UNLIMITED, Interval, JointLimits, constraints
from backup_cbf_ros.model.robot.robot_model import RobotModel
from backup_cbf_ros.model.robot.urdf import Joint, Urdf, locate, read_urdf
from backup_cbf_ros.model.settings import read_gains, read_region, read_scenario

if TYPE_CHECKING:
    from backup_cbf_ros.model.robot.dynamics import Dynamics

EARTH = (0.0, 0.0, -9.81)
# The rows' gain is this multiple of the backup's, so that the backup shapes the motion and they
# do not; and at least the second number, in 1/s.
ROW_GAIN, LEAST_ROW_GAIN = 5.0, 15.0
# A joint with less inertia than this, in kg·m² or kg, has none that the URDF knows of.
NO_INERTIA = 1e-9

_TOP = ("parameters", "gains", "region", "scenario")
_OPTIONAL = (
    *("joints", "locked", "power", "limits", "backup", "gravity", "payload"),
    *("rotor_inertia", "driver_adds_gravity"),
)


@np.errstate(all="ignore")  # absurd numbers overflow, and then leave no state safe
def read_robot(document: Entry, overrides: Mapping[str, float] | None) -> RobotModel:
    """The model that the top entry of a file describes."""
    top = document.fields(("format", "robot"), _TOP)
    fields = top["robot"].fields(("urdf",), _OPTIONAL)
    constants = Constants(document.source, top.get("parameters"), overrides)
    urdf = read_urdf(locate(fields["urdf"]))
    names, locked = _joints(fields, urdf, constants)
    tighter = _by_joint(fields.get("limits"), names)
    joints = tuple(
        _joint_limits(urdf.joints[name], tighter.get(name), fields["urdf"], constants)
        for name in names
    )
    power = _power(fields.get("power"), constants)
    dynamics = _dynamics(fields, urdf, joints, locked, constants)
    adds_gravity = "driver_adds_gravity" in fields and fields["driver_adds_gravity"].boolean()
    backup = _backup(fields.get("backup"), Braking(dynamics, joints, power), joints, constants)
    limits, function = constraints(joints, power, adds_gravity)
    states = tuple(f"{name}/{kind}" for kind in ("position", "velocity") for name in names)
    gain = max(ROW_GAIN * backup.gain, LEAST_ROW_GAIN)
    turning = {f"{j.name}/position": (-math.pi, math.pi) for j in joints if j.position == UNLIMITED}
    middle = [0.0 if j.position == UNLIMITED else sum(j.position) / 2 for j in joints]
    scenario = Scenario((*middle, *[0.0] * len(names)), duration=4, signal="bang_bang", rate=500)
    return RobotModel(
        source=document.source,
        name=Path(document.source).stem,
        states=states,
        inputs=tuple(names),
        limits=limits,
        input_limits=_input_limits(joints, adds_gravity),
        gains=read_gains(top.get("gains"), constants, Gains(gain, gain)),
        region=turning | read_region(top.get("region"), constants, states),
        scenario=read_scenario(top.get("scenario"), constants, states, scenario),
        state_interfaces=states,
        wrapping=tuple(k for k, name in enumerate(names) if urdf.joints[name].wraps),
        needs_stop_command=True,
        dynamics=dynamics,
        joints=joints,
        constraints=function,
        backup=backup,
        driver_adds_gravity=adds_gravity,
    )


def _by_joint(section: Entry | None, joints: Collection[str]) -> dict[str, Entry]:
    entries = section.mapping() if section else {}
    for name, entry in entries.items():
        if name not in joints:
            raise entry.key_error(f"{quote(name)} is no joint to use here. {suggest(name, joints)}")
    return entries


def _joints(
    fields: Mapping[str, Entry], urdf: Urdf, constants: Constants
) -> tuple[list[str], dict[str, float]]:
    """The commanded joints, and where each of the others stands."""
    given = _by_joint(fields.get("locked"), urdf.joints)
    place = fields.get("joints", fields["urdf"])
    names = [name for name, joint in urdf.joints.items() if name not in given and not joint.mimics]
    if "joints" in fields:
        names = []
        for entry in place.items(MAX_INPUTS):
            if (name := entry.choice(urdf.joints)) in names or name in given:
                raise entry.error(f"{quote(name)} is listed twice, or also locked. Remove one.")
            names.append(name)
    if not 0 < len(names) <= MAX_INPUTS:
        raise place.error(f"{len(names)} joints can be commanded; from 1 to {MAX_INPUTS} must be.")
    for joint in urdf.joints.values():
        if joint.mimics and (joint.name in names or joint.mimics[0] in names):
            raise place.error(
                f"{quote(joint.name)} mimics {quote(joint.mimics[0])}, and coupled joints cannot "
                "be commanded. Leave both out of 'joints', and add "
                f"'locked: {{{joint.mimics[0]}: 0}}'."
            )
    locked = {name: 0.0 for name in urdf.joints if name not in names}
    for name, entry in given.items():
        locked[name] = constants.number(entry)
        low, high = urdf.joints[name].position or UNLIMITED
        if not low <= locked[name] <= high:
            raise entry.error(f"this joint can only stand between {low:g} and {high:g}.")
    followers = {
        name: m for name in locked if (m := urdf.joints[name].mimics) and name not in given
    }
    for _ in followers:  # one may follow another
        for name, (leader, multiplier, offset) in followers.items():
            locked[name] = multiplier * locked[leader] + offset
    return names, locked


def _joint_limits(
    joint: Joint, section: Entry | None, urdf: Entry, constants: Constants
) -> JointLimits:
    fields = section.fields(optional=("position", "velocity", "effort", "power")) if section else {}

    def interval(key: str, own: Interval | None, example: str) -> Interval:
        if key not in fields:
            if own is None:
                raise (section or urdf).error(
                    f"the URDF gives {quote(joint.name)} no {key} limit, or a zero one. Add it "
                    f"there, or here as 'limits: {{{joint.name}: {{{key}: {example}}}}}'."
                )
            return own
        if key == "position":
            low, high = constants.interval(fields[key])
        else:
            low = -(high := constants.positive(fields[key]))
        if own is not None and not own[0] <= low < high <= own[1]:
            problem = f"this is looser than the URDF's [{own[0]:g}, {own[1]:g}]. Change it there."
            raise fields[key].error(problem)
        return low, high

    def size(key: str, own: float | None) -> float:
        return interval(key, None if own is None else (-own, own), "1")[1]

    return JointLimits(
        name=joint.name,
        position=interval("position", UNLIMITED if joint.continuous else joint.position, "[-1, 1]"),
        velocity=size("velocity", joint.velocity),
        effort=size("effort", joint.effort),
        power=_power(fields.get("power"), constants),
    )


def _power(section: Entry | None, constants: Constants) -> Interval:
    fields = section.fields(optional=("min", "max")) if section else {}
    low = constants.number(fields["min"]) if "min" in fields else -math.inf
    if low >= 0:
        raise fields["min"].error("braking takes negative power. Give a number below 0.")
    return low, constants.positive(fields["max"]) if "max" in fields else math.inf


def _dynamics(
    fields: Mapping[str, Entry],
    urdf: Urdf,
    joints: Sequence[JointLimits],
    locked: Mapping[str, float],
    constants: Constants,
) -> Dynamics:
    try:
        from backup_cbf_ros.model.robot.dynamics import Dynamics, Payload
    except ImportError as error:
        raise fields["urdf"].error(
            f"a robot needs Pinocchio, which cannot be imported ({error}). Install this package "
            "with its extra 'robots', or run: pip install pin"
        ) from None
    names = [joint.name for joint in joints]
    rotors = dict.fromkeys(names, 0.0)
    for name, entry in _by_joint(fields.get("rotor_inertia"), names).items():
        rotors[name] = _not_negative(entry, constants)
    gravity = constants.vector(fields["gravity"], 3, "[x, y, z]") if "gravity" in fields else EARTH
    payload = None
    if "payload" in fields:
        keys = fields["payload"].fields(("link", "mass"), ("center",))
        center = (
            constants.vector(keys["center"], 3, "[x, y, z]") if "center" in keys else (0.0,) * 3
        )
        payload = Payload(
            keys["link"].choice(urdf.links), _not_negative(keys["mass"], constants), center
        )
    try:
        dynamics = Dynamics(urdf, names, locked, gravity, payload, list(rotors.values()))
    except ValueError as error:
        raise fields.get("payload", fields["urdf"]).error(f"{error}.") from None
    for pose in sample_poses(joints):
        inertias, motions = np.linalg.eigh(np.nan_to_num(dynamics.mass(pose)))
        if not inertias[0] > NO_INERTIA:
            name = names[int(np.abs(motions[:, 0]).argmax())]
            raise fields["urdf"].error(
                f"{quote(name)} moves no inertia. Give its links an <inertial> in the URDF, or "
                f"add 'rotor_inertia: {{{name}: ...}}'."
            )
    return dynamics


def _not_negative(entry: Entry, constants: Constants) -> float:
    if (value := constants.number(entry)) < 0:
        raise entry.error(f"expected 0 or more, but found {value:g}.")
    return value


def _backup(
    section: Entry | None, braking: Braking, joints: Sequence[JointLimits], constants: Constants
) -> RobotBackup:
    fields = section.fields(optional=("gain", "horizon", "points", "speed")) if section else {}
    points = constants.whole(fields.pop("points"), 2, MAX_POINTS) if "points" in fields else None
    given = {key: constants.positive(entry) for key, entry in fields.items()}
    if given.get("speed", 0) > 1:
        raise fields["speed"].error("this is a share of each velocity limit, so at most 1.")
    return choose_backup(braking, joints, points=points, **given)


def _input_limits(joints: Sequence[JointLimits], driver_adds_gravity: bool) -> InputLimits:
    """Where the driver adds gravity, a command may cancel that as well as use the whole limit."""
    u = ca.SX.sym("u", len(joints))
    top = ca.DM([joint.effort for joint in joints]) * (2 if driver_adds_gravity else 1)
    return InputLimits(u, ca.vertcat(top + u, top - u))
