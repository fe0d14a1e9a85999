"""What every kind of recording is read into."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.kernels import Array


class RecordingError(ValueError):
    """A recording cannot be read, or cannot answer what is asked of it."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """A part of a recording with no gap: finite numbers, a row per sample, in the model's order.

    Times rise strictly, and are seconds since the start of the file, on one clock. A command
    stands until the next, and the first is no later than the first state.
    """

    source: str  # the file, for messages
    times: Array
    states: Array
    command_times: Array
    commands: Array

    @property
    def duration(self) -> float:
        return float(self.times[-1] - self.times[0])

    def command_at(self, times: Array) -> Array:
        """The command that stood at each of `times`. Before the first, the first."""
        return self.commands[np.maximum(np.searchsorted(self.command_times, times, "right") - 1, 0)]
