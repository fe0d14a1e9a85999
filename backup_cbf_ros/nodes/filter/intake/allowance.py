"""What a reading may show, or hide, without the driver being at fault. Needs no ROS."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.model import Model, SymbolicModel
from backup_cbf_ros.model.live.present import Present
from backup_cbf_ros.model.motion import Motion

# A position's reading may jump by this share of its range, and any other state's by the second,
POSITION_NOISE, OTHER_NOISE = 0.01, 0.1
# or by these many of its units, if it has no range.
POSITION_UNITS, OTHER_UNITS = 0.05, 0.5


@dataclass(frozen=True)
class Allowance:
    """An entry per state. The last two are zeros unless the model file states bounds."""

    floor: list[float]  # a change too small to say that the machine has moved
    flicker: list[float]  # by how much noise can set two readings apart, beyond that
    creep: list[float]  # by how much its rate can differ from what the readings say

    @classmethod
    def of(cls, model: Model, motion: Motion) -> Allowance:
        floor = []
        for k, span in enumerate((motion.upper - motion.lower).tolist()):
            is_position = k in motion.positions
            share, units = (
                (POSITION_NOISE, POSITION_UNITS) if is_position else (OTHER_NOISE, OTHER_UNITS)
            )
            floor.append(share * span if math.isfinite(span) else units)
        noise, creep = np.zeros((2, len(floor)))
        model = model.loaded if isinstance(model, Present) else model
        if isinstance(model, SymbolicModel) and (bounds := model.uncertainty) is not None:
            noise = bounds.noise
            if bounds.channels == model.states:  # a robot's is an effort, well below the motor's
                creep += bounds.disturbance
        for position, velocity in motion.velocity_of.items():
            creep[position] += noise[velocity]
        return cls(floor, (2 * noise).tolist(), creep.tolist())
