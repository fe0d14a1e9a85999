"""How well the machine followed its model: short predictions under the recorded commands."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.filter import SafetyFilter
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.recordings.reading.series import SAME_TIME, Mask
from backup_cbf_ros.recordings.stretch import Stretch
from backup_cbf_ros.tick.prediction import MEMORY

# Seconds: long enough for a model error to outgrow noise, short enough to say when it came.
WINDOW = 0.2
# An error counts beyond this share of the state's typical change in a window,
SHARE_OF_CHANGE = 0.25
# kept between these shares of how fast it could change. The larger is the node's default.
LEAST_TOLERANCE, TOLERANCE = 0.0015, 0.015
# To that come this many standard deviations of the noise, which enters at both ends of a window.
DEVIATIONS = 7.0
# The median size of a third difference of white noise, in standard deviations: 0.6745 √20.
THIRD_DIFFERENCE = 3.02


@dataclass(frozen=True, eq=False)
class Windows:
    """A row for each prediction."""

    starts: Array
    ends: Array
    errors: Array  # the measured state at the end, less the predicted one
    changes: Array  # of the measured state
    allowed: Array  # the error that noise and the tolerance explain

    @property
    def departs(self) -> Mask:
        return ~(np.abs(self.errors) <= self.allowed)


class Follower:
    """Predicts from the start of each window, once the filter has been told its commands."""

    def __init__(self, safety: SafetyFilter, motion: Motion, stretch: Stretch, first: int) -> None:
        self._safety, self._motion, self._stretch, self._start = safety, motion, stretch, first
        self._noise = _noise(stretch.states, motion)
        self._rows: list[Array] = []

    def look(self, index: int, command: Array) -> None:
        """The state with this index is the newest."""
        times, states, first = self._stretch.times, self._stretch.states, self._start
        start, end = float(times[first]), float(times[index])
        if end - start < WINDOW - SAME_TIME:
            return
        self._start = index
        if end - start > MEMORY:
            return
        with np.errstate(all="ignore"):
            error = states[index] - self._safety.predict(states[first], start, end)
            reach = (end - start) * self._motion.top_speed(states[first], end - start, command)
        change = states[index] - states[first]
        self._rows.append(np.concatenate([[start, end], error, change, reach]))

    def windows(self) -> Windows:
        rows = np.reshape(self._rows, (-1, 2 + 3 * len(self._noise)))
        errors, changes, reaches = np.split(rows[:, 2:], 3, axis=1)
        typical = np.abs(changes).sum(axis=0) / max(len(rows), 1)
        allowed = np.clip(SHARE_OF_CHANGE * typical, LEAST_TOLERANCE * reaches, TOLERANCE * reaches)
        return Windows(rows[:, 0], rows[:, 1], errors, changes, allowed + self._noise)


def _noise(states: Array, motion: Motion) -> Array:
    """The error that noise can give each state's prediction. Smooth motion hardly shows in it."""
    if len(states) <= 3:
        return np.zeros(states.shape[1])
    sizes = np.array([np.median(np.abs(np.diff(column, 3))) for column in states.T])
    noise: Array = DEVIATIONS * sizes / THIRD_DIFFERENCE
    for position, velocity in motion.velocity_of.items():
        noise[position] += WINDOW * noise[velocity]
    return noise
