"""The one job of a solver: the point of a polyhedron that is nearest to a target."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backup_cbf_ros.model import Array

# How far outside a row an answer may lie, in the units of the inputs.
ROW_TOLERANCE = 1e-9
# Solvers aim well inside that, which leaves room for rounding.
SOLVER_TOLERANCE = 1e-10
# What a solver may lose to rounding, relative to the size of its target.
ROUNDING = 1e-12
# A row with a smaller slope holds no input. Dividing by its slope would only amplify rounding.
NO_SLOPE = 1e-9


@dataclass(frozen=True)
class Polyhedron:
    """The points with `slopes @ u + offsets >= 0`. Each slope has length one, or is zero."""

    slopes: Array
    offsets: Array

    @classmethod
    def normalised(cls, slopes: Array, offsets: Array) -> tuple[Polyhedron, Array]:
        """The same points as the given rows, and the number that each row was divided by."""
        norms = np.sqrt(np.einsum("ij,ij->i", slopes, slopes))
        flat = norms < NO_SLOPE
        norms[flat] = 1.0
        slopes = slopes / norms[:, None]
        slopes[flat] = 0.0
        return cls(slopes, offsets / norms), norms

    def slacks(self, point: Array) -> Array:
        """How far `point` is inside each row."""
        slacks: Array = self.slopes.dot(point)
        slacks += self.offsets
        return slacks

    def depth(self, point: Array) -> float:
        """The least slack; NaN if there is one among them."""
        slacks = self.slacks(point)
        return slacks.item(slacks.argmin()) if len(slacks) else np.inf  # faster than min

    def select(self, mask: np.ndarray) -> Polyhedron:
        return Polyhedron(self.slopes.compress(mask, axis=0), self.offsets[mask])

    def join(self, other: Polyhedron) -> Polyhedron:
        return Polyhedron(
            np.concatenate((self.slopes, other.slopes)),
            np.concatenate((self.offsets, other.offsets)),
        )


class Solution(NamedTuple):
    """`point = target + slopes[active].T @ multipliers`."""

    point: Array
    active: Sequence[int]
    multipliers: Array


class Solver(ABC):
    """Minimises |u - target|² over a polyhedron, with a bound on its work."""

    @abstractmethod
    def solve(self, target: Array, rows: Polyhedron) -> Solution | None:
        """The solver's own word, unchecked. Call `nearest` instead."""

    def reset(self) -> None:  # noqa: B027
        """Forget the warm start, if there is one."""

    def nearest(self, target: Array, rows: Polyhedron) -> Solution | None:
        """An answer that meets every row, or None. A solver's status is never trusted."""
        solution = self.solve(target, rows)
        if solution is None or (depth := rows.depth(solution.point)) >= -ROW_TOLERANCE:
            return solution
        # A far target, or a large answer, leaves more rounding than the tolerance allows for.
        if depth >= -ROUNDING * np.abs(target).max() and (
            again := self.solve(solution.point, rows)
        ):
            solution = solution._replace(point=again.point)
        tolerance = ROW_TOLERANCE + ROUNDING / 100 * np.abs(solution.point).max()
        return solution if -rows.depth(solution.point) <= tolerance < np.inf else None
