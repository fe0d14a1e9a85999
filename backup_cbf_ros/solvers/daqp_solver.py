"""DAQP, a dual active-set solver that takes all rows at once."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers.base import SOLVER_TOLERANCE, Polyhedron, Solution, Solver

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
        point, _, flag, info = daqp.solve(
            self._identity,
            -target,
            -rows.slopes,
            rows.offsets,
            primal_tol=SOLVER_TOLERANCE,
            iter_limit=self._iterations,
        )
        if flag < 1:
            return None
        multipliers = np.asarray(info["lam"])
        active = np.flatnonzero(multipliers)
        return Solution(np.asarray(point), active.tolist(), multipliers[active].tolist())
