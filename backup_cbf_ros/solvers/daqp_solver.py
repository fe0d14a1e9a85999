"""DAQP, a dual active-set solver that takes all rows at once."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers.base import (
    ROW_TOLERANCE,
    SOLVER_TOLERANCE,
    Polyhedron,
    Solution,
    Solver,
)

try:
    import daqp
except ImportError as error:
    raise ImportError(
        "the solver 'daqp' is not installed: run `pip install daqp`, or use the solver 'osqp'"
    ) from error

# Each iteration adds or drops one row. Hard problems take about five per input.
ITERATIONS_PER_INPUT = 50


class DaqpSolver(Solver):
    def __init__(self, inputs: int):
        self._identity = np.eye(inputs)
        self._iterations = ITERATIONS_PER_INPUT * inputs

    def solve(self, target: Array, rows: Polyhedron) -> Solution | None:
        return self._solve(self._identity, target, rows)

    def minimise(
        self, stiffness: Array, axes: Array, pull: Array, rows: Polyhedron
    ) -> Solution | None:
        # DAQP stretches the rows itself, several times faster. It needs a cost of about size 1.
        least = min(stiffness.tolist())
        solution = self._solve((axes * (stiffness / least)).dot(axes.T), pull / least, rows)
        if solution is None or not rows.depth(solution.point) >= -ROW_TOLERANCE:
            return super().minimise(stiffness, axes, pull, rows)
        point, active, multipliers = solution
        return Solution(point, active, [value * least for value in multipliers])

    def _solve(self, hessian: Array, pull: Array, rows: Polyhedron) -> Solution | None:
        """DAQP's rows are upper bounds, so it solves for −u."""
        opposite, _, flag, info = daqp.solve(
            hessian,
            pull,
            rows.slopes,
            rows.offsets,
            primal_tol=SOLVER_TOLERANCE,
            iter_limit=self._iterations,
        )
        if flag < 1:
            return None
        multipliers = np.asarray(info["lam"])
        active = multipliers.nonzero()[0]
        return Solution(0.0 - np.asarray(opposite), active.tolist(), multipliers[active].tolist())
