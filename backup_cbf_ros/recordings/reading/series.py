"""Samples as a file gave them, and what makes them orderly."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.turns import SPAN_SLACK

# A silence is a gap if it is longer than this many usual intervals, so that a few lost messages
# are not one,
GAP_INTERVALS = 5
# and than this many seconds, for which an ordinary computer can keep a recorder waiting.
SHORTEST_GAP = 0.05
# Times that differ by less than this many seconds are one time, rounded in two ways.
SAME_TIME = 1e-7

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Series:
    times: Array
    values: Array  # a row for each time

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Any) -> Series:
        return Series(self.times[rows], self.values[rows])

    def in_order(self) -> Series:
        """With times that rise strictly. Of the samples at one time, the last is kept."""
        ordered = self
        if (np.diff(self.times) < 0).any():
            ordered = self[np.argsort(self.times, kind="stable")]
        is_last = np.diff(ordered.times, append=math.inf) > SAME_TIME
        return ordered if is_last.all() else ordered[is_last]


@dataclass(frozen=True, eq=False)
class Take:
    """One run of the machine. The values are finite, but times may repeat, or be out of order."""

    source: str
    states: Series
    commands: Series


def usual_interval(times: Array) -> float:
    """The median of the steps forward, or infinity if there is none."""
    steps = np.diff(times)
    steps = steps[steps > SAME_TIME]
    return float(np.median(steps)) if len(steps) else math.inf


def longest_silence(times: Array) -> float:
    """That is not yet a gap."""
    return max(SHORTEST_GAP, GAP_INTERVALS * usual_interval(times)) + SAME_TIME


def unwrap(values: Array, columns: Iterable[int]) -> list[int]:
    """Add whole turns to these columns of angles, in place. Return those that needed any."""
    changed = []
    for k in columns:
        angles = values[:, k]
        may_wrap = len(angles) > 1 and np.ptp(angles) <= math.tau + SPAN_SLACK
        if may_wrap and (np.abs(np.diff(angles)) > math.pi).any():
            values[:, k] = np.unwrap(angles)
            changed.append(k)
    return changed
