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
    every = systems[0].model.limits
    kept = tuple(range(len(every)) if limits is None else limits)
    on_state = tuple(j for j in kept if not every[j].uses_input)
    inside = np.zeros(len(states), dtype=bool)
    rows = np.flatnonzero(systems[0].keeps(states, on_state))  # the same under every backup
    for system in systems:
        tried = rows[~inside[rows]]
        if system.model.inverse is not None and on_state != kept:
            tried = tried[_arriving(system, states[tried], on_state)]  # needs no dynamics
        inside[tried[_arriving(system, states[tried], kept)]] = True
    return inside


def _arriving(system: BackupSystem, states: Array, limits: tuple[int, ...]) -> NDArray[np.intp]:
    """The rows whose flow keeps the `limits` and ends in the backup set."""
    rows = np.arange(len(states))
    for point in range(system.points):
        if point:
            states = system.advance(states, system.horizon / (system.points - 1))
        if not (alive := system.keeps(states, limits)).all():
            rows, states = rows[alive], states[alive]
    return rows[in_backup_set([system], states)]


def in_backup_set(systems: Sequence[BackupSystem], states: Array) -> Mask:
    """Is the state in the set of some backup?"""
    return np.logical_or.reduce([(system.faces(states) >= 0).all(axis=1) for system in systems])


def in_projected_set(systems: Sequence[BackupSystem], states: Array) -> Mask:
    """Does some backup controller meet every constraint at the state?"""
    every_limit, inside = tuple(range(len(systems[0].model.limits))), np.zeros(len(states), bool)
    for system in systems:
        inside[~inside] = system.keeps(states[~inside], every_limit)
    return inside
