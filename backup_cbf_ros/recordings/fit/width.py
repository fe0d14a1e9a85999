"""How long the windows of a fit are.

Noise and vibration are in the measured accelerations, so in short windows they make every mass
seem smaller. Long windows lose the quick part of the motion.
"""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.recordings.fit.disturbance import COVERED
from backup_cbf_ros.recordings.fit.identified import Identified
from backup_cbf_ros.recordings.fit.timeline import Timeline

# The widths that are tried, in seconds.
WIDTHS = 0.05 * np.sqrt(2) ** np.arange(7)
# Noise, or a miss, does no harm below this share of the motion in its channel.
HARMLESS = 0.05
# A miss is vibration while the next width takes it below this share of itself. A push that comes
# at random keeps 84%.
FADING = 0.75
# Under weak commands, vibration can shrink a fitted robot below this share of its weight, until no
# miss is left to fade. It is then fitted again in windows of up to this many seconds.
SHRUNK, CALM = 0.8, 0.21


def against_noise(timeline: Timeline, noise: Array, judged: np.ndarray) -> float:
    """The first width in which `noise`, an rms, is harmless for the states that are `judged`."""
    for width in _possible(timeline):
        windows = timeline.windows(width)
        blur = _rms(timeline.rate_noise(windows, noise))
        if (blur <= HARMLESS * windows.mean(timeline.rates).std(axis=0))[judged].all():
            break
    return width


def against_vibration(timeline: Timeline, found: Identified, width: float) -> float:
    """The first width from `width` on in which the misses of a fit have stopped fading."""
    if found.heavier[0] < SHRUNK:
        width = max(width, *(each for each in _possible(timeline) if each <= CALM))
    windows = timeline.windows(width)
    missed = _large(windows.mean(found.misses))
    for wider in (each for each in _possible(timeline) if each > width):
        motion = found.pull @ windows.mean(timeline.rates).std(axis=0)
        windows = timeline.windows(wider)
        left = _large(windows.mean(found.misses))
        if not ((missed > HARMLESS * motion) & (left < FADING * missed)).any():
            break
        width, missed = wider, left
    return width


def _possible(timeline: Timeline) -> list[float]:
    longest = max(each.duration for each in timeline.stretches)
    return [float(each) for each in WIDTHS if each <= max(longest / 5, WIDTHS[0])]


def _large(misses: Array) -> Array:
    return np.asarray(np.quantile(np.abs(misses), COVERED, axis=0))


def _rms(values: Array) -> Array:
    return np.asarray(np.sqrt((values**2).mean(axis=0)))
