"""When a filter in the recorded loop would have ticked: once for each command, if it can."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.recordings.reading.cutting import is_stream
from backup_cbf_ros.recordings.reading.series import SAME_TIME, Series
from backup_cbf_ros.recordings.stretch import Stretch
from backup_cbf_ros.tick.prediction import MEMORY

# A recorder's jitter and its bursts average out over this many messages.
NEIGHBOURS = 21
# Intervals, or rates, that are within this share of each other are meant to be the same.
ALIKE = 0.02
# A rate that was measured through jitter is good to this many digits, and an even one to this many.
ROUGH_DIGITS, EXACT_DIGITS = 3, 9
# The lateness covers this share of the ticks. The rest are hiccups, and are reported.
COVERED = 0.99


def own_rate(stretches: Sequence[Stretch]) -> float:
    """That of the commands, or of the states where commands are sent only when they change."""
    longest = max(stretches, key=lambda stretch: stretch.duration)
    times = longest.command_times if is_stream(longest.command_times) else longest.times
    period = _period(times)
    is_even = np.median(np.abs(np.diff(times) - period)) < SAME_TIME
    return float(f"{1 / period:.{EXACT_DIGITS if is_even else ROUGH_DIGITS}g}")


def _period(times: Array) -> float:
    steps = np.diff(times)
    usual = float(np.median(steps))
    if len(steps) < NEIGHBOURS or np.median(np.abs(steps - usual)) < ALIKE * usual:
        return usual
    return float(np.median(times[NEIGHBOURS:] - times[:-NEIGHBOURS])) / NEIGHBOURS


def evened(stretch: Stretch) -> Stretch:
    """Without the recorder's jitter, in which a steady ramp would seem to break the slew.

    Commands that are dated as the states are have no such jitter.
    """
    times = stretch.command_times
    if (
        len(times) < NEIGHBOURS
        or not is_stream(times)
        or np.isin(times, stretch.times).mean() > 0.5
    ):
        return stretch
    grid = _period(times) * np.arange(len(times))
    even = grid + median_filter(times - grid, NEIGHBOURS, mode="mirror")
    commands = Series(np.maximum.accumulate(even), stretch.commands).in_order()
    return replace(stretch, command_times=commands.times, commands=commands.values)


def tick_times(stretch: Stretch, period: float, delay: float) -> Array:
    """From the first state for which the commands in flight are known."""
    states, commands = stretch.times, stretch.command_times
    known = states[states >= commands[0] + delay - SAME_TIME] if delay else states
    later = commands[commands >= known[0] - SAME_TIME] if len(known) else known
    is_own = len(later) > 1 and abs(_period(later) / period - 1) < ALIKE
    if not is_own:
        count = math.floor((states[-1] - known[0] + SAME_TIME) / period) + 1 if len(known) else 0
        return known[:1].sum() + period * np.arange(count)
    ticks, time = np.empty(2 * math.ceil(stretch.duration / period) + 2), float(later[0])
    count = 0
    while time <= states[-1] + SAME_TIME:  # at the nearest command, or on time if that was lost
        ticks[count], count, due = time, count + 1, time + period
        after = int(later.searchsorted(due))
        nearest = min(later[max(after - 1, 0) : after + 1].tolist(), key=lambda t: abs(t - due))
        time = nearest if abs(nearest - due) < period / 2 else due
    return ticks[:count].copy()


def newest(times: Array, moments: Array) -> NDArray[np.intp]:
    """The index of the last of `times` at each moment."""
    return np.maximum(np.searchsorted(times, moments + SAME_TIME, "right") - 1, 0)


def own_lateness(stretches: Sequence[Stretch], ticks: Sequence[Array], period: float) -> float:
    """Zero for the perfect timing of `simulate`. Else the node's period, or the states' age.

    That is in whole periods, so that jitter does not pick it: a model's margins depend on it.
    """
    pairs = zip(stretches, ticks, strict=True)
    ages = np.concatenate([times - each.times[newest(each.times, times)] for each, times in pairs])
    jitter = np.concatenate([[0.0], *(np.abs(np.diff(times) - period) for times in ticks)])
    age = float(np.quantile(ages, COVERED))
    if max(age, np.quantile(jitter, COVERED)) < SAME_TIME:
        return 0.0
    return min(period * max(round(age / period), 1), MEMORY)
