"""All that a tube has to cover: disturbances, noise, delay and the actuators, as numbers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.tube.estimation import Estimation, estimations
from backup_cbf_ros.barriers.tube.strength import Strength
from backup_cbf_ros.barriers.tube.survey import Survey
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.nominal import Tube, trail_of
from backup_cbf_ros.model.timing import Timing

# What stands for the actuators among the keys that can be left out.
SLEW, LAG = "slew", "lag"
# The share of a slew that is left to steering, and the share if nothing is uncertain.
SLEW_SHARE, EXACT_SLEW_SHARE = 0.3, 0.02
# Where the inputs' strength is uncertain, it may take up to this share.
MOST_SLEW_SHARE = 0.8
# Errors under these keys follow the motion. They cannot switch at once, and grow with the command.
STEADY = ("payload", "parameters", "rotor_inertia")


@dataclass(frozen=True, eq=False)
class Learning:
    """The disturbance at the inputs: `fit` × the error of ẋ, averaged at the rate `pace`."""

    fit: ca.SX
    pace: float
    most: Array


@dataclass(frozen=True, eq=False)
class Steering:
    """In a matched model, σ = velocity error + `pull` × position error is steered to 0 at `pace`.

    Any other is steered by the feedback of its first backup controller, and any `learning`.
    """

    estimation: Estimation
    errors: Array  # of the estimate, at the time of a measurement
    leash: Array  # the farthest that the estimate gets from the nominal state
    tube: Tube
    cost: float  # in room, as a sum of shares of ranges
    pace: float = 0.0
    pull: float = 0.0
    impulse_leash: Array | None = None  # that of the driven states, as an impulse of each input
    learning: Learning | None = None
    shortening: ca.SX | None = None  # of the leash, at the live values


class Budget:
    """With the bound under the key `without` left out."""

    def __init__(self, survey: Survey, timing: Timing, delay: float, without: str = ""):
        self.survey, self.timing, self.without = survey, timing, without
        uncertainty, actuators = survey.uncertainty, survey.uncertainty.actuators
        noise = uncertainty.noise * [key != without for key in uncertainty.noise_keys]
        # A measurement may be a lateness old, and a lag is seen through as a delay is.
        self.ahead = delay + timing.lateness + (without != LAG) * float(actuators.lag.max())
        by_key = {key: each for key, each in survey.error_rates().items() if key != without}
        self.follows_motion = any(key.endswith(STEADY) for key in by_key)
        self.gentle_rates = sum(map(largest, by_key.values()), largest(survey.gains * survey.slack))
        self.strength = None
        if survey.is_matched and uncertainty.nominal is None and not without.endswith("parameters"):
            self.strength = Strength.of(survey)
        if self.strength is not None:  # that error switches as the commands do
            by_key = {key: each for key, each in by_key.items() if not key.endswith(STEADY)}
            by_key["strength"] = survey.gains * self.strength.efforts
        # At each sample, the matrix E of what is added to ẋ; and the part that can switch at once.
        self.errors = np.concatenate((survey.gains * survey.slack, *by_key.values()), axis=2)
        fast = [each for key, each in by_key.items() if not key.endswith(STEADY)]
        self.switching = np.concatenate((self.errors[:, :, :0], *fast), axis=2)
        self.rates = largest(self.errors)
        self.estimations = estimations(survey, noise, self.hard_rates, timing.period)
        share = SLEW_SHARE if by_key or noise.any() else EXACT_SLEW_SHARE
        if self.strength is not None:  # the correction must keep up with the command
            share = float(
                np.clip((self.strength.efforts / survey.input_sizes).max(), share, MOST_SLEW_SHARE)
            )
        self.slews = actuators.slew * (np.inf if without == SLEW else share)

    def measured(self, estimation: Estimation) -> Array:
        """The error of the estimate, at the time of a measurement."""
        return estimation.noise + estimation.trail * self.hard_rates

    def foreseen(self, estimation: Estimation) -> Array:
        """And once it is predicted to the time at which a command acts."""
        errors = self.measured(estimation) + self.ahead * self.hard_rates
        errors[self.survey.positions] += self.ahead * errors[self.survey.velocities]
        return errors

    def tube(self, widths: Array, efforts: Array) -> Tube:
        return Tube(self.timing, widths, efforts, ca.SX(len(efforts), 1), self.slews)

    @cached_property
    def hard_rates(self) -> Array:
        """The largest error of ẋ under any command. A robot's nominal model has its own margin."""
        if self.survey.uncertainty.nominal is not None:
            return self.rates
        hard = self.survey.error_rates(self.survey.hard_commands)
        rates = sum(largest(each) for key, each in hard.items() if key != self.without)
        return np.maximum(self.rates, rates)

    @cached_property
    def offsets(self) -> Array:
        """The machine follows the nominal one a little early or late. That is exact to first order,
        and where all inputs are as late. These are the rest, for a backup's change of effort."""
        survey, period = self.survey, self.timing.period
        if survey.uncertainty.actuators.are_ideal and survey.uncertainty.nominal is None:
            return np.zeros(len(self.rates))
        trails = trail_of(survey.uncertainty.actuators, period) * (self.without != LAG)
        common = (trails.min() + trails.max()) / 2
        change = 2 * np.abs(survey.commands - survey.at(survey.holding)[:, :, 0]).max(axis=0)
        second = (common**2 + period**2) * np.abs(survey.slopes @ survey.gains) @ change
        offsets: Array = (second + np.abs(survey.gains) @ (abs(trails - common) * change)).max(0)
        return offsets


def largest(matrices: Array) -> Array:
    """The most that each row of E ξ can be, at any sample."""
    most: Array = np.abs(matrices).sum(axis=2).max(axis=0)
    return most
