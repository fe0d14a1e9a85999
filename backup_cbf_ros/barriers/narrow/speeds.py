"""How fast a machine can move within its limits, from intervals and with no samples.

Samples can all fall in a slow zone, and then say nothing of the speed at which it is met.
"""

from __future__ import annotations

from contextlib import suppress

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.narrow.scales import FAR
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.kernels.intervals import Interval, Unbounded, enclose
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.live import Live

# The search for the ends of a box starts here, so far out that what grows with it passes FAR.
OPEN = 1e60
# Each pass finds every end with so many halvings, given the ends that the last pass found.
PASSES, HALVINGS = 3, 24


def top_speeds(symbols: ca.SX, rates: ca.SX, limits: ca.SX, live: Live | None = None) -> Array:
    """A bound on each of |rates| wherever all `limits` hold, or FAR where there is none."""
    low, high = _box(symbols, limits, live or Live())
    speeds = np.full(rates.numel(), FAR)
    for k, rate in _enclosures(symbols, rates, ca.SX(low), ca.SX(high)).items():
        speeds[k] = min(float(ca.evalf(rate.largest)), FAR)
    return speeds


def _box(symbols: ca.SX, limits: ca.SX, live: Live) -> tuple[Array, Array]:
    """Cut from each side of a box the thickest slab in which one limit is broken throughout."""
    size = symbols.numel()
    corners = ca.SX.sym("corners", 2 * size)
    found = _enclosures(symbols, limits, corners[:size], corners[size:]).values()
    is_broken = Batched(corners, sum((each.high < 0 for each in found), ca.SX(0)))
    ends, sides = np.repeat([-OPEN, OPEN], size), np.arange(2 * size)
    hidden = np.array(live.places(symbols), int)
    ends[hidden], ends[size + hidden] = live.low, live.high
    for _ in range(PASSES):
        slabs, inner = np.tile(ends, (2 * size, 1)), np.roll(ends, size)
        for _ in range(HALVINGS):
            middle = np.sinh((np.arcsinh(ends) + np.arcsinh(inner)) / 2)
            slabs[sides, np.roll(sides, size)] = middle
            is_cut = is_broken(slabs)[:, 0] > 0
            ends, inner = np.where(is_cut, middle, ends), np.where(is_cut, inner, middle)
    return ends[:size], ends[size:]


def _enclosures(symbols: ca.SX, column: ca.SX, low: ca.SX, high: ca.SX) -> dict[int, Interval]:
    """Of those entries that intervals can bound."""
    found = {}
    for k in range(column.numel()):
        with suppress(Unbounded):
            found[k] = enclose(symbols, column[k], low, high)
    return found
