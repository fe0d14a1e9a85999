"""Choosing how finely the backup flow is sampled when commands are held."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.flow import Flow
from backup_cbf_ros.barriers.margins import gap_margin
from backup_cbf_ros.barriers.narrow.along_flow import Narrow
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution.narrowness import narrow_along_flow
from backup_cbf_ros.kernels.kernel import Formula, Kernel, constant
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.symbolic import MAX_POINTS

# Flow points are added until a grid this much finer shows no dip
FINER = 4
# that the margins miss by more than this,
DIP_TOLERANCE = 1e-7
# and until no margin for a gap takes more than this share of its constraint's range.
GAP_SHARE = 0.02
# A narrow limit is bounded along cubics, which may miss the flow by this share of a state's range.
CUBIC_SHARE = 1e-8
# Bounds on that work, and on what it adds to a tick.
MAX_HALVINGS, MAX_GROWTH, MAX_EXTRA = 12, 4, 100


def placed_points(
    projection: Projection, flow: Flow, probes: Array
) -> tuple[Array, list[int], Narrow]:
    """As `refined_times`, and what is narrow even beside those gaps. No point is spent on that."""
    bounded: set[int] = set()
    while True:
        times, dipping = refined_times(projection, flow, probes, sorted(bounded))
        narrow = narrow_along_flow(projection, times)
        if bounded.issuperset(narrow.limits):
            return times, dipping, replace(narrow, limits=tuple(sorted(bounded)))
        bounded.update(narrow.limits)


def refined_times(
    projection: Projection, flow: Flow, probes: Array, narrow: list[int]
) -> tuple[Array, list[int]]:
    """Halve each gap between flow points whose margin is too small to be safe, or wastes room.

    Returns the times, and the constraints that still dip by more than their margins.
    """
    times = projection.times
    most = MAX_GROWTH * len(times) + MAX_EXTRA
    for _ in range(MAX_HALVINGS):
        unsafe, wasteful = _judge_gaps(projection, flow, probes, times)
        unsafe[:, narrow] = wasteful[:, narrow] = False
        split = (unsafe | wasteful).any(axis=1)
        if narrow and not split.any():
            split = _is_bent(projection, flow, probes, times)
        if not split.any() or len(times) + split.sum() > most:
            break
        times = np.sort(np.append(times, ((times[1:] + times[:-1]) / 2)[split]))
    return times, np.flatnonzero(unsafe.any(axis=0)).tolist()


def enough_points(projection: Projection, flow: Flow, probes: Array) -> int | None:
    """The first doubling of `points` that leaves no dip from these probes, if a file may ask it."""
    backup = projection.backup
    while backup.points < MAX_POINTS:
        backup = replace(backup, points=min(2 * backup.points, MAX_POINTS))
        if not placed_points(replace(projection, backup=backup), flow, probes)[1]:
            return backup.points
    return None


def _judge_gaps(
    projection: Projection, flow: Flow, probes: Array, times: Array
) -> tuple[np.ndarray, np.ndarray]:
    """For each gap: which constraints dip in it past their margins, and whose are too large?"""
    state, gaps = ca.MX.sym("state", probes.shape[1]), len(times) - 1
    finer = np.interp(np.arange(FINER * gaps + 1) / FINER, np.arange(gaps + 1), times)
    heights, rates = projection.values_and_rates(state, flow, finer)
    rates, count = rates[:, ::FINER], rates.shape[0]
    spacings = constant(np.tile(np.diff(times), (count, 1)))
    kernel = Kernel(
        {"state": state},
        {"values": heights, "margins": gap_margin(rates[:, :-1], rates[:, 1:], spacings)},
    )
    unsafe, widest, seen = np.zeros((gaps, count), dtype=bool), np.zeros((gaps, count)), []
    for probe in probes:
        found = kernel(state=probe)
        values, margins = found.values.reshape(-1, count), found.margins.reshape(-1, count)
        if np.isfinite(values).all() and np.isfinite(margins).all():
            coarse = values[::FINER]
            bound = (np.minimum(coarse[:-1], coarse[1:]) - margins).min(axis=0)
            missed = values[:-1] < bound - DIP_TOLERANCE * (1 + np.abs(bound))
            unsafe |= missed.reshape(gaps, FINER, count).any(axis=1)
            widest = np.maximum(widest, margins)
            seen += [values.min(axis=0), values.max(axis=0)]
    spread = np.ptp(seen, axis=0) if seen else 0.0
    return unsafe, widest > GAP_SHARE * spread + DIP_TOLERANCE


def _is_bent(projection: Projection, flow: Flow, probes: Array, times: Array) -> np.ndarray:
    """For each gap: is the flow, halfway through it, far from the cubic that joins its ends?"""
    state, gaps = ca.MX.sym("state", probes.shape[1]), len(times) - 1
    path = flow.sample(state, np.interp(np.arange(2 * gaps + 1) / 2, np.arange(gaps + 1), times))
    field = ca.Function("field", [projection.model.x], [ca.densify(projection.field)])
    both = Formula([state], ca.vertcat(path, field.map(2 * gaps + 1)(path)))
    found = np.array([both(probe).reshape(2 * gaps + 1, -1).copy() for probe in probes])
    states, rates = np.split(found[np.isfinite(found).all(axis=(1, 2))], 2, axis=2)
    if not len(states):
        return np.zeros(gaps, dtype=bool)
    bulges = np.diff(rates[:, ::2], axis=1) * np.diff(times)[:, None] / 8
    errors = np.abs((states[:, :-1:2] + states[:, 2::2]) / 2 - bulges - states[:, 1::2])
    allowed = CUBIC_SHARE * (1 + np.ptp(states, axis=(0, 1)))
    return np.asarray((errors > allowed).any(axis=(0, 2)))
