"""How well a model foresees the recording, on parts that the fit has not seen."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.recordings.fit.identified import Stepper
from backup_cbf_ros.recordings.fit.timeline import LONGEST_DELAY, Timeline

# Seconds: how far ahead, and the longest step of the integration.
AHEAD, LONGEST_STEP = 0.2, 0.002
MOST_STARTS = 128


@dataclass(frozen=True, eq=False)
class Trial:
    """Predictions from the steps `starts`, each `lengths` steps long."""

    timeline: Timeline
    starts: np.ndarray
    lengths: np.ndarray

    @classmethod
    def held_out(cls, timeline: Timeline) -> Trial:
        lengths = np.maximum(np.round(AHEAD / timeline.steps).astype(int), 1)
        seen, starts = np.cumsum(~timeline.is_held_out), []
        for part in timeline.parts:
            length, first = lengths[part.start], round(LONGEST_DELAY / timeline.steps[part.start])
            each = np.arange(part.start + first, part.stop - length - 1, max(length // 4, 1))
            starts.append(each[seen[each + length] == seen[each - 1]])
        every = np.concatenate(starts)
        every = every[:: math.ceil(len(every) / MOST_STARTS) or 1]
        return cls(timeline, every, lengths[every])

    @np.errstate(all="ignore")
    def errors(self, stepper: Stepper, efforts: Array) -> Array:
        """The rms error of each state. `efforts` are those between each step and the next."""
        timeline, steps = self.timeline, self.timeline.steps[self.starts]
        states, pieces = timeline.states[self.starts], math.ceil(steps.max() / LONGEST_STEP - 0.01)
        for k in range(self.lengths.max()):
            goes = k < self.lengths
            for _ in range(pieces):
                states[goes] = stepper(
                    states[goes], efforts[self.starts[goes] + k], steps[goes] / pieces
                )
        return self._rms(states)

    def coasting(self) -> Array:
        """The errors with no model: positions keep their velocities, and all else stands still."""
        timeline, states = self.timeline, self.timeline.states[self.starts]
        for k, j in timeline.pairs.items():
            states[:, k] += states[:, j] * self.lengths * timeline.steps[self.starts]
        return self._rms(states)

    def _rms(self, predicted: Array) -> Array:
        misses = predicted - self.timeline.states[self.starts + self.lengths]
        return np.asarray(
            np.nan_to_num(np.sqrt((misses**2).mean(axis=0)), nan=np.inf, posinf=np.inf)
        )
