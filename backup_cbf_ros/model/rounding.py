"""Values for messages to advise: short to type, and rounded to the side on which they work."""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, Context

DIGITS = 2


def round_down(value: float) -> float:
    return float(Context(DIGITS, ROUND_FLOOR).create_decimal(repr(float(value))))


def round_up(value: float) -> float:
    return float(Context(DIGITS, ROUND_CEILING).create_decimal(repr(float(value))))
