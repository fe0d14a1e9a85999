"""Notices a plant that does not move as its model says. Needs no ROS.

The model runs open loop from a measured state for one window, and its error is noted. Sensor noise
and timing jitter give errors that are unrelated from one window to the next, or opposite. A wrong
model gives errors that repeat. So the mean product of neighbouring errors measures the model's
share alone, with no need to know how noisy the sensors are.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.tick.prediction import MEMORY

# Seconds: long enough for a model error to outgrow noise, short enough to repeat in a movement.
WINDOW = 0.25
WINDOWS_KEPT = 16
# The share of the squared errors that must repeat. Chance gives 0 ± 1 / sqrt(WINDOWS_KEPT).
REPEATING_SHARE = 0.6
# The prediction advances in pieces of this many seconds, so that no one tick pays for a window.
STRIDE = 0.01


class DepartureMonitor:
    """`error` is the repeating error of state `state_name`, as a share of its possible change."""

    def __init__(self, safety: SafetyFilter, tolerance: float) -> None:
        self._safety = safety
        self._motion = Motion(safety.present)
        self._tolerance = tolerance
        self._errors: deque[Array] = deque(maxlen=WINDOWS_KEPT)
        self._reaches: deque[Array] = deque(maxlen=WINDOWS_KEPT)
        self._predicted: Array | None = None
        self._start = self._time = 0.0
        self.error = 0.0
        self.state_name = ""

    @property
    def has_verdict(self) -> bool:
        return len(self._errors) == WINDOWS_KEPT

    @property
    def departs(self) -> bool:
        return self.error > self._tolerance

    def describe(self) -> str:
        return f"The plant departs from the model, by {self.error:.1%} in {self.state_name}"

    def interrupt(self) -> None:
        """Drop the window under way: the filter does not know what the driver was given."""
        self._predicted = None

    def observe(self, state: Sequence[float], time: float, command: Array) -> None:
        """Take a state measured at `time`, and the command that the filter answered with."""
        if self._predicted is None or time - self._time > MEMORY:  # as when a clock leaps ahead
            self._predicted, self._start, self._time = np.array(state), time, time
        if time - self._time < STRIDE:
            return
        with np.errstate(all="ignore"):
            self._predicted = self._safety.predict(self._predicted, self._time, time)
            self._time = time
            if not np.isfinite(self._predicted).all():
                self.interrupt()
            elif time - self._start >= WINDOW:
                measured = np.array(state)
                self._errors.append((measured - self._predicted) / (time - self._start))
                self._reaches.append(self._motion.top_speed(measured, WINDOW, command))
                self._predicted, self._start = measured, time
                if self.has_verdict:
                    self._judge()

    def _judge(self) -> None:
        errors = np.array(self._errors)
        repeating = (errors[1:] * errors[:-1]).mean(axis=0)
        reach = np.mean(self._reaches, axis=0)
        is_real = (repeating > REPEATING_SHARE * (errors**2).mean(axis=0)) & (reach > 0)
        shares = np.nan_to_num(np.where(is_real, np.sqrt(repeating) / reach, 0.0))
        self.error = float(shares.max())
        self.state_name = self._safety.model.states[int(shares.argmax())]
