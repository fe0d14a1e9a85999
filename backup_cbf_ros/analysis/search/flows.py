"""Following backup flows: the invariant set S_I of each backup, and their union."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from backup_cbf_ros.analysis.backups import BackupSystem
from backup_cbf_ros.model import Array

Mask = NDArray[np.bool_]


def path(system: BackupSystem, states: Array, finer: int = 1) -> Iterator[Array]:
    """φ(θ, x) at each flow point, or at `finer` times as many."""
    steps = finer * (system.points - 1)
    yield states
    for _ in range(steps):
        states = system.advance(states, system.horizon / steps)
        yield states


def least_along(system: BackupSystem, states: Array, finer: int = 1) -> tuple[Array, Array]:
    """The least of each h_j along the flow, and each face at the horizon."""
    lows = np.full((len(states), len(system.model.limits)), np.inf)
    for moved in path(system, states, finer):
        np.minimum(lows, system.constraints(moved), out=lows)
    return lows, system.faces(moved)


def in_invariant_set(
    systems: Sequence[BackupSystem], states: Array, limits: Sequence[int] | None = None
) -> Mask:
    """Does some backup's flow keep the `limits` (all, by default) and end in its backup set?"""
    columns = slice(None) if limits is None else list(limits)
    inside = np.zeros(len(states), dtype=bool)
    for system in systems:
        rows = np.flatnonzero(~inside)
        moved = states[rows]
        for point in range(system.points):
            if point:
                moved = system.advance(moved, system.horizon / (system.points - 1))
            kept = system.constraints(moved)[:, columns] >= 0
            if not kept.all():
                alive = kept.all(axis=1)
                rows, moved = rows[alive], moved[alive]
        inside[rows[in_backup_set([system], moved)]] = True
    return inside


def in_backup_set(systems: Sequence[BackupSystem], states: Array) -> Mask:
    """Is the state in the set of some backup?"""
    return np.logical_or.reduce([(system.faces(states) >= 0).all(axis=1) for system in systems])


def in_projected_set(systems: Sequence[BackupSystem], states: Array) -> Mask:
    """Does some backup controller meet every constraint at the state?"""
    return np.logical_or.reduce([(each.constraints(states) >= 0).all(axis=1) for each in systems])
