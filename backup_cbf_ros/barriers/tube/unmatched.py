"""The tube of a model with more driven states than inputs: as far as errors carry its flow."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.linalg import expm

from backup_cbf_ros.barriers.row import held_gain
from backup_cbf_ros.barriers.tube.budget import Budget, Learning, Steering, largest
from backup_cbf_ros.barriers.tube.estimation import Estimation
from backup_cbf_ros.barriers.tube.survey import Survey
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.kernels.kernel import Formula
from backup_cbf_ros.model.symbolic import solve

# The errors are followed in so many steps, along the flows from every so-manyth probe.
STEPS, EVERY = 100, 3
# A disturbance is learned at this rate at most, in 1/s and in radians per hold.
FASTEST, TURN_PER_HOLD = 30.0, 0.2
# A drift that goes on for ever counts as this many times the room that it takes.
DRIFT_COST = 10.0
# Keeps the fit of the inputs to an error solvable where they cannot all act on it.
RIDGE = 1e-9


def unmatched(budget: Budget) -> Steering:
    """With the inputs cancelling what they can of the errors, or not, whichever costs less."""
    survey = budget.survey

    def room(each: Estimation) -> float:
        return float(((budget.foreseen(each) + each.jitter) / survey.state_sizes).sum())

    estimation = min(budget.estimations, key=room)
    chosen = [each for key, each in survey.errors.items() if key != budget.without]
    errors = survey.uncertainty.push @ ca.horzcat(
        ca.SX(len(survey.uncertainty.channels), 0), *chosen
    )
    ways = [None, *filter(None, [_learning(budget, errors)])]
    return min((_steering(budget, estimation, errors, way) for way in ways), key=lambda s: s.cost)


def _learning(budget: Budget, errors: ca.SX) -> Learning | None:
    """The least-squares fit of the inputs to the states that have errors, if they act on any."""
    survey = budget.survey
    weights = np.where(largest(survey.at(errors)) > 0, 1 / survey.state_sizes, 0.0)
    if not (size := np.abs(weights[:, None] * survey.gains * survey.input_sizes).max()):
        return None
    scales, weights = (
        ca.diag(ca.DM(survey.input_sizes)),
        ca.sparsify(ca.diag(ca.DM(weights / size))),
    )
    gain = weights @ survey.gain @ scales
    fit = scales @ solve(gain.T @ gain + RIDGE * ca.SX.eye(gain.shape[1]), gain.T) @ weights
    return Learning(
        fit, min(FASTEST, TURN_PER_HOLD / budget.timing.hold), largest(survey.at(fit @ errors))
    )


def _steering(
    budget: Budget, estimation: Estimation, errors: ca.SX, learning: Learning | None
) -> Steering:
    survey, hold = budget.survey, budget.timing.hold
    foreseen = budget.foreseen(estimation) + budget.offsets
    seen = foreseen + hold * budget.rates  # a held command's feedback is up to a hold old
    kicks, cancelling = seen, np.zeros(len(survey.input_sizes))
    if learning is not None:  # what is being learned acts as an impulse, and no longer lasts
        cancelled, cancelling = survey.gain @ learning.fit, learning.most
        noise = (np.abs(survey.at(cancelled)) @ budget.measured(estimation)).max(axis=0)
        lasting = 1 / learning.pace + hold + budget.ahead
        kicks = seen + 2 * (lasting * largest(survey.at(cancelled @ errors)) + noise)
        errors = errors - cancelled @ errors
    # Under a harder command than the backup's, the rows give way by its error over their gain.
    gain = held_gain(survey.model.gains.constraints, budget.timing)
    spread = Spread.of(survey, errors, seen, kicks, (budget.hard_rates - budget.rates) / gain)
    leash, efforts = spread.states + foreseen, spread.efforts + cancelling
    # An error that still grows at the horizon will drag the nominal state out by as much again.
    widths = leash + seen + 2 * spread.growth + spread.carried + hold * budget.hard_rates
    taken = widths + DRIFT_COST * spread.growth
    cost = float((taken / survey.state_sizes).sum() + (efforts / survey.input_sizes).sum())
    tube, measured = budget.tube(widths, efforts), budget.measured(estimation)
    return Steering(estimation, measured, leash, tube, cost, learning=learning)


@dataclass(frozen=True, eq=False)
class Spread:
    states: Array  # the most by which each state is off, up to the horizon
    growth: Array  # how much of that came in the second half
    efforts: Array  # the most by which the backup controller's command is off
    carried: Array  # the most that the flow makes of `dips`

    @classmethod
    def of(cls, survey: Survey, errors: ca.SX, seen: Array, kicks: Array, dips: Array) -> Spread:
        """The `errors` of ẋ last, the controller sees states off by `seen`, and `kicks` come once.

        All are small, so the flow is linearised, and each instant's error adds its own.
        """
        (projection, resolution), model = survey.backups[0], survey.model
        x, n, horizon = model.x, len(model.states), projection.backup.horizon
        feedback, slack = ca.jacobian(projection.backup.controller, x), survey.slack
        commands = ca.horzcat(ca.diag(ca.DM(slack)), feedback @ ca.diag(ca.DM(seen)))
        errors = projection.along(ca.horzcat(errors, survey.gain @ commands))
        along = Batched(x, ca.horzcat(ca.jacobian(projection.field, x), errors).T)
        start, times = ca.MX.sym("start", n), np.linspace(0, horizon, STEPS + 1)
        flow, feedbacks = (
            Formula([start], resolution.flow.sample(start, times)),
            Batched(x, feedback.T),
        )
        states, efforts, carried = np.zeros((STEPS + 1, n)), np.zeros(len(slack)), dips
        for probe in resolution.probes[::EVERY]:
            path, spread, dip = flow(probe).reshape(-1, n), np.diag(kicks), np.diag(dips)
            matrices = along(path).reshape(len(path), n, -1)
            gains = feedbacks(path).reshape(len(path), -1, n)
            if not (np.isfinite(matrices).all() and np.isfinite(gains).all()):
                continue
            for step, (matrix, gain) in enumerate(zip(matrices, gains, strict=True)):
                states[step] = np.maximum(states[step], np.abs(spread).sum(axis=1))
                carried = np.maximum(carried, np.abs(dip).sum(axis=1))
                efforts = np.maximum(efforts, np.abs(gain @ spread).sum(axis=1) + abs(gain) @ seen)
                square = np.vstack((matrix, np.zeros((matrix.shape[1] - n, matrix.shape[1]))))
                moved = expm(square * times[1])[:n]
                spread, dip = np.hstack((moved[:, :n] @ spread, moved[:, n:])), moved[:, :n] @ dip
        most = states.max(axis=0)
        return cls(most, most - states[: STEPS // 2 + 1].max(axis=0), efforts + slack, carried)
