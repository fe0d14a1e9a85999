"""Reading a model file that has a `robot:` section."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from backup_cbf_ros.model.errors import quote
from backup_cbf_ros.model.live.lifting import lifted
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.sections import read_gains, read_region, read_scenario
from backup_cbf_ros.model.robot.advice import warn_of
from backup_cbf_ros.model.robot.backup import MAX_POINTS, Brake, Braking, choose_brakes
from backup_cbf_ros.model.robot.bounds import Bounds, read_bounds
from backup_cbf_ros.model.robot.build import NEAREST, robot_model
from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.robot.inertia import Inertias
from backup_cbf_ros.model.robot.inertials import read_inertials, read_payload
from backup_cbf_ros.model.robot.joints import commanded_joints, locked_joints, per_joint
from backup_cbf_ros.model.robot.limit_sources import read_limits, read_power
from backup_cbf_ros.model.robot.limits import JointLimits
from backup_cbf_ros.model.robot.mechanism import Mechanism
from backup_cbf_ros.model.robot.mismatch import Mismatch
from backup_cbf_ros.model.robot.nominal import NominalRobot
from backup_cbf_ros.model.robot.own_limits import read_own_limits
from backup_cbf_ros.model.robot.tree import Mount, bodies, mount_of, reduced_model
from backup_cbf_ros.model.robot.urdf import Urdf, locate, read_urdf
from backup_cbf_ros.model.robot.workspace.limits import Further
from backup_cbf_ros.model.robot.workspace.reading import read_workspace
from backup_cbf_ros.model.symbolic import SymbolicModel

EARTH = (0.0, 0.0, -9.81)

_TOP = ("parameters", "gains", "region", "scenario", "constraints", "live")
_OPTIONAL = (
    *("joints", "locked", "power", "limits", "backup", "gravity", "payload"),
    *("rotor_inertia", "driver_adds_gravity", "nearest"),
    *("damping", "friction", "inertials", "slew", "lag", "uncertainty", "workspace"),
)
_BOUNDS = dict.fromkeys(("noise", "disturbance"), "Put it under 'uncertainty:', within 'robot:'.")
_NOT_FOR_ROBOTS = {
    "weights": f"A robot has 'nearest' under 'robot:' instead: {' or '.join(NEAREST)}.",
    "actuators": "A robot has 'slew' and 'lag' under 'robot:' instead.",
}


@np.errstate(all="ignore")  # absurd numbers overflow, and then leave no state safe
def read_robot(
    document: Entry,
    overrides: Mapping[str, float] | None,
    live: Entry | None = None,
    like: SymbolicModel | None = None,
) -> SymbolicModel:
    """The model that the top entry of a file describes, with those under `live` as states.

    If the file has been read with them as states, `like` is that model, and lends its scene.
    """
    document.refuse(dict.fromkeys(_OPTIONAL, "Indent it under 'robot:'.") | _NOT_FOR_ROBOTS)
    document.refuse(_BOUNDS)
    top = document.fields(("format", "robot"), _TOP)
    top["robot"].refuse(
        dict.fromkeys(_TOP, "Put it beside 'robot:', not under it.") | _NOT_FOR_ROBOTS
    )
    top["robot"].refuse(_BOUNDS)
    fields = top["robot"].fields(("urdf",), _OPTIONAL)
    constants = Constants(document.source, top.get("parameters"), overrides, live)
    _require_pinocchio(fields["urdf"])
    urdf = read_urdf(locate(fields["urdf"]))
    names = commanded_joints(fields, urdf)
    locked = locked_joints(fields, urdf, names, constants)
    given = per_joint(fields.get("rotor_inertia"), names, constants.not_negative, math.nan).tolist()
    rotors = {name: each for name, each in zip(names, given, strict=True) if not math.isnan(each)}
    every_rotor = dict.fromkeys(names, 0.0) | rotors
    mechanism, bounds = _mechanism(fields, urdf, every_rotor, locked, constants)
    dynamics = mechanism.dynamics
    joints = read_limits(fields, urdf, names, dynamics, constants)
    inertias = Inertias(fields, urdf, dynamics, joints, rotors)
    inertias.refuse_none()
    mechanism = replace(mechanism, joints=joints)
    if like and like.mechanism and like.mechanism.scene:
        values = np.array([constants.values[name] for name in like.live.names])
        mechanism = replace(mechanism, scene=like.mechanism.scene.at(like.live, values))
    elif "workspace" in fields:
        scene = read_workspace(fields["workspace"], mechanism, constants)
        mechanism = replace(mechanism, scene=scene)
    power = read_power(fields.get("power"), constants)
    adds_gravity = "driver_adds_gravity" in fields and fields["driver_adds_gravity"].boolean()
    if "constraints" in top:
        own = read_own_limits(top["constraints"], mechanism, constants, adds_gravity)
        mechanism = replace(mechanism, own=own)
    nearest = fields["nearest"].choice(NEAREST) if "nearest" in fields else NEAREST[0]
    brakes = _brakes(fields.get("backup"), Braking(dynamics, joints, power), joints, constants)
    further = Further(mechanism, constants.live)
    brakes = brakes if further.is_empty else [each.until_rest() for each in brakes]
    source, parameters = document.source, dict(constants.values)
    model = robot_model(
        source, parameters, dynamics, joints, power, brakes, adds_gravity, nearest, inertias.light
    )
    model = replace(
        further.added_to(model),
        gains=read_gains(top.get("gains"), constants, model.gains),
        region={**model.region, **read_region(top.get("region"), constants, model.states)},
        scenario=read_scenario(top.get("scenario"), constants, model.states, model.scenario),
        wrapping=tuple(k for k, name in enumerate(names) if urdf.joints[name].wraps),
        doubts=inertias.doubts(),
        mechanism=mechanism,
    )
    if mechanism.own is not None:
        mechanism.own.refuse_clashes(model.limits)
    if bounds is not None:
        added = dynamics.gravity if adds_gravity else ca.SX.zeros(len(names))
        mismatch = Mismatch(dynamics, bounds, joints, added)
        robot = NominalRobot(model, mismatch, power, brakes, further)
        uncertainty = replace(
            mismatch.uncertainty(model),
            samples=robot.samples,
            nominal=robot.nominal,
            slowest=robot.slowest(),
        )
        model = replace(model, uncertainty=uncertainty)
    for doubt in model.doubts:
        warn_of(doubt, source)
    return lifted(model, constants.live)


def _require_pinocchio(place: Entry) -> None:
    try:
        import pinocchio  # noqa: F401
    except ImportError as error:
        raise place.error(
            f"a robot needs Pinocchio, which cannot be imported ({error}). Install this package "
            "with its extra 'robots', or run: pip install pin"
        ) from None


def _mechanism(
    fields: Mapping[str, Entry],
    urdf: Urdf,
    rotors: Mapping[str, float],
    locked: Mapping[str, float],
    constants: Constants,
) -> tuple[Mechanism, Bounds | None]:
    """`rotors` has the rotor inertia of every commanded joint, in command order."""
    names, inertias = list(rotors), np.array(list(rotors.values()))
    gravity = constants.vector(fields["gravity"], 3, "[x, y, z]") if "gravity" in fields else EARTH
    payload = read_payload(fields.get("payload"), urdf, constants)
    inertials = read_inertials(fields.get("inertials"), urdf, constants)
    try:
        reduced = reduced_model(urdf, locked, inertials)
    except ValueError as error:
        raise fields["urdf"].error(f"{error}.") from None

    def mount(link: str, place: Entry) -> Mount:
        try:
            return mount_of(reduced, names, link)
        except ValueError as error:
            advice = f"Name a link that one moves, such as {quote(urdf.joints[names[-1]].child)}."
            raise place.error(f"{error}. {advice}") from None

    tree = bodies(reduced, names)
    if payload is not None:
        link = mount(payload.link, fields["payload"])
        center = replace(link, origin=payload.place_on(link))
        tree = [body.carrying(center, payload.mass) for body in tree]
    in_urdf = [urdf.joints[name].damping for name in names]
    damping = per_joint(fields.get("damping"), names, constants.not_negative, in_urdf)
    bounds = read_bounds(
        fields, names, inertias, constants, lambda entry: mount(entry.choice(urdf.links), entry)
    )
    dynamics = Dynamics(tree, gravity, inertias, damping, live=constants.live)
    return Mechanism(urdf, reduced, inertials, dynamics), bounds


def _brakes(
    section: Entry | None, braking: Braking, joints: Sequence[JointLimits], constants: Constants
) -> list[Brake]:
    fields = section.fields(optional=("gain", "horizon", "points", "speed")) if section else {}
    points = constants.whole(fields.pop("points"), 2, MAX_POINTS) if "points" in fields else None
    given = {key: constants.positive(entry) for key, entry in fields.items()}
    if given.get("speed", 0) > 1:
        raise fields["speed"].error("this is a share of each velocity limit, so at most 1.")
    return choose_brakes(braking, joints, points=points, **given)
