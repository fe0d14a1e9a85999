"""Choosing how finely the backup flow is sampled when commands are held."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.flow import Flow
from backup_cbf_ros.barriers.margins import gap_margin
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.kernels.kernel import Kernel, constant
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.symbolic import MAX_POINTS

# Flow points are added until a grid this much finer shows no dip
FINER = 4
# that the margins miss by more than this,
DIP_TOLERANCE = 1e-7
# and until no margin for a gap takes more than this share of its constraint's range.
GAP_SHARE = 0.02
# Bounds on that work, and on what it adds to a tick.
MAX_HALVINGS, MAX_GROWTH, MAX_EXTRA = 12, 4, 100


def refined_times(projection: Projection, flow: Flow, probes: Array) -> tuple[Array, list[int]]:
    """Halve each gap between flow points whose margin is too small to be safe, or wastes room.

    Returns the times, and the constraints that still dip by more than their margins.
    """
    times = projection.times
    most = MAX_GROWTH * len(times) + MAX_EXTRA
    for _ in range(MAX_HALVINGS):
        unsafe, wasteful = _judge_gaps(projection, flow, probes, times)
        split = unsafe.any(axis=1) | wasteful
        if not split.any() or len(times) + split.sum() > most:
            break
        times = np.sort(np.append(times, ((times[1:] + times[:-1]) / 2)[split]))
    return times, np.flatnonzero(unsafe.any(axis=0)).tolist()


def enough_points(projection: Projection, flow: Flow, probes: Array) -> int | None:
    """The first doubling of `points` that leaves no dip from these probes, if a file may ask it."""
    backup = projection.backup
    while backup.points < MAX_POINTS:
        backup = replace(backup, points=min(2 * backup.points, MAX_POINTS))
        if not refined_times(replace(projection, backup=backup), flow, probes)[1]:
            return backup.points
    return None


def _judge_gaps(
    projection: Projection, flow: Flow, probes: Array, times: Array
) -> tuple[np.ndarray, np.ndarray]:
    """For each gap: which constraints dip in it past their margins, and is a margin too large?"""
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
    return unsafe, np.asarray((widest > GAP_SHARE * spread + DIP_TOLERANCE).any(axis=1))
