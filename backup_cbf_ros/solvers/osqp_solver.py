"""OSQP on a small working set of rows.

A problem has hundreds of rows, of which at most one per input decides the answer. Given all of
them, OSQP is slow and inexact. So it gets a few: solve, check the answer against all rows, add
the worst, and repeat.
"""

from __future__ import annotations

import numpy as np
import osqp
from scipy.linalg.lapack import dgesv

from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers.base import SOLVER_TOLERANCE, Polyhedron, Solution, Solver
from backup_cbf_ros.solvers.osqp_interface import ACCURACY, UNBOUNDED, calls_for, set_up
from backup_cbf_ros.solvers.osqp_interrupts import solve_in_turn
from backup_cbf_ros.solvers.polish import polish

# Rows whose slopes have a larger dot product than this are not added in the same round.
ALIKE = 0.95

SOLVED = int(osqp.SolverStatus.OSQP_SOLVED)
HAS_ITERATE = {
    SOLVED,
    int(osqp.SolverStatus.OSQP_SOLVED_INACCURATE),
    int(osqp.SolverStatus.OSQP_MAX_ITER_REACHED),
}


class OsqpSolver(Solver):
    """One problem, set up once and updated in place: min |z|² with `lower <= slopes @ z`."""

    def __init__(self, inputs: int):
        self._capacity = 2 * inputs + 1
        self._max_rounds = 4 * inputs + 8
        # Column-major, so that its memory is the data of a CSC matrix with every entry present.
        self._slopes = np.ones((self._capacity, inputs), order="F")
        self._slope_data = self._slopes.ravel(order="F")
        self._lower = np.full(self._capacity, -1.0)
        self._duals = np.zeros(self._capacity)
        self._problem = set_up(self._capacity, inputs)
        calls = calls_for(self._problem)  # its members are slow to look up
        self._set_slopes, self._set_lower = calls.update_data_mat, calls.update_data_vec
        self._warm_start, self._solve = calls.warm_start, calls.solve
        self._info, self._answer = calls.info, calls.solution
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._previous: Solution | None = None
        self._loaded_row: list[float] | None = None  # set while OSQP holds this row alone
        self._row_answer: Array | None = None

    def solve_row(self, slope: Array) -> Array | None:
        # Scaled, the problem is the slope alone. While a command slides along a limit whose slope
        # stays the same, as it does with one input, OSQP has already solved it.
        if (row := slope.tolist()) == self._loaded_row:
            return self._row_answer
        if self._loaded_row is None:
            self._load(slope[None], [1.0], [1.0])
        else:
            self._slopes[0] = slope
            self._set_slopes(None, None, self._slope_data, None)
            self._warm_start(slope, self._duals)
        self._loaded_row = self._row_answer = None
        if solve_in_turn(self._solve, self._info) == SOLVED:
            self._loaded_row, self._row_answer = row, self._answer.x
        return self._row_answer

    def solve(self, target: Array, rows: Polyhedron) -> Solution | None:
        at_target = rows.slacks(target)
        worst = int(at_target.argmin())
        scale = -at_target.item(worst)
        if scale <= SOLVER_TOLERANCE:
            return Solution(target, (), ())
        if not scale < np.inf:
            return None
        # Rounding in `target + step` grows with the distance from the target.
        tolerance = SOLVER_TOLERANCE + ACCURACY * scale
        working, guess = self._first_guess(worst, scale, len(at_target))
        self._previous = self._loaded_row = None
        for _ in range(self._max_rounds):
            lower = [max(-at_target.item(row) / scale, -UNBOUNDED) for row in working]
            self._load(rows.slopes.take(working, axis=0), lower, guess)
            if (found := self._solve_loaded(len(working), scale)) is None:
                break
            step, multipliers = found
            binding = [pair for pair in zip(working, multipliers, strict=True) if pair[1] > 0]
            working, multipliers = [row for row, _ in binding], [value for _, value in binding]
            point = target + step
            slacks = rows.slacks(point)
            if slacks.item(slacks.argmin()) >= -tolerance:
                self._previous = Solution(point, working, multipliers)
                return self._previous
            guess = [value / scale for value in multipliers]
            slacks[working] = 0.0
            violated = (slacks < -tolerance).nonzero()[0]
            if not len(violated):
                break
            room = self._capacity - len(working)
            working = working + _worst_distinct(rows.slopes, slacks, violated, room)
        return None

    def _first_guess(self, worst: int, scale: float, count: int) -> tuple[list[int], list[float]]:
        """The rows that decided the last answer if there were several, and the worst row."""
        previous = self._previous
        if previous is None or len(previous.active) < 2 or max(previous.active) >= count:
            return [worst], [1.0]
        working = list(previous.active)[: self._capacity - 1]
        guess = [value / scale for value in previous.multipliers[: len(working)]]
        return (working if worst in working else [*working, worst]), guess

    def _load(self, slopes: Array, lower: list[float], guess: list[float]) -> None:
        """Give OSQP rows in z = (u − target) / scale, and multipliers for the first of them."""
        spare = self._capacity - len(lower)  # spare slots hold the row 0 >= -1
        self._slopes[: len(lower)], self._slopes[len(lower) :] = slopes, 0.0
        self._lower[...] = lower + [-1.0] * spare
        if len(guess) > 1:  # exact, if the same rows still bind
            binding = slopes[: len(guess)]
            _, _, exact, singular = dgesv(binding.dot(binding.T), self._lower[: len(guess)])
            if not singular and min(exact := exact.tolist()) >= 0:
                guess = exact
        self._duals[...] = [-value for value in guess] + [0.0] * (self._capacity - len(guess))
        self._set_slopes(None, None, self._slope_data, None)
        self._set_lower(None, self._lower, None)
        self._warm_start(-self._duals.dot(self._slopes), self._duals)

    def _solve_loaded(self, count: int, scale: float) -> tuple[Array, list[float]] | None:
        """The step from the target, and a multiplier for each row."""
        status, answer = solve_in_turn(self._solve, self._info), self._answer
        duals = (answer.y if status in HAS_ITERATE else self._duals).tolist()[:count]
        if status == SOLVED:
            multipliers = [-y * scale if y < -ACCURACY else 0.0 for y in duals]
            if count - multipliers.count(0.0) <= self._slopes.shape[1]:
                return answer.x * scale, multipliers
        guess = [-y * scale for y in duals]
        return polish(self._slopes[:count], self._lower[:count] * scale, guess)


def _worst_distinct(slopes: Array, slacks: Array, violated: np.ndarray, room: int) -> list[int]:
    """Up to `room` of the violated rows, worst first, passing over those that point alike."""
    slopes, slacks = slopes.take(violated, axis=0), slacks[violated]
    chosen: list[int] = []
    while len(chosen) < room and slacks[worst := slacks.argmin()] < 0:
        chosen.append(int(violated[worst]))
        slacks[worst] = 0.0
        slacks[slopes.dot(slopes[worst]) > ALIKE] = 0.0
    return chosen
