"""How much each window counts in a fit."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.recordings.fit.noise import MEDIAN

# A window that misses by this many times the typical rms counts half, and a spike next to nothing.
OUTLYING = 3.0
# A model's errors last. They are summed over this many windows to see for how long.
RUN = 50
# Weights and fit are worked out in turn so many times.
ROUNDS = 4


def weights_of(misses: Array, floor: Array, doubts: Array | float = 0.0) -> Array:
    """One over the standard deviation of each of `misses`, which has a row per window.

    No channel is trusted to better than `floor`, and a window has its own `doubts` besides.
    """
    doubts = np.broadcast_to(doubts, misses.shape)
    surer = np.where(doubts <= np.median(doubts, axis=0), np.abs(misses), np.nan)
    scale = np.hypot(np.nanmedian(surer, axis=0) / MEDIAN, floor)
    weights = 1 / np.hypot(np.hypot(scale, doubts), misses / OUTLYING)
    return np.asarray(weights / np.sqrt(_alike(weights * misses)))


def _alike(misses: Array) -> Array:
    """How many windows in a row say no more than one would."""
    run = max(min(RUN, len(misses) // 8), 1)
    sums = misses[: len(misses) // run * run].reshape(-1, run, misses.shape[1]).sum(axis=1)
    return np.maximum((sums**2).mean(axis=0) / run / np.fmax((misses**2).mean(axis=0), 1e-12), 1)
