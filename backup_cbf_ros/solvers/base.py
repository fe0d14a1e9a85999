"""The one job of a solver: the point of a polyhedron that is nearest to a target."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, dgemv

from backup_cbf_ros.model import Array

# How far outside a row an answer may lie, in the units of the inputs.
ROW_TOLERANCE = 1e-9
# Solvers aim well inside that, which leaves room for rounding.
SOLVER_TOLERANCE = 1e-10
# What a solver may lose to rounding, relative to the size of its target.
ROUNDING = 1e-12
# A row with a smaller slope holds no input. Dividing by its slope would only amplify rounding.
NO_SLOPE = 1e-14

Worst = tuple[Any, float]  # a row's index, and its slack


@dataclass(frozen=True)
class Polyhedron:
    """The points with `slopes @ u + offsets >= 0`. Each slope has length one, or is zero."""

    slopes: Array
    offsets: Array

    @classmethod
    def normalised(cls, slopes: Array, offsets: Array) -> tuple[Polyhedron, Array]:
        """The same points as the given rows, and the number that each row was divided by."""
        norms = np.sqrt(_squared_lengths(slopes))
        flat = norms < NO_SLOPE
        norms[flat] = 1.0
        return cls(slopes * (~flat / norms)[:, None], offsets / norms), norms

    def slacks(self, point: Array) -> Array:
        """How far `point` is inside each row. There must be a row."""
        # slopes @ point + offsets in one call. BLAS wants columns, which only one input has.
        slacks: Array = (
            dgemv(1.0, self.slopes, point, 1.0, self.offsets)
            if len(point) == 1
            else dgemv(1.0, self.slopes.T, point, 1.0, self.offsets, 0, 1, 0, 1, 1)  # transposed
        )
        return slacks

    def worst(self, point: Array) -> Worst:
        """The row with the least slack, or with a NaN, and that slack."""
        slacks = self.slacks(point)
        row = slacks.argmin()  # several times faster than min
        return row, slacks.item(row)

    def depth(self, point: Array) -> float:
        return self.worst(point)[1] if len(self.offsets) else math.inf

    def has_input(self) -> Array:
        """1 for each row with a slope, and 0 for the others."""
        return _squared_lengths(self.slopes)

    def scaled(self, norms: Array) -> Polyhedron:
        """The rows as they were before `normalised`: to measure violations by, not for a solver."""
        return Polyhedron(self.slopes * norms[:, None], self.offsets * norms)

    def select(self, mask: np.ndarray) -> Polyhedron:
        return Polyhedron(self.slopes.compress(mask, axis=0), self.offsets[mask])

    def join(self, other: Polyhedron) -> Polyhedron:
        return Polyhedron(
            np.concatenate((self.slopes, other.slopes)),
            np.concatenate((self.offsets, other.offsets)),
        )


def _squared_lengths(slopes: Array) -> Array:
    lengths: Array = (slopes * slopes).dot(np.ones(slopes.shape[1]))  # faster than a sum or einsum
    return lengths


class Solution(NamedTuple):
    """`point = target + slopes[active].T @ multipliers`."""

    point: Array
    active: Sequence[int]
    multipliers: Sequence[float]


class Solver(ABC):
    """Minimises |u - target|² over a polyhedron, with a bound on its work."""

    _one_row_binds = True  # it did last time

    @abstractmethod
    def solve(self, target: Array, rows: Polyhedron) -> Solution | None:
        """The solver's own word, unchecked. Call `nearest` instead."""

    def solve_row(self, slope: Array) -> Array | None:
        """The shortest z with `slope @ z >= 1`, unchecked. Most ticks need no more than this."""
        solution = self.solve(np.zeros(len(slope)), Polyhedron(slope[None], np.array([-1.0])))
        return None if solution is None else solution.point

    def reset(self) -> None:
        """Forget the warm start."""
        self._one_row_binds = True

    def nearest(
        self, target: Array, rows: Polyhedron, worst: Worst | None = None
    ) -> Solution | None:
        """An answer that meets every row, or None. A solver's status is never trusted.

        A caller that has `rows.worst(target)` may pass it on.
        """
        row, slack = worst or (rows.worst(target) if len(rows.offsets) else (0, math.inf))
        if slack >= 0:
            return Solution(target, (), ())
        if self._one_row_binds and slack > -math.inf:
            slope = rows.slopes[row]
            if (step := self.solve_row(slope)) is not None and len(step) == len(target):
                point = daxpy(step, target.copy(), len(step), -slack)  # target − slack × step
                other, depth = rows.worst(point)
                if depth >= -SOLVER_TOLERANCE:
                    return Solution(point, (row,), (-slack,))
                if depth < -ROW_TOLERANCE and not (slope + rows.slopes[other]).any():
                    return None  # two rows face each other and leave no room
        solution = self._checked(target, rows, self.solve(target, rows))
        self._one_row_binds = solution is None or len(solution.active) < 2
        return solution

    def minimise(
        self, stiffness: Array, axes: Array, pull: Array, rows: Polyhedron
    ) -> Solution | None:
        """As `nearest`, for the cost ½ uᵀWu − pullᵀu. W has these eigenvalues and eigenvectors."""
        # u = stretch @ v, scaled so that no row is farther away in u than it is in v.
        least = min(stiffness.tolist())
        stretch = axes * np.sqrt(least / stiffness)
        stretched, norms = Polyhedron.normalised(rows.slopes.dot(stretch), rows.offsets)
        solution = self.nearest(pull.dot(stretch) / least, stretched)
        if solution is None:
            return None
        pairs = zip(solution.active, solution.multipliers, strict=True)
        multipliers = [value * least / norms.item(row) for row, value in pairs]
        return Solution(stretch.dot(solution.point), solution.active, multipliers)

    def _checked(
        self, target: Array, rows: Polyhedron, solution: Solution | None
    ) -> Solution | None:
        if solution is None or len(solution.point) != len(target):
            return None
        if (depth := rows.depth(solution.point)) >= -ROW_TOLERANCE:
            return solution
        # A far target, or a large answer, leaves more rounding than the tolerance allows for.
        if depth >= -ROUNDING * np.abs(target).max() and (
            again := self.solve(solution.point, rows)
        ):
            solution = solution._replace(point=again.point)
        tolerance = ROW_TOLERANCE + ROUNDING / 100 * np.abs(solution.point).max()
        return solution if -rows.depth(solution.point) <= tolerance < np.inf else None
