"""The point that breaks some rows least, for problems that have no solution."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dsyev

from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers.base import Polyhedron, Solver

# The weight of |u − target|², relative to the steepest violated row. It only breaks ties.
TIE_BREAK = 1e-8


def least_violation(
    solver: Solver,
    target: Array,
    slopes: Array,
    offsets: Array,
    hard: Polyhedron | None,
    rounds: int,
) -> Array | None:
    """Minimise Σ min(0, slopes @ u + offsets)² over `hard`. None if `hard` has no point.

    The cost is quadratic while the same rows are violated. Each round minimises that quadratic,
    then moves to the best point on the way there, so stopping early still gives a point of `hard`.
    """
    point = target
    if hard is not None:
        if (start := solver.nearest(target, hard)) is None:
            return None
        point = start.point
    slacks = slopes.dot(point) + offsets
    weight = TIE_BREAK * np.square(slopes[slacks < 0]).sum(axis=1).max(initial=0.0)
    if not 0 < weight < np.inf:
        return point
    for _ in range(rounds):
        violated = slacks < 0
        steep = slopes[violated]
        stiffness, axes = dsyev(steep.T.dot(steep))[:2]
        stiffness = np.maximum(stiffness, 0.0) + weight
        pull = weight * target - offsets[violated].dot(steep)
        if hard is None:
            goal = axes.dot(pull.dot(axes) / stiffness)
        elif (solution := solver.minimise(stiffness, axes, pull, hard)) is not None:
            goal = solution.point
        else:
            break
        step = goal - point
        rates = slopes.dot(step)
        if np.array_equal(slacks + rates < 0, violated):
            return goal
        share = _best_share(
            slacks, rates, weight * step.dot(point - target), weight * step.dot(step)
        )
        if not share > 0:
            break
        point, slacks = point + share * step, slacks + share * rates
    return point


def _best_share(slacks: Array, rates: Array, linear: float, quadratic: float) -> float:
    """The t in [0, 1] that minimises ½Σ min(0, slacks + t rates)² + linear t + ½ quadratic t²."""

    def derivative(t: float) -> float:
        return float(np.minimum(slacks + t * rates, 0.0).dot(rates) + linear + quadratic * t)

    crossing = (slacks < 0) != (slacks + rates < 0)
    knots = np.concatenate(([0.0], np.sort(-slacks[crossing] / rates[crossing]), [1.0]))
    low, high = 0, len(knots) - 1
    if derivative(1.0) <= 0:
        return 1.0
    while high - low > 1:  # the derivative rises, and is linear between knots
        middle = (low + high) // 2
        low, high = (middle, high) if derivative(knots[middle]) <= 0 else (low, middle)
    before, after = derivative(knots[low]), derivative(knots[high])
    if before >= 0:
        return float(knots[low])
    return float(knots[low] + (knots[high] - knots[low]) * before / (before - after))
