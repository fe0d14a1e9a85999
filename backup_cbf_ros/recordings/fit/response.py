"""The delay of the commands and the lag of the actuators."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.recordings.fit.timeline import LONGEST_DELAY, Response

# Efforts that were measured, not commanded, can seem to come this many seconds after their effect.
EARLIEST = -0.01
LONGEST_LAG = 0.5
# The delays that are tried first lie this many seconds apart.
SCAN = 0.005
# Where the data is silent, a delay or a lag is about what the file says, give or take the first
# number of seconds. The drives of one machine differ from what it says alike, within the second.
SPREAD, ALIKE = 0.02, 0.003
# A lag that is within this many standard deviations of the file's stays the file's.
SIGNIFICANT = 2.0


@dataclass(frozen=True, eq=False)
class Timed:
    response: Response
    spread: float  # the standard deviation of the delay and the lag together
    is_told_apart: bool  # the recording shows which part of that is lag


def fit_response(misses: Callable[[Response], Array], stated: Array) -> Timed:
    """`misses` are in standard deviations, and `stated` are the file's lags."""

    def all_misses(values: Array) -> Array:
        change = values[1:] - stated
        pulls = np.r_[values[0] / LONGEST_DELAY, change.mean() / SPREAD]
        found = misses(Response(values[0], values[1:]))
        return np.r_[found, pulls, (change - change.mean()) / ALIKE]

    delays = np.arange(EARLIEST + SCAN, LONGEST_DELAY, SCAN)
    first = min(delays, key=lambda delay: np.square(all_misses(np.r_[delay, stated])).sum())
    low = np.r_[EARLIEST, np.zeros(len(stated))]
    high = np.r_[LONGEST_DELAY, np.maximum(2 * stated, LONGEST_LAG)]
    start = np.r_[max(first - SCAN / 2, EARLIEST), stated + SCAN / 2]
    both = least_squares(all_misses, start, bounds=(low, high), x_scale=SCAN, max_nfev=30)

    def with_lags(lags: Array) -> OptimizeResult:
        delay = np.clip(both.x[0] + (both.x[1:] - lags).mean(), EARLIEST, LONGEST_DELAY)
        ends = EARLIEST, LONGEST_DELAY
        return least_squares(
            lambda it: all_misses(np.r_[it, lags]), delay, bounds=ends, x_scale=SCAN
        )

    total = np.r_[1, np.full(len(stated), 1 / len(stated))]
    spread = float(np.sqrt(total @ np.linalg.solve(both.jac.T @ both.jac, total)))
    alone = with_lags(stated)
    if 2 * (alone.cost - both.cost) > SIGNIFICANT**2 + len(stated) - 1:
        return Timed(Response(float(both.x[0]), both.x[1:]), spread, True)
    is_sharp = 2 * (with_lags(stated + ALIKE).cost - alone.cost) > SIGNIFICANT**2
    return Timed(Response(float(alone.x[0]), stated), spread, bool(is_sharp or alone.x[0] < ALIKE))
