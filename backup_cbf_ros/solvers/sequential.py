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

    @abstractmethod
    def values(self, point: Array) -> Array:
        """c(u). The next call may overwrite the array."""

    @abstractmethod
    def tangents(self) -> tuple[Polyhedron, Array]:
        """c linearised at the point last given to `values`, and what each row was divided by."""

    @abstractmethod
    def curvature(self, weights: Array) -> Array:
        """The Hessian of −weightsᵀc at that point."""

    def admits(self, point: Array) -> bool:
        values = self.values(point)
        return values.item(values.argmin()) >= -VALUE_TOLERANCE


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
        if curved.admits(point) and settled:
            return point
        tangents, norms = curved.tangents()
        bend = None if weights is None else curved.curvature(weights)
        solution = _newton_step(solver, target, point, rows.join(tangents), bend)
        if solution is None:
            break
        point = solution.point
        # On a line, curvature changes nothing: the tangent alone fixes the step.
        weights = _weights(solution, len(rows.offsets), norms) if len(point) > 1 else None
        # A step that was shortened for a constraint which then did not bind is not the answer.
        settled = bend is None or weights is not None
    return _last_admitted(anchor, point, rows, curved)


def _weights(solution: Solution, first: int, norms: Array) -> Array | None:
    """The multipliers of the tangents, whose rows start at `first`. None if none binds."""
    weights = np.zeros(len(norms))
    for row, multiplier in zip(solution.active, solution.multipliers, strict=True):
        if row >= first:
            weights[row - first] = multiplier / norms[row - first]
    return weights if weights.any() else None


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
