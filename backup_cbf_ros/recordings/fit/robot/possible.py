"""Least squares among the masses that a body can have.

A body is possible exactly if its pseudo-inertia, ∫ [r 1]ᵀ[r 1] dm, is positive definite, and that
is linear in its ten numbers. A rotor's inertia or a friction is the same with a 1×1 matrix.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from backup_cbf_ros.kernels import Array

# The weights of the barrier that keeps each matrix positive definite, one after another. The last
# moves what the data is silent on by at most a thousandth of its spread.
BARRIERS = 10.0 ** np.arange(4, -6.5, -1)
NEWTON_STEPS = 40
# Newton's method ends when it could gain less than this share of the barrier's weight.
CONVERGED = 1e-3
# A stated matrix is raised to at least this share of its spread, to lie strictly inside.
INSIDE = 1e-5


@dataclass(frozen=True, eq=False)
class Unknown:
    """A matrix that is about `stated`, give or take `spread`, which is positive definite."""

    stated: Array
    spread: Array

    @cached_property
    def directions(self) -> Array:
        """The change of the matrix per standard deviation of each of its numbers."""
        root, size = np.linalg.cholesky(self.spread), len(self.spread)
        units = np.zeros((size * (size + 1) // 2, size, size))
        for k, (i, j) in enumerate(zip(*np.triu_indices(size), strict=True)):
            units[k, i, j] = units[k, j, i] = 1 if i == j else np.sqrt(0.5)
        return np.asarray(root @ units @ root.T)

    @cached_property
    def start(self) -> Array:
        """`stated`, or the nearest matrix that is possible."""
        root = np.linalg.cholesky(self.spread)
        inverse = np.linalg.inv(root)
        sizes, axes = np.linalg.eigh(inverse @ self.stated @ inverse.T)
        return np.asarray(root @ (axes * np.maximum(sizes, INSIDE)) @ axes.T @ root.T)

    def at(self, shifts: Array) -> Array:
        return np.asarray(self.start + np.tensordot(shifts, self.directions, 1))


def split(unknowns: Sequence[Unknown], shifts: Array) -> list[Array]:
    """The shifts of each of `unknowns`, and then any that are left."""
    return np.split(shifts, np.cumsum([len(each.directions) for each in unknowns]))


def most_likely(unknowns: Sequence[Unknown], curvature: Array, pull: Array) -> Array:
    """The possible shifts s with the least sᵀ curvature s / 2 − pullᵀ s.

    Those beyond the shifts of `unknowns` are free.
    """
    shifts = np.zeros(len(pull))
    for weight in BARRIERS:
        for _ in range(NEWTON_STEPS):
            value, slopes, bends = _barrier(unknowns, shifts)
            data_slopes = curvature @ shifts - pull
            slopes = data_slopes + weight * slopes
            step = -np.linalg.solve(curvature + weight * bends, slopes)
            if -slopes @ step < CONVERGED * weight:
                break
            for share in 0.5 ** np.arange(50):
                move = share * step
                change = weight * (_distance(unknowns, shifts + move) - value)
                if change + move @ (data_slopes + curvature @ move / 2) <= slopes @ move / 10:
                    shifts = shifts + move
                    break
            else:
                break
    return shifts


def _distance(unknowns: Sequence[Unknown], shifts: Array) -> float:
    """−Σ log det, which is infinite outside."""
    total = 0.0
    for each, own in zip(unknowns, split(unknowns, shifts), strict=False):
        try:
            total -= 2 * float(np.log(np.linalg.cholesky(each.at(own)).diagonal()).sum())
        except np.linalg.LinAlgError:
            return np.inf
    return total


def _barrier(unknowns: Sequence[Unknown], shifts: Array) -> tuple[float, Array, Array]:
    *parts, free = split(unknowns, shifts)
    slopes, bends = [], []
    for each, own in zip(unknowns, parts, strict=True):
        here = np.linalg.solve(each.at(own), each.directions)
        slopes.append(-np.einsum("kii->k", here))
        bends.append(np.einsum("kij,lji->kl", here, here))
    slope = np.concatenate([*slopes, 0 * free])
    return _distance(unknowns, shifts), slope, block_diag(*bends, np.diag(0 * free))
