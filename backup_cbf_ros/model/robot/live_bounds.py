"""A bound of a robot's limit that follows live parameters."""

from __future__ import annotations

import casadi as ca

from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry


class LiveBound(float):
    """As a number it is the widest over the ranges, which is what sampling and scales need.

    Whatever keeps the limit must use `now`.
    """

    tightest: float
    expression: ca.SX

    def __new__(cls, widest: float, tightest: float, expression: ca.SX) -> LiveBound:
        bound = super().__new__(cls, widest)
        bound.tightest, bound.expression = tightest, expression
        return bound

    def __neg__(self) -> float:
        return moved(self, factor=-1.0)


def now(bound: float) -> float | ca.SX:
    return bound.expression if isinstance(bound, LiveBound) else bound


def tightest(bound: float) -> float:
    return bound.tightest if isinstance(bound, LiveBound) else bound


def spelled(bound: float) -> str:
    return "its live bound" if isinstance(bound, LiveBound) else f"{bound:.6g}"


def moved(bound: float, shift: float = 0.0, factor: float = 1.0) -> float:
    """`bound` · `factor` + `shift`. Plain arithmetic would lose its expression."""
    if isinstance(bound, LiveBound):
        parts = float(bound), bound.tightest, bound.expression
        return LiveBound(*(each * factor + shift for each in parts))
    return bound * factor + shift


def over_ranges(value: float | ca.SX, live: Live, *, is_upper: bool) -> float:
    if isinstance(value, float):
        return value
    ends = sorted(live.at_extremes(value), reverse=is_upper)
    return LiveBound(ends[0], ends[-1], value)


def read_bound(entry: Entry, constants: Constants, *, is_upper: bool) -> float:
    return over_ranges(constants.live_number(entry), constants.live, is_upper=is_upper)


def read_size(entry: Entry, constants: Constants) -> float:
    """An upper bound that is above 0."""
    constants.at_first().positive(entry)
    if not tightest(size := read_bound(entry, constants, is_upper=True)) > 0:
        raise entry.error(
            f"expected a number above 0, but 'live' lets it fall to {tightest(size):g}. Narrow "
            "that range."
        )
    return size


def read_interval(entry: Entry, constants: Constants) -> tuple[float, float]:
    constants.at_first().interval(entry)
    first, second = entry.items()
    low = read_bound(first, constants, is_upper=False)
    high = read_bound(second, constants, is_upper=True)
    if not min(constants.at_extremes(now(high) - now(low))) > 0:
        raise entry.error("'live' lets the low end reach the high one. Narrow those ranges.")
    return low, high
