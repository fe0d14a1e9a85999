"""The nearest point under curved constraints, by a bounded sequence of quadratic programs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dsyev

from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers.base import ROW_TOLERANCE, Polyhedron, Solution, Solver

# Newton's method halves a large error in each round, then doubles the correct digits.
MAX_ROUNDS = 20
# The last step must be shorter than this share of the distance from the target.
NEAR = 0.05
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
    def tangents(self, point: Array) -> tuple[Polyhedron, Array]:
        """c linearised at `point`, and what each row was divided by."""

    @abstractmethod
    def curvature(self, point: Array, weights: Array) -> Array:
        """The Hessian of −weightsᵀc."""

    def admits(self, point: Array) -> bool:
        values = self.values(point)
        return values.item(values.argmin()) >= -VALUE_TOLERANCE


_Cost = tuple[Array, Array, Array | None]  # the target, the anchor, and the spring between


class Sequential:
    """Sequential quadratic programming on a `Solver`, started from its last answer."""

    def __init__(self, solver: Solver):
        self.solver = solver
        self.reset()

    def reset(self) -> None:
        self.gave_up = False  # the last answer is safe, but was not found to be the nearest
        self.binding: Sequence[int] = ()  # the rows that decided it; the tangents count on
        self.multipliers: Sequence[float] = ()  # of those rows
        self._warm: tuple[Array, Array] | None = None  # a point, and the multipliers at it
        self.solver.reset()

    def nearest(
        self,
        target: Array,
        rows: Polyhedron,
        curved: Curved | None,
        anchor: Array,
        spring: Array | None = None,
    ) -> Array | None:
        """A point that meets `rows` and `curved`, or None.

        If the constraints are convex it is the nearest to `target`. If they are not, the sequence
        can fail; the answer is then a checked point between `anchor` and its last try.
        A matrix `spring` adds ½(u − anchor)ᵀ spring (u − anchor) to the cost.
        """
        cost = target, anchor, spring
        warm, self._warm, self.gave_up, self.binding = self._warm, None, False, ()
        if curved is not None and warm is not None:
            point, admitted = self._iterate(cost, rows, curved, *warm)
            if admitted:
                return point
        solution = _newton_step(self.solver, target, anchor, rows, spring)
        if solution is None:
            return None
        _, self.binding, self.multipliers = solution
        if curved is None or curved.admits(solution.point):
            return solution.point
        point, admitted = self._iterate(cost, rows, curved, solution.point, None)
        self.gave_up = not admitted
        return point if admitted else _last_admitted(anchor, point, rows, curved)

    def _iterate(
        self, cost: _Cost, rows: Polyhedron, curved: Curved, point: Array, weights: Array | None
    ) -> tuple[Array, bool]:
        """From `point`: the last try, and if it will do."""
        target, anchor, spring = cost
        for _ in range(MAX_ROUNDS):
            tangents, norms = curved.tangents(point)
            # On a line, curvature changes nothing: the tangent alone fixes the step.
            bend = None if weights is None or len(point) == 1 else curved.curvature(point, weights)
            aim, both = target, bend
            if spring is not None:
                aim = target + spring.dot(anchor - point)
                both = spring if bend is None else bend + spring
            solution = _newton_step(self.solver, aim, point, rows.join(tangents), both)
            if solution is None:
                break
            previous, (point, self.binding, self.multipliers) = point, solution
            weights = _weights(solution, len(rows.offsets), norms)
            if not curved.admits(point):
                continue
            if weights is None and bend is None:
                return point, True
            # A bend that did not bind, or a tangent from far away, may have cut the step short.
            if weights is not None and math.dist(point, previous) <= NEAR * math.dist(
                point, target
            ):
                self._warm = point, weights
                return point, True
        return point, False


def _weights(solution: Solution, first: int, norms: Array) -> Array | None:
    """The multipliers of the tangents, whose rows start at `first`. None if none binds."""
    weights = None
    for row, multiplier in zip(solution.active, solution.multipliers, strict=True):
        if row >= first and multiplier:
            weights = np.zeros(len(norms)) if weights is None else weights
            weights[row - first] = multiplier / norms.item(row - first)
    return weights


def _newton_step(
    solver: Solver, target: Array, point: Array, rows: Polyhedron, bend: Array | None
) -> Solution | None:
    """Minimise ½|u − target|² + ½(u − point)ᵀB(u − point), B being the convex part of `bend`."""
    if bend is None or not math.isfinite(sum(bend.ravel().tolist())):
        return solver.nearest(target, rows)
    bends, axes = dsyev(bend)[:2]
    bends = np.maximum(bends, 0.0)
    return solver.minimise(1 + bends, axes, target + axes.dot(bends * point.dot(axes)), rows)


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
