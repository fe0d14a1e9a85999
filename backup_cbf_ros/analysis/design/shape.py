"""The shape of the backup set: a large ellipsoid in the errors that the linearised loop shrinks."""

from __future__ import annotations

import casadi as ca
import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from backup_cbf_ros.analysis.design.controller import Controller
from backup_cbf_ros.analysis.design.terms import DIGITS, rounded
from backup_cbf_ros.model import Array

# The ellipsoid shrinks at least at this share of the slowest pole. More would make it thin.
DECAY = 0.6
# Rounding may cost this share of that decay. It gets up to so many digits for that.
ROUNDING_LOSS, MOST_DIGITS = 0.15, 8
# Its volume is raised in so many steps, against this norm of how much of each limit it uses.
STEPS, NORM = 30, 8
# Each error keeps this share of the largest weight, so that no axis collapses.
LEAST_WEIGHT = 0.02
# An entry that does less than this share of what the largest of its row does is rounding.
NEGLIGIBLE = 1e-6


def shape(controller: Controller) -> Array:
    """An upper triangular R, such that |R e| ≤ 1 just keeps the limits, to first order.

    The inverse of RᵀR is a weighted sum of the loop's Gramians, one for a push on each error. Any
    such sum is invariant, so only the weights are chosen.
    """
    sizes = controller.problem.error_sizes
    size = len(sizes)
    shifted = controller.closed * sizes / sizes[:, None] + DECAY * controller.slowest * np.eye(size)
    gramians = np.array([solve_continuous_lyapunov(shifted, -np.diag(row)) for row in np.eye(size)])
    normals = np.vstack((np.eye(size), _limit_normals(controller) * sizes))
    uses = np.einsum("jk,ikl,jl->ji", normals, gramians, normals)
    gramians, uses = gramians / uses.max(axis=0)[:, None, None], uses / uses.max(axis=0)
    weights = np.ones(size)
    for _ in range(STEPS):
        used = uses @ weights
        worth = np.einsum("kl,ilk->i", np.linalg.inv(np.tensordot(weights, gramians, 1)), gramians)
        cost = size * used ** (NORM - 1) @ uses / (used**NORM).sum()
        weights *= (np.abs(worth) / cost) ** (2 / NORM)
        weights = np.maximum(weights / weights.max(), LEAST_WEIGHT)
    spread = np.tensordot(weights, gramians, 1) / (uses @ weights).max()
    rows = np.linalg.cholesky(np.linalg.inv(spread)).T
    rows[np.abs(rows) < NEGLIGIBLE * np.abs(rows).max(axis=1, keepdims=True)] = 0.0
    return np.asarray(rows / sizes)


def shortened(rows: Array, controller: Controller) -> Array:
    """`rows` with as few digits as keep the ellipsoid shrinking."""
    for digits in range(DIGITS, MOST_DIGITS + 1):
        short = np.array([rounded(value, digits) for value in rows.flat]).reshape(rows.shape)
        loop = short @ controller.closed @ np.linalg.inv(short)
        decay = -np.linalg.eigvalsh(loop + loop.T).max() / 2
        if decay >= (1 - ROUNDING_LOSS) * DECAY * controller.slowest:
            break
    return short


def _limit_normals(controller: Controller) -> Array:
    """For each limit with no face: the share of its room that a unit of each error takes."""
    problem, frame = controller.problem, controller.problem.coordinates
    margins = ca.substitute(controller.margins, problem.model.x, frame.state)
    slopes = ca.Function("slopes", [frame.place, frame.error], [ca.jacobian(margins, frame.error)])
    kept = ~problem.has_face
    normals = np.array(slopes(problem.places[0], 0))[kept] / problem.least_room[kept, None]
    return np.nan_to_num(normals, posinf=0.0, neginf=0.0)
