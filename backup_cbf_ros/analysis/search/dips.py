"""Constraints that hold at every flow point, and dip below zero between two of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from backup_cbf_ros.analysis.backups import BackupSystem
from backup_cbf_ros.analysis.findings import Finding, Kind, named
from backup_cbf_ros.analysis.progress import Progress
from backup_cbf_ros.analysis.search.extent import Extent
from backup_cbf_ros.analysis.search.flows import in_invariant_set, least_along
from backup_cbf_ros.analysis.search.witness import follow, rounded
from backup_cbf_ros.analysis.trajectory import TOLERANCE
from backup_cbf_ros.barriers.resolution import resolve
from backup_cbf_ros.model import Array

# Dips are looked for on a grid this much finer than the flow points.
FINER = 4
# They are deepest on the edge of the safe set, which this many halvings of a ray find.
BISECTIONS = 12
# A second round looks around the deepest so far, this many widths away.
SPREAD = 0.02


def dips(
    systems: Sequence[BackupSystem], extent: Extent, members: Array, progress: Progress
) -> Iterator[Finding]:
    """For each limit, the deepest dip along a flow that keeps it at every flow point."""
    suspects: dict[int, tuple[float, int, Array]] = {}
    for index, system in enumerate(systems):
        states, lows = _flows(system, extent, members, system.samples // 64 // len(systems) + 16)
        is_swept = ~np.isin(np.arange(lows.shape[1]), system.model.unswept)
        lows[:, is_swept] = 0.0  # the filter bounds those between the points, with no period too
        for j in np.flatnonzero((lows < -TOLERANCE).any(axis=0)).tolist():
            row = lows[:, j].argmin()
            if j not in suspects or lows[row, j] < suspects[j][0]:
                suspects[j] = lows[row, j], index, states[row]
        progress((index + 1) / len(systems))
    for j, (_, index, state) in sorted(suspects.items()):
        if dip := _confirmed_dip(systems[index], extent, j, state):
            yield replace(dip, backup=index)


def _flows(system: BackupSystem, extent: Extent, members: Array, count: int) -> tuple[Array, Array]:
    """States on the edge of one backup's invariant set, and the least margins along their flows."""
    random, widths = np.random.default_rng(0), extent.box.widths

    def from_edge(near: Array, spread: float) -> tuple[Array, Array]:
        near = near[in_invariant_set([system], near)]
        far = extent.walls.clip(near + spread * widths * random.normal(size=near.shape))
        for _ in range(BISECTIONS + round(np.log2(spread))):
            middle = (near + far) / 2
            kept = in_invariant_set([system], middle)[:, None]
            near, far = np.where(kept, middle, near), np.where(kept, far, middle)
        return near, np.nan_to_num(least_along(system, near, FINER)[0])

    states, lows = from_edge(members[random.permutation(len(members))[:count]], 1.0)
    dipping = np.flatnonzero((lows < 0).any(axis=0))
    if not len(dipping):
        return states, lows
    deepest = states[lows.argmin(axis=0)[random.choice(dipping, count)]]
    nearby = extent.walls.clip(deepest + SPREAD * widths * random.normal(size=deepest.shape))
    more, deeper = from_edge(nearby, SPREAD)
    return np.concatenate((states, more)), np.concatenate((lows, deeper))


def _hint(system: BackupSystem, j: int) -> str:
    if j in resolve(system.projection, None).narrow.limits:
        return (
            "With a period, the filter bounds this limit between the points. Without one it does "
            "not, and the limit is so narrow that more points may only move the dip."
        )
    return f"With a period, the filter adds margins for the gaps. {_more_points(system)}"


def _more_points(system: BackupSystem) -> str:
    if (points := min(2 * system.points, system.most_points)) <= system.points:
        return f"Without one, shorten `horizon` to {system.horizon / 2:g} for a quarter of the dip."
    left = (system.points / points) ** 2  # a dip goes with the square of the gap
    return f"Without one, raise `points` to {points}, which leaves about {left:.0%} of the dip."


def _confirmed_dip(system: BackupSystem, extent: Extent, j: int, state: Array) -> Finding | None:
    shorter = np.array([rounded(state, extent.box.widths, digits) for digits in range(5, 10)])
    state = np.vstack((shorter[in_invariant_set([system], shorter)], state))[0]
    times, states = follow(system, extent, state, system.horizon)
    margins = np.nan_to_num(system.constraints(states)[:, j])
    depth, time, name = -margins.min(), times[margins.argmin()], system.model.limits[j].name
    if depth <= TOLERANCE:
        return None
    return Finding(
        Kind.DIP,
        name,
        tuple(state.tolist()),
        float(-depth),
        f"{name} dips {depth:.2g} below zero between two flow points, {time:.3g} s along the flow "
        f"from {named(system.model, state, exact=True)}.",
        _hint(system, j),
        float(time),
    )
