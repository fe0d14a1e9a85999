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


def polish(slopes: Array, lower: Array, guess: list[float]) -> tuple[Array, list[float]] | None:
    """The shortest z with `slopes @ z >= lower`, and its multipliers; None if there is none.

    Active-set steps on the dual, min ½ λᵀGλ − lowerᵀλ with λ >= 0 and G = slopes slopesᵀ, starting
    from a `guess` at λ. There are so few rows that lists are faster than arrays.
    """
    count = len(lower)
    gram = slopes.dot(slopes.T)
    gram.ravel()[:: count + 1] += RIDGE
    rows = [row for row, value in enumerate(guess) if value > 0]
    if len(rows) > 1:  # ADMM shares a multiplier among rows that repeat each other: keep one
        _, order, rank, _ = dpstrf(gram.take(rows, 0).take(rows, 1), tol=DEPENDENT)
        rows = sorted(rows[place - 1] for place in order.tolist()[:rank])
    free = {row: guess[row] for row in rows}  # the multipliers that are not held at zero
    most = CONTRADICTION * max(lower.tolist())
    for _ in range(4 * count):
        rows, step = list(free), np.zeros(slopes.shape[1])
        if rows:
            block = gram.take(rows, 0).take(rows, 1)
            solved = dgesv(block, lower.take(rows))[2]
            exact = dict(zip(rows, solved.tolist(), strict=True))
            if min(exact.values()) < 0:
                free = _until_one_vanishes(free, exact)
                continue
            if not all(value <= most for value in exact.values()):
                return None
            free, binding = exact, slopes.take(rows, 0)
            step = solved.dot(binding)
        slacks = (slopes.dot(step) - lower).tolist()
        misses = [slacks[row] for row in rows]
        if max(map(abs, misses), default=0.0) > SOLVER_TOLERANCE / 10:
            step -= dgesv(block, misses)[2].dot(binding)  # undo ridge and rounding
            slacks = (slopes.dot(step) - lower).tolist()
        violated = [
            (slack, row)
            for row, slack in enumerate(slacks)
            if not slack >= -SOLVER_TOLERANCE and row not in free
        ]
        if not violated:
            return step, [free.get(row, 0.0) for row in range(count)]
        free[min(violated)[1]] = 0.0
    return None


def _until_one_vanishes(now: dict[int, float], goal: dict[int, float]) -> dict[int, float]:
    """Move the multipliers towards `goal` until one is zero, and leave that one out."""
    share, gone = min((now[row] / (now[row] - goal[row]), row) for row in now if goal[row] < 0)
    return {
        row: max(value + share * (goal[row] - value), 0.0)
        for row, value in now.items()
        if row != gone
    }
