"""Reading a robot's `uncertainty`, `friction`, `slew` and `lag`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.robot.advice import listed
from backup_cbf_ros.model.robot.joints import per_joint
from backup_cbf_ros.model.robot.tree import Mount
from backup_cbf_ros.model.uncertainty import Actuators

_KEYS = ("payload", "rotor_inertia", "friction", "disturbance", "noise")
_KINDS = ("position", "velocity")
_MISPLACED = {
    **dict.fromkeys(("slew", "lag"), "Put it beside 'uncertainty:', not under it."),
    **dict.fromkeys(
        ("parameters", "damping", "inertials"),
        "A robot has no range for it. Cover the effort that it may add with 'disturbance'.",
    ),
}
# Metres. A payload that is farther from its link is given in other units.
MAX_REACH = 20.0


@dataclass(frozen=True)
class Load:
    """A point mass of up to `mass`, within `reach` of the origin of a link."""

    mount: Mount
    mass: float
    reach: float


@dataclass(frozen=True, eq=False)
class Bounds:
    """Arrays have an entry per joint, and `noise` one per state."""

    actuators: Actuators
    known_friction: Array
    load: Load | None
    rotor_share: Array
    friction: Array
    disturbance: Array
    noise: Array


def read_bounds(
    fields: Mapping[str, Entry],
    joints: Sequence[str],
    rotors: Array,
    constants: Constants,
    mount: Callable[[Entry], Mount],
) -> Bounds | None:
    """None if the file says that the model is exact. `mount` finds the link that an entry names."""

    def sizes(entry: Entry | None) -> Array:
        return per_joint(_filled(entry), joints, constants.size)

    slew = per_joint(_filled(fields.get("slew")), joints, constants.positive, math.inf)
    lag, known = (
        per_joint(_filled(fields.get(key)), joints, constants.not_negative)
        for key in ("lag", "friction")
    )
    actuators = Actuators(slew, lag)
    keys, noises = {}, {}
    if section := fields.get("uncertainty"):
        section.refuse(_MISPLACED)
        keys = section.fields(optional=_KEYS)
    if section := keys.get("noise"):
        example = "{position: 1.0e-4, velocity: 0.01}"
        section.require_mapping(example)
        advice = f"Write {example}, each with one number or one per joint."
        section.refuse({joint: advice for joint in joints if joint not in _KINDS})
        noises = section.fields(optional=_KINDS)
    noise = np.concatenate([sizes(noises.get(kind)) for kind in _KINDS])
    share = _rotor_share(keys.get("rotor_inertia"), joints, rotors, constants)
    load = _load(keys.get("payload"), constants, mount)
    friction, disturbance = sizes(keys.get("friction")), sizes(keys.get("disturbance"))
    is_exact = not any(map(np.any, (known, share, friction, disturbance, noise)))
    if is_exact and load is None and actuators.are_ideal:
        return None
    return Bounds(actuators, known, load, share, friction, disturbance, noise)


def _filled(entry: Entry | None) -> Entry | None:
    """A bound that was left blank must not pass for none."""
    if entry is not None and not entry.is_given:
        raise entry.error("the value is missing. Give a number, or remove the key.")
    return entry


def _rotor_share(
    entry: Entry | None, joints: Sequence[str], rotors: Array, constants: Constants
) -> Array:
    """One number for all joints passes over those that have no rotor."""
    share = per_joint(_filled(entry), joints, constants.size)
    if entry and share.max() >= 1:
        raise entry.error(
            "this is a share of each rotor's inertia, so below 1. For 20%, write 0.2."
        )
    bare = np.compress((share > 0) & (rotors == 0), joints).tolist()
    if entry and bare and (isinstance(entry.value, dict) or not rotors.any()):
        raise entry.error(
            f"this is a share of each rotor's inertia, and the file gives none for {listed(bare)}. "
            "Set 'rotor_inertia' beside 'uncertainty:'."
        )
    return np.where(rotors > 0, share, 0.0)


def _load(
    section: Entry | None, constants: Constants, mount: Callable[[Entry], Mount]
) -> Load | None:
    if section is None:
        return None
    section.require_mapping("{link: LINK, mass: 0.5, reach: 0.1}")
    section.refuse({"center": "Give 'reach': how far from the link's origin the load may be."})
    keys = section.fields(("link", "mass"), ("reach",))
    reach = constants.size(keys["reach"]) if "reach" in keys else 0.0
    if reach > MAX_REACH:
        raise keys["reach"].error(f"this is in metres, and at most {MAX_REACH:g}.")
    load = Load(mount(keys["link"]), constants.size(keys["mass"]), reach)
    return load if load.mass else None
