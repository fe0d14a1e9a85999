"""A robot's tube narrows as its live limits on velocity are lowered.

Errors grow with the speed, so a tube for the highest limits could take all of a low one. They grow
in a straight line or faster, so the chord between the two ends lies above them.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.tube.budget import Budget, Steering
from backup_cbf_ros.barriers.tube.matched import Matched
from backup_cbf_ros.barriers.tube.survey import Survey
from backup_cbf_ros.kernels import Array


def narrower_when_slow(steering: Steering, budget: Budget, delay: float) -> Steering:
    """`steering` is for the highest limits. Only the widths of the velocities follow them."""
    survey = budget.survey
    if (slowest := survey.uncertainty.slowest) is None or not np.isfinite(steering.cost):
        return steering
    slowed = Survey(survey.model, replace(survey.uncertainty, samples=slowest.samples))
    slow = Matched(Budget(slowed, budget.timing, delay)).like(steering)
    is_velocity = np.isin(np.arange(len(steering.leash)), survey.velocities)

    def gained(wide: Array, narrow: Array) -> ca.SX:
        return slowest.nearness * ca.DM(is_velocity * np.maximum(wide - narrow, 0.0))

    tube = replace(steering.tube, relief=gained(steering.tube.states, slow.tube.states))
    return replace(steering, tube=tube, shortening=gained(steering.leash, slow.leash))
