"""The tube of a model whose inputs can cancel every error. docs/guarantees.md has the argument.

Every width follows from the bounds and the gains, and the gains are those that cost the least room.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.tube.budget import Budget, Steering, largest
from backup_cbf_ros.barriers.tube.estimation import Estimation
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model.nominal import Impulses

# Steering is at most this fast, in 1/s and in radians per hold: a few milliseconds of delay that
# the model lacks must not unsettle it.
FASTEST, TURN_PER_HOLD = 150.0, 0.4
# The shares of that which are tried, and the rates for positions as shares of each.
PACES, PULLS = 0.75 ** np.arange(14), 0.25 * 0.7 ** np.arange(12)
# Gains are chosen by the shares of each range that they cost. Those of a state count once. Those of
# an input narrow the limits on power too, and a command that shakes wears the machine.
EFFORT_COST, JITTER_COST = 3.0, 1.0
# As a state nears a limit, an error in its input's strength may take this share of what is left.
CATCHING_UP = 0.5
# An input counts as having at least this share of its size to spare.
LEAST_SPARE = 0.03
# A margin follows the state, in rows of its own, if it varies by this share of what is to spare.
WORTH_A_ROW = 0.1
# It is then exact where a slope has this share of its greatest size.
TOUCH = 0.4


class Matched:
    """An effort is the change of the inputs that makes a change of the driven states' rates."""

    def __init__(self, budget: Budget):
        self._budget, self._survey = budget, (survey := budget.survey)
        driven, limits, sizes = survey.driven, survey.model.input_limits, survey.input_sizes
        self._inverses = np.abs(survey.inverses)
        # At each sample: the effort of the errors, and that of a unit error of each state.
        self._efforts = np.abs(survey.inverses @ budget.errors[:, driven]).sum(axis=2)
        self._slopes = slopes = np.abs(survey.inverses @ survey.slopes[:, driven])
        self._switching = largest(survey.inverses @ budget.switching[:, driven])
        holding = survey.at(survey.holding)[:, :, 0]
        lower, upper = limits.lower, limits.upper
        if survey.model.live.used_by(edges := ca.horzcat(*limits.edges)):
            found = Batched(survey.model.x, edges)(survey.states)
            lower, upper = np.split(found, 2, axis=1)
        spare = np.minimum(np.minimum(upper - holding, holding - lower), sizes)
        self._left = np.maximum(spare - self._efforts.max(axis=0), LEAST_SPARE * sizes)
        # The samples with the steepest slopes, and those with the least to spare.
        steepest = (*slopes.argmax(axis=0).ravel(), *slopes.sum(axis=2).argmax(axis=0))
        self._telling = sorted(set(map(int, (*steepest, *self._left.argmin(axis=0)))))
        # The rate at which the dynamics change an error by themselves, at a typical sample.
        self._fastest = float(np.median(np.abs(np.linalg.eigvals(survey.slopes)).max(axis=1)))

    def best(self) -> Steering:
        every = (each for one in self._budget.estimations for each in self._steerings(one))
        best = min(every, key=lambda steering: steering.cost)
        return (
            self._by_slopes(best)
            if self._survey.uncertainty.speed is None
            else self._by_speed(best)
        )

    def like(self, other: Steering) -> Steering:
        """With the estimator and the gains that were chosen for another budget."""
        every = self._steerings(other.estimation)
        return next(each for each in every if (each.pace, each.pull) == (other.pace, other.pull))

    def _in_efforts(self, sizes: Array) -> Array:
        most: Array = (self._inverses @ sizes).max(axis=0)
        return most

    def _steerings(self, estimation: Estimation) -> Iterator[Steering]:
        budget, survey, hold = self._budget, self._survey, self._budget.timing.hold
        q, v, driven, rates = survey.positions, survey.velocities, survey.driven, budget.rates
        efforts, foreseen = self._efforts.max(axis=0), budget.foreseen(estimation)
        slopes, sizes = self._slopes[self._telling], survey.input_sizes
        scales, swinging = np.sqrt(self._left[self._telling] * sizes), largest(budget.switching)
        sliding = np.zeros(len(rates))  # what moves a position beside its velocity
        sliding[v] = rates[q]
        noise, jitter, offsets, slide = (
            self._in_efforts(each[driven])
            for each in (estimation.noise, estimation.jitter, budget.offsets, sliding)
        )
        trail = estimation.trail[driven].max() + budget.ahead
        # Clipping one input alone is harmless. Clipping one of several turns the push.
        is_coupled = np.count_nonzero(self._inverses.max(axis=0)) > len(driven)
        fastest, unseen = min(FASTEST, TURN_PER_HOLD / hold), efforts
        if (strength := budget.strength) is not None:  # a prediction then misjudges each correction
            fastest = min(
                fastest / (1 + strength.error), TURN_PER_HOLD / (strength.error * (trail + hold))
            )
            unseen = np.maximum(efforts, self._in_efforts(budget.hard_rates[driven]))
        for pace in fastest * PACES:
            # Where its slew cannot follow, steering takes as long as a swing from side to side.
            swing = (2 * (self._switching + pace * jitter) / budget.slews).max()
            settling = max(1 / pace, swing - 1 / pace)
            for pull in pace * PULLS if q else [0.0]:
                sigma = settling * (rates + pull * (sliding + foreseen)) + foreseen
                leash = sigma + estimation.noise
                leash[q] = (sigma[v] + rates[q]) / pull + 2 * foreseen[q]
                leash[v] += settling * swinging[v] + estimation.noise[v] + rates[q]
                # A prediction errs against a steady push, so the two add up only where it switches.
                leash[v] -= min(budget.ahead, settling) * (rates - swinging)[v]
                leash += budget.offsets
                impulses = settling * efforts + trail * unseen + 2 * noise + offsets
                impulses += bool(q) * (settling * self._switching + noise + 2 * slide)
                # The true error is what has to be pulled back, and noise adds only to the estimate.
                needs = efforts + slopes @ leash + pull * (impulses - noise)
                needs += is_coupled * 2 * pace * noise
                widths, most = leash - estimation.noise, needs.max(axis=0)
                if budget.follows_motion:  # then only the leash is sure to hold the error
                    widths = leash + foreseen + hold * budget.hard_rates
                near, top_gain = None, np.inf
                if strength is not None and strength.is_apart:
                    near = self._near(estimation, settling, pull)
                    top_gain = CATCHING_UP / (strength.error * (settling + 2 * trail + hold))
                shares = (
                    EFFORT_COST * most + JITTER_COST * np.minimum(pace * jitter, most)
                ) / sizes
                cost = ((widths if near is None else near) / survey.state_sizes).sum() + (
                    shares + (needs / scales).max(0)
                ).sum()
                leashed = (1 + bool(q)) * settling + trail
                details = Impulses(
                    sizes=impulses + (trail + hold) * efforts + noise,
                    lasting=leashed + trail + hold,
                    leashed=leashed,
                    blind=budget.ahead + hold,
                    blur=4 * estimation.noise[driven] + budget.offsets[driven],
                    echo=1 + leashed * (pull + 2 * self._fastest),
                    shaking=2 * pace * noise,
                    slack=survey.slack,
                )
                tube, errors = (
                    replace(
                        budget.tube(widths, most), impulses=details, near=near, top_gain=top_gain
                    ),
                    budget.measured(estimation),
                )
                yield Steering(estimation, errors, leash, tube, float(cost), pace, pull, impulses)

    def _near(self, estimation: Estimation, settling: float, pull: float) -> Array:
        """The tube under the backup's commands."""
        budget, q, v = self._budget, self._survey.positions, self._survey.velocities
        rates, hold = budget.gentle_rates, budget.timing.hold
        foreseen = estimation.noise + (estimation.trail + budget.ahead) * rates
        sigma = settling * rates + foreseen
        near: Array = sigma + foreseen + estimation.noise + hold * rates + budget.offsets
        near[v] += sigma[v] + rates[q]
        near[q] += (sigma[v] + rates[q]) / pull + budget.ahead * foreseen[v]
        return near

    def _by_speed(self, steering: Steering) -> Steering:
        """The same, with the efforts split into what a machine needs at rest, and for its speed."""
        speed, tube = self._survey.uncertainty.speed, steering.tube
        speeds, slopes = self._survey.at(speed)[:, 0], self._slopes @ steering.leash
        common = tube.efforts - self._efforts.max(axis=0) - slopes[self._telling].max(axis=0)
        needs = self._efforts + slopes + common
        at_rest = needs[speeds[:, 0] <= speeds.min()].max(axis=0)
        varying = speed * ca.DM(((needs - at_rest) / speeds).max(axis=0))
        return replace(steering, tube=replace(tube, efforts=at_rest, varying=varying))

    def _by_slopes(self, steering: Steering) -> Steering:
        """Where little effort is to spare, what the dynamics' slopes take follows the state."""
        survey, tube, model = self._survey, steering.tube, self._survey.model
        needs = self._slopes @ steering.leash
        is_even = (np.ptp(needs, axis=0) < WORTH_A_ROW * self._left.min(axis=0)).all()
        if is_even or not model.input_limits.is_box:
            return steering
        slopes = survey.inverse @ ca.jacobian(survey.uncertainty.expected[survey.driven], model.x)
        slopes = ca.substitute(slopes, model.u, model.backups[0].controller)
        # A parabola above |slope| has no sharp bend for the flow points to follow.
        touch = np.fmax(TOUCH * self._slopes.max(axis=0), np.finfo(float).eps)
        varying = (slopes**2 / touch + touch) / 2 @ steering.leash
        efforts = tube.efforts - needs[self._telling].max(axis=0)
        return replace(steering, tube=replace(tube, efforts=efforts, varying=varying))
