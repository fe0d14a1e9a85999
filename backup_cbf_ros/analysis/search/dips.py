"""Constraints that hold at every flow point, and dip below zero between two of them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backup_cbf_ros.analysis.findings import Finding, Kind, named
from backup_cbf_ros.analysis.search.extent import Extent
from backup_cbf_ros.analysis.search.witness import follow, rounded
from backup_cbf_ros.analysis.systems import BackupSystem
from backup_cbf_ros.analysis.systems.flows import in_invariant_set, least_along
from backup_cbf_ros.analysis.trajectory import TOLERANCE
from backup_cbf_ros.model import Array

# Dips are looked for on a grid this much finer than the flow points.
FINER = 6
# They are deepest on the edge of the safe set, which this many halvings of a ray find.
BISECTIONS = 14
# Each later round looks around the deepest so far, this many widths away.
SPREADS = (0.03, 0.003)


def dips(system: BackupSystem, extent: Extent, members: Array) -> Iterator[Finding]:
    """For each limit, the deepest dip along a flow that keeps it at every flow point."""
    random, count = np.random.default_rng(0), system.samples // 64
    members = members[random.permutation(len(members))[: 2 * count]]
    members = members[in_invariant_set([system], members)][:count]
    if not len(members):
        return
    rays = random.normal(size=members.shape) * extent.box.widths
    states = _edge(system, members, extent.walls.clip(members + rays))
    lows = least_along(system, states, FINER)[0]
    for spread in SPREADS:
        dipping = np.flatnonzero((lows < 0).any(axis=0))
        if not len(dipping):
            return
        deepest = np.nan_to_num(lows).argmin(axis=0)[random.choice(dipping, count // 2)]
        ends = random.normal(size=(2, len(deepest), states.shape[1])) * spread * extent.box.widths
        near, far = extent.walls.clip(states[deepest] + ends)
        kept = in_invariant_set([system], near)
        more = _edge(system, near[kept], far[kept])
        states = np.concatenate((states, more))
        lows = np.concatenate((lows, least_along(system, more, FINER)[0]))
    for j in np.flatnonzero((lows < -TOLERANCE).any(axis=0)).tolist():
        state = states[np.nan_to_num(lows[:, j]).argmin()]
        if dip := _confirmed_dip(system, extent, j, state):
            yield dip


def _edge(system: BackupSystem, inside: Array, outside: Array) -> Array:
    for _ in range(BISECTIONS):
        middle = (inside + outside) / 2
        kept = in_invariant_set([system], middle)[:, None]
        inside, outside = np.where(kept, middle, inside), np.where(kept, outside, middle)
    return inside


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
        f"With a period, the filter adds margins for the gaps. Without one, raise `points` from "
        f"{system.points}: twice as many leave about a quarter of the dip.",
        float(time),
    )
