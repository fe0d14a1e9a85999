"""The two methods that the paper compares with. They are for study, and guarantee nothing."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from backup_cbf_ros.tick.decision import NO_ANSWER, NO_DESIRED, Decision, Law, Status
from backup_cbf_ros.baselines.high_order import high_order_rows
from backup_cbf_ros.barriers.hold import curved_limits
from backup_cbf_ros.barriers.problem import Problem
from backup_cbf_ros.barriers.projection import Projection, projected_rows
from backup_cbf_ros.tick.recovery import MEANINGFUL
from backup_cbf_ros.barriers.resolution import resolve
from backup_cbf_ros.baselines.saturation import saturated
from backup_cbf_ros.model import Array, SymbolicModel
from backup_cbf_ros.solvers import Solver
from backup_cbf_ros.solvers.soft import least_violation

# Enough for the exact least squares: each round changes which rows are violated.
ROUNDS = 50
# Curved limits are linearised afresh this often, or until the command moves less than this.
LINEARISATIONS = 20
SETTLED = 1e-9


class BaselineLaw(Law):
    """Solves its problem wherever the state is, and breaks the rows least where it cannot."""

    def __init__(self, problem: Problem):
        self.problem = problem

    def reset(self) -> None:
        self.problem.reset()

    def level(self, state: Array) -> float:
        self.problem.rows.update(state)
        return self.problem.rows.level

    def backup_command(self, state: Array) -> Array:
        self.problem.rows.update(state)
        return self.problem.fallback()

    def decide(self, state: Array, desired: Array | None) -> Decision:
        problem, level = self.problem, self.level(state)
        if problem.hold is not None:
            problem.hold.begin(state, recovering=False)
        target = problem.fallback() if desired is None else desired
        with np.errstate(all="ignore"):
            worst = problem.rows.polyhedron.worst(target)
            passes = problem.vouches_for(target, worst)
            command = target if passes else problem.nearest(target, worst)
            if command is None:
                return self._least_violation(target), Status.INFEASIBLE, level, NO_ANSWER
        if desired is None:
            return command, Status.BACKUP, level, NO_DESIRED
        return command, Status.PASSED if command is desired else Status.FILTERED, level, ""

    def _least_violation(self, target: Array) -> Array:
        rows, hold, command = self.problem.rows, self.problem.hold, target
        for _ in range(1 if hold is None else LINEARISATIONS):
            polyhedron, norms = rows.polyhedron, rows.norms
            if hold is not None:
                hold.values(command)
                tangents, divisors = hold.tangents()
                polyhedron, norms = polyhedron.join(tangents), np.concatenate((norms, divisors))
            raw = polyhedron.scaled(norms)
            raw = raw.select((np.abs(raw.offsets) < MEANINGFUL) & (norms < MEANINGFUL))
            found = least_violation(
                self.problem.solver, target, raw.slopes, raw.offsets, None, ROUNDS
            )
            if found is None or not np.isfinite(found).all():
                break
            command, moved = found, math.dist(found, command)
            if moved < SETTLED:
                break
        return command


def classical_law(model: SymbolicModel, solver: Solver) -> BaselineLaw:
    """The CBF-QP of eq:QP."""
    hold = curved_limits(model, range(len(model.limits)))
    return BaselineLaw(Problem(model, high_order_rows(model), hold, solver, None))


def standard_backup_law(model: SymbolicModel, solver: Solver) -> BaselineLaw:
    """The backup CBF-QP of eq:QP2, with the model's first backup. It knows no mixed limits."""
    on_state = [j for j, limit in enumerate(model.limits) if not limit.uses_input]
    on_input = [j for j, limit in enumerate(model.limits) if not limit.uses_state]
    if not on_state:
        raise ValueError(
            f"{model.source}: the method 'backup' needs a limit on the state alone. Add one, or "
            "use the method 'projection'."
        )
    backup = replace(model.backups[0], controller=saturated(model, model.backups[0].controller))
    projection = Projection(model, backup, model.constraints[on_state, :])
    resolution = resolve(projection, None)
    rows = projected_rows(projection, resolution.flow, resolution.times, None, on_input)
    return BaselineLaw(Problem(model, rows, curved_limits(model, on_input), solver, None))
