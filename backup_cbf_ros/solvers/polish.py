"""Turning rough multipliers into an exact answer.

Neighbouring flow points give rows that are nearly parallel. ADMM cannot tell in a few iterations
which of them binds, and OSQP's own polishing gives up when its guess is wrong.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgesv, dpstrf

from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers.base import SOLVER_TOLERANCE

# Keeps the equations solvable when the rows depend on each other.
RIDGE = 1e-14
# The squared sine of the angle within which a row counts as a combination of others.
DEPENDENT = 1e-6
# Multipliers grow to about 1 / RIDGE times the bounds where rows contradict each other.
CONTRADICTION = 1e10


def polish(slopes: Array, lower: Array, multipliers: Array) -> tuple[Array, Array] | None:
    """The shortest z with `slopes @ z >= lower`, and its multipliers; None if there is none.

    Active-set steps on the dual, min ½ λᵀGλ − lowerᵀλ with λ >= 0 and G = slopes slopesᵀ, starting
    from the given λ.
    """
    count = len(lower)
    gram = slopes.dot(slopes.T)
    gram.flat[:: count + 1] += RIDGE
    free = multipliers > 0
    rows = np.flatnonzero(free)
    if len(rows) > 1:  # ADMM shares a multiplier among rows that repeat each other: keep one
        _, order, rank, _ = dpstrf(gram[rows][:, rows], tol=DEPENDENT)
        free[rows[order[rank:] - 1]] = False
    multipliers = np.where(free, multipliers, 0.0)
    for _ in range(4 * count):
        rows = np.flatnonzero(free)
        if len(rows):
            block = gram[rows][:, rows]
            exact = dgesv(block, lower[rows])[2]
            blocking = exact < 0
            if blocking.any():
                now = multipliers[rows]
                shares = now[blocking] / (now[blocking] - exact[blocking])
                multipliers[rows] = np.maximum(now + shares.min() * (exact - now), 0.0)
                dropped = rows[blocking][shares.argmin()]
                free[dropped], multipliers[dropped] = False, 0.0
                continue
            if not exact.max() <= CONTRADICTION * lower.max():
                return None
            multipliers[rows] = exact
        step = multipliers.dot(slopes)
        slacks = slopes.dot(step) - lower
        if len(rows) and np.abs(slacks[rows]).max() > SOLVER_TOLERANCE / 10:
            step -= dgesv(block, slacks[rows])[2].dot(slopes[rows])  # undo ridge and rounding
            slacks = slopes.dot(step) - lower
        slacks[rows] = 0.0
        worst = slacks.argmin()
        if slacks[worst] >= -SOLVER_TOLERANCE:
            return step, multipliers
        free[worst] = True
    return None
