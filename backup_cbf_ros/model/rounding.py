"""Values for messages to advise: short to type, and rounded to the side on which they work."""

from __future__ import annotations

from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from backup_cbf_ros.barriers.margins import Timing

DIGITS = 2
# The rates that are tried, in Hz, up to the highest that the node takes. Their periods are short.
RATES = (*(digit * 10**power for power in range(5) for digit in (1, 2, 5)), 100_000)


def round_down(value: float) -> float:
    return float(Context(DIGITS, ROUND_FLOOR).create_decimal(repr(float(value))))


def round_up(value: float) -> float:
    return float(Context(DIGITS, ROUND_CEILING).create_decimal(repr(float(value))))


def higher_rate(timing: Timing, works: Callable[[Timing], bool]) -> str | None:
    """The lowest rate that `works`, as "500 Hz (period 0.002 s)", or None if none does.

    The lateness shrinks to one period, which is the node's default.
    """
    for rate in RATES:
        faster = Timing(1 / rate, 1 / rate if timing.lateness else 0.0)
        if faster.period <= timing.period and works(faster):
            late = f", lateness at most {faster.lateness:g} s" if faster.lateness else ""
            return f"{rate} Hz (period {faster.period:g} s{late})"
    return None
