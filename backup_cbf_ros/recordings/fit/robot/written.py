"""A robot's fitted figures, rounded and under the keys of a model file."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.robot.mechanism import Mechanism
from backup_cbf_ros.model.robot.tree import Inertial
from backup_cbf_ros.recordings.fit.identified import Key, rounded
from backup_cbf_ros.recordings.fit.robot.masses import JOINT_KEYS, Figures, Masses

# An inertia is swollen by this share before it is rounded to so many digits, to stay possible.
SWELLING, DIGITS = 3e-4, 5
# A joint's figure that is below this share of its spread is written as 0.
NOTHING = 2e-3


def as_written(masses: Masses, figures: Figures) -> Figures:
    def short(inertial: Inertial) -> Inertial:
        size = np.trace(inertial.inertia)
        swollen = inertial.inertia + SWELLING * size * np.eye(3)
        inertia = np.round(swollen, DIGITS - 1 - int(np.floor(np.log10(size)))) + 0.0
        center = tuple(round(each, DIGITS) + 0.0 for each in inertial.center)
        return Inertial(rounded(inertial.mass, DIGITS), center, inertia)

    joints = {
        key: np.array([rounded(it) for it in values * (values > NOTHING * masses.spreads(key))])
        for key, values in figures.joints.items()
    }
    return Figures({name: short(each) for name, each in figures.inertials.items()}, joints)


def changes(
    mechanism: Mechanism, figures: Figures, lags: Array, stated: Array
) -> dict[Key, object]:
    names, keys = [joint.name for joint in mechanism.joints], dict[Key, object]()
    for link, inertial in figures.inertials.items():
        entries = inertial.inertia[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        keys["robot", "inertials", link] = {
            "mass": inertial.mass,
            "center": list(inertial.center),
            "inertia": entries.tolist(),
        }
    for key in JOINT_KEYS:
        keys["robot", key] = dict(zip(names, figures.joints[key].tolist(), strict=True))
    if (lags != stated).any():
        keys["robot", "lag"] = {
            name: round(float(lag), 4) for name, lag in zip(names, lags, strict=True)
        }
    return keys
