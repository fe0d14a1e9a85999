"""Dates messages by their stamps, moved to when such a message typically arrived.

Commands have only the time at which the recorder received them. Stamps are more even than that,
but are on the driver's clock, and leave out the time that a state takes to arrive.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from backup_cbf_ros.kernels import Array

# Stamps are used if over this share of the new readings have a later one than the last.
RISING = 0.8
# The typical lag is a median over this many messages: seconds, so that a stall does not move it.
WINDOW = 2001
# It is taken as constant while it stays within this many seconds. Beyond that, a clock has drifted
# or was set, and it is followed.
WANDER = 5e-4
# A stamp that is this many seconds off the typical lag is wrong, and not just late.
STRAY = 1.0
# Clocks that differ in pace by more than this share are a simulator's and a real one.
OTHER_PACE = 0.02
# The pace is a median over this many parts of the recording, so that one jump does not count.
PACE_PARTS = 9
# Jitter hides the pace of a part that is shorter than this many seconds.
SHORTEST_PART = 0.2


@dataclass(frozen=True, eq=False)
class Dating:
    """Times in seconds, on the recorder's clock."""

    times: Array
    lag: float | None = None  # the typical one from stamp to arrival; None if stamps are not used
    unstamped: int = 0  # the messages that are dated by their arrival all the same
    drift: float = 0.0  # the furthest that the lag was followed
    pace: float = 1.0  # of the stamps' clock


def date(received: Array, stamps: Array, values: Array) -> Dating:
    """`received` rises. A stamp is NaN where there is none."""
    is_new = np.concatenate([[True], np.diff(values, axis=0).any(axis=1)])
    steps = np.diff(stamps, prepend=np.nan)
    # The same reading with the same stamp is a repeat, and gets the same time.
    repeats, is_frozen = int(((steps == 0) & ~is_new).sum()), (steps == 0) & is_new
    if (steps > 0).sum() <= RISING * (len(steps) - 1 - repeats):
        return Dating(received)
    is_sound = np.isfinite(stamps) & ~is_frozen
    lags = (received - stamps)[is_sound]
    typical = float(np.median(lags))
    pace = _pace(received[is_sound], stamps[is_sound])
    # A running median keeps a step sharp, but flattens the ends of a slope: so that is taken out.
    slope = (1 - pace) * received[is_sound]
    running = slope + median_filter(lags - slope, min(WINDOW, len(lags) | 1), mode="mirror")
    followed = running - np.clip(running - typical, -WANDER, WANDER)
    times = received.copy()
    is_near = np.abs(lags - running) < STRAY
    times[is_sound] = np.where(is_near, stamps[is_sound] + followed, received[is_sound])
    drift = float(np.abs(followed - typical).max())
    return Dating(times, typical, len(times) - int(is_near.sum()), drift, pace)


def _pace(received: Array, stamps: Array) -> float:
    """Stamped seconds per second of the recorder, or exactly 1 if they are about the same."""
    marks = np.linspace(0, len(received) - 1, PACE_PARTS + 1).astype(int)
    spans = np.diff(received[marks])
    if spans.min() < SHORTEST_PART:
        return 1.0
    pace = float(np.median(np.diff(stamps[marks]) / spans))
    return pace if pace > 0 and abs(pace - 1) > OTHER_PACE else 1.0
