"""Reading a robot's `uncertainty`, `friction`, `slew` and `lag`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.robot.joints import per_joint
from backup_cbf_ros.model.robot.tree import Mount
from backup_cbf_ros.model.uncertainty import Actuators

_KEYS = ("payload", "rotor_inertia", "friction", "disturbance", "noise")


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
        return per_joint(entry, joints, constants.not_negative)

    slew = per_joint(fields.get("slew"), joints, constants.positive, math.inf)
    actuators = Actuators(slew, sizes(fields.get("lag")))
    keys = fields["uncertainty"].fields(optional=_KEYS) if "uncertainty" in fields else {}
    kinds = ("position", "velocity")
    noises = keys["noise"].fields(optional=kinds) if "noise" in keys else {}
    noise = np.concatenate([sizes(noises.get(kind)) for kind in kinds])
    share, load = sizes(keys.get("rotor_inertia")), None
    if share.max() >= 1:
        raise keys["rotor_inertia"].error(
            "this is a share of each rotor's inertia, so below 1. For 20%, write 0.2."
        )
    if "payload" in keys:
        given = keys["payload"].fields(("link", "mass"), ("reach",))
        reach = constants.not_negative(given["reach"]) if "reach" in given else 0.0
        load = Load(mount(given["link"]), constants.not_negative(given["mass"]), reach)
    load, share = load if load and load.mass else None, share * (rotors > 0)
    known, friction, disturbance = (
        sizes(each) for each in (fields.get("friction"), *map(keys.get, _KEYS[2:4]))
    )
    is_exact = not any(map(np.any, (known, share, friction, disturbance, noise)))
    if is_exact and load is None and actuators.are_ideal:
        return None
    return Bounds(actuators, known, load, share, friction, disturbance, noise)
