"""Puts a state together from messages that each hold some of its joints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.joint_fields import Places
from backup_cbf_ros.recordings.reading.series import (
    SAME_TIME,
    Mask,
    Series,
    longest_silence,
    unwrap,
)

# A second publisher's zeros are known by coming this often,
FEWEST_STRAYS = 3
# after a reading this far from zero, from where no machine gets there in one message.
FAR_FROM_ZERO = 0.05


def stray_zeros(values: Array) -> Mask:
    """Which rows are the zeros of a second publisher."""
    is_zero = np.count_nonzero(values, axis=1) == 0
    falls = is_zero[1:] & (np.abs(values[:-1]).max(axis=1) > FAR_FROM_ZERO)
    return is_zero & (falls.sum() >= FEWEST_STRAYS)


def join(parts: Mapping[Places, Series], width: int, wrapping: Sequence[int]) -> Series:
    """At the times of the value that comes least often, where no other is in a gap."""
    columns = [_column(parts, k) for k in range(width)]
    for k in wrapping:  # or a wrap would be interpolated
        unwrap(columns[k].values, [0])
    times = min(columns, key=len).times
    for column in columns:
        times = times[_covered(times, column.times)]
    values = [np.interp(times, column.times, column.values[:, 0]) for column in columns]
    return Series(times, np.column_stack(values))


def _column(parts: Mapping[Places, Series], k: int) -> Series:
    holders = [(places.index(k), part) for places, part in parts.items() if k in places]
    times = np.concatenate([part.times for _, part in holders])
    values = np.concatenate([part.values[:, [place]] for place, part in holders])
    return Series(times, values).in_order()


def _covered(times: Array, known: Array) -> Mask:
    before = np.searchsorted(known, times + SAME_TIME, "right") - 1
    is_bridged = np.diff(known, append=np.inf) < min(longest_silence(known), np.finfo(float).max)
    return (before >= 0) & (is_bridged[before] | (times - known[before] <= SAME_TIME))
