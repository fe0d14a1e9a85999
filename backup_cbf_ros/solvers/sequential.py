"""The nearest point under curved constraints, by a bounded sequence of quadratic programs."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers.base import ROW_TOLERANCE, Polyhedron, Solution, Solver
from backup_cbf_ros.solvers.metric import minimise

# Newton's method halves a large error in each round, then doubles the correct digits.
MAX_ROUNDS = 20
# Finds the edge of the constraints to a millionth of the distance searched.
BISECTIONS = 20
# How far below zero a constraint's value may be, in its own units.
VALUE_TOLERANCE = 1e-9


class Curved(ABC):
    """Smooth constraints c(u) >= 0."""

    # Each round aims inside the constraints by this share of its violation. That saves rounds, and
    # gives up the same share of the last correction.
    overshoot = 0.0

    @abstractmethod
    def values(self, point: Array) -> Array:
        """c(u). The next call may overwrite the array."""

    @abstractmethod
    def slopes(self) -> Array:
        """The Jacobian of c at the point last given to `values`."""

    @abstractmethod
    def curvature(self, weights: Array) -> Array:
        """The Hessian of −weightsᵀc at that point."""

    def admits(self, point: Array) -> bool:
        values = self.values(point)
        return bool(values[values.argmin()] >= -VALUE_TOLERANCE)


def nearest(
    solver: Solver, target: Array, rows: Polyhedron, curved: Curved | None, anchor: Array
) -> Array | None:
    """A point that meets `rows` and `curved`, or None.

    If the constraints are convex it is the nearest to `target`. If they are not, the sequence can
    fail; the answer is then a checked point between `anchor` and its last try.
    """
    solution = solver.nearest(target, rows)
    if solution is None:
        return None
    point = solution.point
    if curved is None:
        return point
    weights, settled = None, True
    for _ in range(MAX_ROUNDS):
        values = curved.values(point)
        least = values[values.argmin()]
        if least >= -VALUE_TOLERANCE and settled:
            return point
        slopes = curved.slopes()
        offsets = values + curved.overshoot * np.minimum(values, 0.0) - slopes.dot(point)
        if not np.isfinite(offsets).all():
            break
        tangents, norms = Polyhedron.normalised(slopes, offsets)
        bend = None if weights is None or len(point) == 1 else curved.curvature(weights)
        solution = _newton_step(solver, target, point, rows.join(tangents), bend)
        if solution is None:
            break
        point, weights = solution.point, None
        for row, multiplier in zip(solution.active, solution.multipliers, strict=True):
            if (index := row - len(rows.offsets)) >= 0:
                weights = np.zeros(len(norms)) if weights is None else weights
                weights[index] = multiplier / norms[index]
        # A step that was shortened for a constraint which then did not bind is not the answer.
        settled = bend is None or weights is not None
    return _last_admitted(anchor, point, rows, curved)


def _newton_step(
    solver: Solver, target: Array, point: Array, rows: Polyhedron, bend: Array | None
) -> Solution | None:
    """Minimise ½|u − target|² + ½(u − point)ᵀB(u − point), B being the convex part of `bend`."""
    if bend is None or not np.isfinite(bend).all():
        return solver.nearest(target, rows)
    bends, axes = np.linalg.eigh(bend)
    bends = np.maximum(bends, 0.0)
    return minimise(solver, 1 + bends, axes, target + axes.dot(bends * point.dot(axes)), rows)


def _last_admitted(inside: Array, outside: Array, rows: Polyhedron, curved: Curved) -> Array | None:
    """Bisect between the two points. None unless `inside` is so."""

    def admits(point: Array) -> bool:
        return rows.depth(point) >= -ROW_TOLERANCE and curved.admits(point)

    if not admits(inside):
        return None
    for _ in range(BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if admits(middle) else (inside, middle)
    return inside.copy()
