"""The gains that steer a machine after the nominal one, and the width of the tube that they hold.

docs/guarantees.md has the argument. Every width follows from the bounds and the gains, and the
gains are those that cost the least room.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.tube.estimation import Estimation, estimations
from backup_cbf_ros.barriers.tube.spread import Spread
from backup_cbf_ros.barriers.tube.survey import Survey
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.nominal import Tube, trail_of
from backup_cbf_ros.model.timing import Timing

# The key that stands for the actuators among those that can be left out.
SLEW, LAG = "slew", "lag"
# Steering is at most this fast, in 1/s and in radians per hold: a few milliseconds of delay that
# the model lacks must not unsettle it.
FASTEST, TURN_PER_HOLD = 150.0, 0.4
# The shares of that which are tried, and the rates for positions as shares of each.
PACES, PULLS = 0.75 ** np.arange(14), 0.25 * 0.7 ** np.arange(12)
# The share of a slew that is left to steering, and the share if nothing is uncertain.
SLEW_SHARE, EXACT_SLEW_SHARE = 0.3, 0.02
# Integration and rounding count as a disturbance of this share of each input's size.
NUMERICAL = 5e-4
# Gains are chosen by the shares of each range that they cost. Those of a state count once. Those of
# an input narrow the limits on power too, and a command that shakes wears the machine.
EFFORT_COST, JITTER_COST = 3.0, 1.0
# An input counts as having at least this share of its size to spare.
LEAST_SPARE = 0.03
# A margin follows the state, in rows of its own, if it varies by this share of what is to spare.
WORTH_A_ROW = 0.1
# It is then exact where a slope has this share of its greatest size.
TOUCH = 0.4
# Errors under these keys change only as fast as the machine moves.
STEADY = ("payload", "parameters", "rotor_inertia")


@dataclass(frozen=True, eq=False)
class Steering:
    """In a matched model, σ = velocity error + `pull` × position error is steered to 0 at `pace`.

    Any other is steered by the feedback of its first backup controller.
    """

    estimation: Estimation
    pace: float
    pull: float
    errors: Array  # of the estimate, at the time of a measurement
    leash: Array  # the farthest that the estimate gets from the nominal state,
    impulse_leash: Array  # and in the driven states, as an impulse of each input
    tube: Tube
    cost: float


class Sizing:
    """With the bound under the key `without` left out."""

    def __init__(self, survey: Survey, timing: Timing, delay: float, without: str = ""):
        self._survey, self._timing, self._without = survey, timing, without
        uncertainty, actuators = survey.uncertainty, survey.uncertainty.actuators
        self._noise = uncertainty.noise * [key != without for key in uncertainty.noise_keys]
        # A measurement may be a lateness old, and a lag is seen through as a delay is.
        self._ahead = delay + timing.lateness + (without != LAG) * float(actuators.lag.max())
        self._blind = self._ahead + timing.hold
        self._by_key = {key: e for key, e in survey.error_rates().items() if key != without}
        numerical = survey.gains * (NUMERICAL * survey.input_sizes)
        self._errors = np.concatenate((numerical, *self._by_key.values()), axis=2)
        self._rates = _largest(self._errors)
        is_exact = not (self._by_key or self._noise.any())
        self._slews = (EXACT_SLEW_SHARE if is_exact else SLEW_SHARE) * actuators.slew
        if without == SLEW:
            self._slews = np.full(len(actuators.slew), np.inf)

    def best(self) -> Steering:
        every = estimations(self._survey, self._noise, self._rates, self._timing.period)
        if self._survey.is_matched:
            found = (steering for each in every for steering in self._matched(each))
            return self._by_speed(min(found, key=lambda steering: steering.cost))
        sizes = self._survey.state_sizes

        def cost(each: Estimation) -> float:
            return float(((self._foreseen(each) + each.jitter) / sizes).sum())

        return self._unmatched(min(every, key=cost))

    def _foreseen(self, estimation: Estimation) -> Array:
        """The error of the estimate, once it is predicted to the time at which a command acts."""
        errors = estimation.noise + (estimation.trail + self._ahead) * self._rates
        errors[self._survey.positions] += self._ahead * errors[self._survey.velocities]
        return errors

    def _matched(self, estimation: Estimation) -> Iterator[Steering]:
        survey, hold, rates = self._survey, self._timing.hold, self._rates
        q, v, driven = survey.positions, survey.velocities, survey.driven
        efforts, switching = (
            _largest(survey.inverses @ e[:, driven]) for e in (self._errors, self._switching)
        )
        telling = [*_extremes(self._effort_slopes), *self._left.argmin(axis=0)]
        slopes, left = self._effort_slopes[telling], self._left[telling]
        inverses, foreseen = np.abs(survey.inverses), self._foreseen(estimation)
        noise = (inverses @ estimation.noise[driven]).max(axis=0)
        jitter = (inverses @ estimation.jitter[driven]).max(axis=0)
        trail, now = estimation.trail[driven].max() + self._ahead, self._now(estimation)
        is_coupled = np.count_nonzero(inverses.max(axis=0)) > len(driven)
        swinging = _largest(self._switching)
        for pace in min(FASTEST, TURN_PER_HOLD / hold) * PACES:
            # Where its slew cannot follow, steering takes as long as a swing from side to side.
            swing = (2 * (switching + pace * jitter) / self._slews).max()
            settling = max(1 / pace, swing - 1 / pace)
            sigma = settling * rates + foreseen
            for pull in pace * PULLS if q else [0.0]:
                leash = sigma + estimation.noise
                leash[q] = (sigma[v] + rates[q]) / pull + 2 * foreseen[q]
                leash[v] += settling * swinging[v] + estimation.noise[v] + rates[q]
                leash += self._offsets
                impulses = (settling + trail) * efforts + 2 * noise
                impulses += bool(q) * (settling * switching + noise)
                impulses += (inverses @ self._offsets[driven]).max(axis=0)
                # The true error is what has to be pulled back, and noise adds only to the estimate.
                needs = efforts + slopes @ leash + pull * (impulses - noise)
                # Clipping one input alone is harmless. Clipping one of several turns the push.
                needs += is_coupled * 2 * pace * noise
                most = needs.max(axis=0)
                # Where the bounds depend on the motion, only the leash is sure to hold the error.
                widths = leash - estimation.noise
                if any(key.endswith(STEADY) for key in self._by_key):
                    widths = leash + foreseen + hold * self._hard_rates
                wider = impulses + (trail + hold) * efforts + noise
                shaking = np.minimum(pace * jitter, most) / survey.input_sizes
                cost = (widths / survey.state_sizes).sum() + (
                    needs / np.sqrt(left * survey.input_sizes)
                ).max(axis=0).sum()
                cost += (
                    EFFORT_COST * (most / survey.input_sizes).sum() + JITTER_COST * shaking.sum()
                )
                lasting = (1 + bool(q)) * settling + 2 * trail + hold
                tube = replace(
                    self._bare(widths, most),
                    impulses=wider,
                    lasting=lasting,
                    blur=4 * estimation.noise[driven] + self._offsets[driven],
                    leashed=1 - (trail + hold) / lasting,
                    echo=1 + (lasting - trail - hold) * (pull + 2 * self._fastest),
                    shaking=2 * pace * noise,
                )
                yield Steering(estimation, pace, pull, now, leash, impulses, tube, float(cost))

    def _by_speed(self, steering: Steering) -> Steering:
        """The same, with the efforts split into what a machine needs at rest, and for its speed."""
        survey, tube = self._survey, steering.tube
        if survey.uncertainty.speed is None:
            return self._by_slopes(steering)
        speeds = survey.at(survey.uncertainty.speed)[:, 0]
        errors = np.abs(survey.inverses @ self._errors[:, survey.driven]).sum(axis=2)
        slopes = self._effort_slopes @ steering.leash
        common = tube.efforts - errors.max(axis=0) - slopes.max(axis=0)
        needs = errors + slopes + np.maximum(common, 0.0)
        at_rest = needs[speeds[:, 0] <= speeds.min()].max(axis=0)
        per_speed = ((needs - at_rest) / speeds).max(axis=0)
        return replace(
            steering,
            tube=replace(
                tube, efforts=at_rest, varying=survey.uncertainty.speed * ca.DM(per_speed)
            ),
        )

    def _by_slopes(self, steering: Steering) -> Steering:
        """Where little effort is to spare, what the dynamics' slopes take follows the state."""
        survey, tube, model = self._survey, steering.tube, self._survey.model
        needs = self._effort_slopes @ steering.leash
        if (
            not model.input_limits.is_box
            or (np.ptp(needs, axis=0) < WORTH_A_ROW * self._left.min(0)).all()
        ):
            return steering
        slopes = (
            survey.inverse @ ca.jacobian(survey.uncertainty.expected, model.x)[survey.driven, :]
        )
        slopes = ca.substitute(slopes, model.u, model.backups[0].controller)
        # A parabola above |slope| has no sharp bend for the flow points to follow.
        touch = np.fmax(TOUCH * self._effort_slopes.max(axis=0), np.finfo(float).eps)
        sizes = (slopes**2 / touch + touch) / 2
        efforts = tube.efforts - needs.max(axis=0)
        return replace(
            steering, tube=replace(tube, efforts=efforts, varying=sizes @ steering.leash)
        )

    def _unmatched(self, estimation: Estimation) -> Steering:
        survey, foreseen = self._survey, self._foreseen(estimation) + self._offsets
        # A command is held, so its feedback is as old as half a hold on average.
        seen = foreseen + self._timing.hold * self._rates
        spread = Spread.of(survey, self._without, NUMERICAL * survey.input_sizes, seen)
        leash = spread.states + foreseen
        widths = leash + seen + 2 * spread.growth + self._timing.hold * self._hard_rates
        cost = (widths / survey.state_sizes).sum() + (spread.efforts / survey.input_sizes).sum()
        none = np.zeros(len(spread.efforts))
        tube = self._bare(widths, spread.efforts)
        return Steering(estimation, 0.0, 0.0, self._now(estimation), leash, none, tube, float(cost))

    def _bare(self, widths: Array, efforts: Array) -> Tube:
        none, slack = np.zeros(len(efforts)), NUMERICAL * self._survey.input_sizes
        timing, blind, slews = self._timing, self._blind, self._slews
        return Tube(
            timing, blind, widths, efforts, ca.SX(none), slews, none, 0, none, 0, 0, none, slack
        )

    def _now(self, estimation: Estimation) -> Array:
        return estimation.noise + estimation.trail * self._rates

    @cached_property
    def _left(self) -> Array:
        """At each sample, what each input has to spare beside holding still and the errors."""
        survey, limits, sizes = (
            self._survey,
            self._survey.model.input_limits,
            self._survey.input_sizes,
        )
        holding = survey.at(survey.holding)[:, :, 0]
        spare = np.minimum(np.minimum(limits.upper - holding, holding - limits.lower), sizes)
        errors = _largest(survey.inverses @ self._errors[:, survey.driven])
        left: Array = np.maximum(spare - errors, LEAST_SPARE * sizes)
        return left

    @cached_property
    def _switching(self) -> Array:
        fast = [each for key, each in self._by_key.items() if not key.endswith(STEADY)]
        return np.concatenate((self._errors[:, :, :0], *fast), axis=2)

    @cached_property
    def _effort_slopes(self) -> Array:
        slopes: Array = np.abs(self._survey.inverses @ self._slopes[:, self._survey.driven])
        return slopes

    @cached_property
    def _fastest(self) -> float:
        """The rate at which the dynamics change an error by themselves, at a typical sample."""
        return float(np.median(np.abs(np.linalg.eigvals(self._slopes)).max(axis=1)))

    @cached_property
    def _slopes(self) -> Array:
        survey = self._survey
        return survey.at(ca.jacobian(survey.uncertainty.expected, survey.model.x))

    @cached_property
    def _hard_rates(self) -> Array:
        """The largest error of ẋ under any command. A robot's nominal model has its own margin."""
        if self._survey.uncertainty.nominal is not None:
            return self._rates
        hard = self._survey.error_rates(self._survey.hard_commands)
        rates = sum(_largest(each) for key, each in hard.items() if key != self._without)
        return np.maximum(self._rates, rates)

    @cached_property
    def _offsets(self) -> Array:
        """The machine follows the nominal one a little early or late. That is exact to first order,
        and where all inputs are as late. These are the rest, for a backup's change of effort."""
        survey, period = self._survey, self._timing.period
        trails = trail_of(survey.uncertainty.actuators, period) * (self._without != LAG)
        if survey.uncertainty.actuators.are_ideal and survey.uncertainty.nominal is None:
            return np.zeros(len(self._rates))
        common = (trails.min() + trails.max()) / 2
        change = 2 * np.abs(survey.commands - survey.at(survey.holding)[:, :, 0]).max(axis=0)
        second = (common**2 + period**2) * np.abs(self._slopes @ survey.gains) @ change
        offsets: Array = (second + np.abs(survey.gains) @ (abs(trails - common) * change)).max(0)
        return offsets


def _largest(matrices: Array) -> Array:
    """The most that each row of E ξ can be, at any sample."""
    largest: Array = np.abs(matrices).sum(axis=2).max(axis=0)
    return largest


def _extremes(matrices: Array) -> list[int]:
    """The samples at which an entry, or the sum of a row, is greatest."""
    places = itertools.chain(matrices.argmax(axis=0).ravel(), matrices.sum(axis=2).argmax(axis=0))
    return sorted(set(map(int, places)))
