"""The tube of a model whose inputs cannot cancel every error: as far as these carry its flow."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.linalg import expm

from backup_cbf_ros.barriers.tube.budget import Budget, Steering
from backup_cbf_ros.barriers.tube.estimation import Estimation
from backup_cbf_ros.barriers.tube.survey import Survey
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.kernels.kernel import Formula

# The errors are followed in so many steps, along the flows from every so-manyth probe.
STEPS, EVERY = 100, 3


def unmatched(budget: Budget) -> Steering:
    survey, hold = budget.survey, budget.timing.hold

    def room(each: Estimation) -> float:
        return float(((budget.foreseen(each) + each.jitter) / survey.state_sizes).sum())

    estimation = min(budget.estimations, key=room)
    foreseen = budget.foreseen(estimation) + budget.offsets
    seen = foreseen + hold * budget.rates  # a held command's feedback is up to a hold old
    spread = Spread.of(survey, budget.without, seen)
    leash = spread.states + foreseen
    # An error that still grows at the horizon will drag the nominal state out by as much again.
    widths = leash + seen + 2 * spread.growth + hold * budget.hard_rates
    cost = (widths / survey.state_sizes).sum() + (spread.efforts / survey.input_sizes).sum()
    tube = budget.tube(widths, spread.efforts)
    return Steering(estimation, budget.measured(estimation), leash, tube, float(cost))


@dataclass(frozen=True, eq=False)
class Spread:
    states: Array  # the most by which each state is off, up to the horizon
    growth: Array  # how much of that came in the second half
    efforts: Array  # the most by which the backup controller's command is off

    @classmethod
    def of(cls, survey: Survey, without: str, seen: Array) -> Spread:
        """The bound under the key `without` is left out. The controller sees errors up to `seen`.

        The errors are small, so the flow is linearised, and each instant's error adds its own.
        """
        (projection, resolution), model = survey.backups[0], survey.model
        x, n, horizon = model.x, len(model.states), projection.backup.horizon
        feedback, slack = ca.jacobian(projection.backup.controller, x), survey.slack
        errors = [survey.uncertainty.push @ e for key, e in survey.errors.items() if key != without]
        errors += [
            survey.gain @ ca.diag(ca.DM(slack)),
            survey.gain @ feedback @ ca.diag(ca.DM(seen)),
        ]
        parts = ca.jacobian(projection.field, x), projection.along(ca.horzcat(*errors))
        along, feedbacks = Batched(x, ca.horzcat(*parts).T), Batched(x, feedback.T)
        start, times = ca.MX.sym("start", n), np.linspace(0, horizon, STEPS + 1)
        flow = Formula([start], resolution.flow.sample(start, times))
        states, efforts = np.zeros((STEPS + 1, n)), np.zeros(len(slack))
        for probe in resolution.probes[::EVERY]:
            path, spread = flow(probe).reshape(-1, n), np.diag(seen)
            matrices = along(path).reshape(len(path), n, -1)
            gains = feedbacks(path).reshape(len(path), -1, n)
            if not (np.isfinite(matrices).all() and np.isfinite(gains).all()):
                continue
            for step, (matrix, gain) in enumerate(zip(matrices, gains, strict=True)):
                states[step] = np.maximum(states[step], np.abs(spread).sum(axis=1))
                efforts = np.maximum(efforts, np.abs(gain @ spread).sum(axis=1) + abs(gain) @ seen)
                square = np.vstack((matrix, np.zeros((matrix.shape[1] - n, matrix.shape[1]))))
                moved = expm(square * times[1])[:n]
                spread = np.hstack((moved[:, :n] @ spread, moved[:, n:]))
        most = states.max(axis=0)
        return cls(most, most - states[: STEPS // 2 + 1].max(axis=0), efforts + slack)
