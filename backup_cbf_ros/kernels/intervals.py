"""Interval arithmetic: bounds on an expression over a box, as expressions in the box's corners.

They hold to within rounding, which is not directed. An end is never infinite or NaN: where nothing
is known it is ±HUGE.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import casadi as ca

from backup_cbf_ros.kernels.graph import walk

# Stands for infinity. Zero times this is zero, and sums of it do not overflow.
HUGE = 1e300


class Interval(NamedTuple):
    low: ca.SX
    high: ca.SX
    # Not zero if the box may hold a pole, a jump, or a point outside a function's domain.
    breaks: ca.SX = ca.SX(0)

    @property
    def largest(self) -> ca.SX:
        """Of the magnitudes."""
        return ca.fmax(-self.low, self.high)

    @property
    def smallest(self) -> ca.SX:
        return ca.fmax(ca.fmax(self.low, -self.high), 0)


class Unbounded(ValueError):
    """An expression has an operation for which there is no rule."""


def enclose(symbols: ca.SX, expression: ca.SX, low: ca.SX, high: ca.SX) -> Interval:
    """Bounds on each entry of `expression`, for all `symbols` between `low` and `high`."""
    box = [Interval(low[k], high[k]) for k in range(symbols.numel())]
    entries = walk(symbols, expression, box, _point, _operate)
    parts = ([entry[k] for entry in entries] for k in range(len(Interval._fields)))
    return Interval(*(ca.reshape(ca.vertcat(ca.SX(), *part), expression.shape) for part in parts))


def hull(*points: ca.SX) -> Interval:
    return Interval(reduce(ca.fmin, points), reduce(ca.fmax, points))


def _point(value: float) -> Interval:
    if math.isnan(value):
        return Interval(ca.SX(-HUGE), ca.SX(HUGE), ca.SX(1))
    end = ca.SX(min(max(value, -HUGE), HUGE))
    return Interval(end, end)


def _operate(code: int, *arguments: Interval) -> Interval:
    if code not in _RULES:
        name = next(name for name in dir(ca) if name[:3] == "OP_" and getattr(ca, name) == code)
        raise Unbounded(name[3:].lower())
    result = _RULES[code](*arguments)
    return result._replace(breaks=sum((each.breaks for each in arguments), result.breaks))


def _number(a: Interval) -> float | None:
    is_fixed = a.low.is_constant() and a.high.is_constant() and float(a.low) == float(a.high)
    return float(a.low) if is_fixed else None


def _capped(a: Interval) -> Interval:
    low, high = (ca.fmin(ca.fmax(end, -HUGE), HUGE) for end in a[:2])
    return Interval(low, high, a.breaks)


def _unless(breaks: ca.SX, a: Interval) -> Interval:
    return Interval(ca.if_else(breaks, -HUGE, a.low), ca.if_else(breaks, HUGE, a.high), breaks)


def _rising(function: Callable[[ca.SX], ca.SX], a: Interval) -> Interval:
    return Interval(function(a.low), function(a.high))


def _negative(a: Interval) -> Interval:
    return Interval(-a.high, -a.low)


def _sum(a: Interval, b: Interval) -> Interval:
    return Interval(a.low + b.low, a.high + b.high)


def _product(a: Interval, b: Interval) -> Interval:
    for one, other in ((a, b), (b, a)):
        if (factor := _number(one)) is not None:
            scaled = _rising(
                partial(ca.times, abs(factor)), _negative(other) if factor < 0 else other
            )
            return scaled if abs(factor) <= 1 else _capped(scaled)
    return _capped(hull(*(p * q for p in a[:2] for q in b[:2])))


def _inverse(a: Interval) -> Interval:
    if divisor := _number(a):
        return _point(1 / divisor)
    return _unless(a.smallest <= 0, _capped(Interval(1 / a.high, 1 / a.low)))


def _magnitude(a: Interval) -> Interval:
    return Interval(a.smallest, a.largest)


def _square(a: Interval) -> Interval:
    return _rising(lambda end: ca.fmin(end**2, HUGE), _magnitude(a))


def _exp(a: Interval) -> Interval:
    return _rising(lambda end: ca.fmin(ca.exp(end), HUGE), a)


def _log(a: Interval) -> Interval:
    return _unless(a.low <= 0, _rising(ca.log, a))


def _power(base: Interval, exponent: Interval) -> Interval:
    if (fixed := _number(exponent)) is None:
        logarithm = _log(base)
        return _unless(logarithm.breaks, _exp(_product(exponent, logarithm)))
    size = abs(fixed)
    result = _capped(_rising(lambda end: end**size, base if size % 2 else _magnitude(base)))
    result = _inverse(result) if fixed < 0 else result
    return _unless(ca.logic_or(base.low < 0, result.breaks), result) if size % 1 else result


def _holds(a: Interval, phase: float, period: float) -> ca.SX:
    """Does `a` hold `phase`, give or take some periods?"""
    return ca.ceil((a.low - phase) / period) <= (a.high - phase) / period


def _wave(function: Callable[[ca.SX], ca.SX], crest: float, a: Interval) -> Interval:
    ends = hull(function(a.low), function(a.high))
    return Interval(
        ca.if_else(_holds(a, crest + math.pi, math.tau), -1, ends.low),
        ca.if_else(_holds(a, crest, math.tau), 1, ends.high),
    )


def _angle(y: Interval, x: Interval) -> Interval:
    """Away from the cut along the negative x axis, the extremes are at corners."""
    corners = hull(*(ca.atan2(p, q) for p in y[:2] for q in x[:2]))
    cut = ca.logic_and(x.low <= 0, y.smallest <= 0)
    return Interval(
        ca.if_else(cut, -math.pi, corners.low), ca.if_else(cut, math.pi, corners.high), cut
    )


def _sign(a: Interval) -> Interval:
    return _rising(ca.sign, a)._replace(breaks=a.smallest <= 0)


_RULES: dict[int, Callable[..., Interval]] = {
    ca.OP_ADD: _sum,
    ca.OP_SUB: lambda a, b: _sum(a, _negative(b)),
    ca.OP_NEG: _negative,
    ca.OP_MUL: _product,
    ca.OP_TWICE: lambda a: _product(_point(2), a),
    ca.OP_DIV: lambda a, b: _product(a, inverse := _inverse(b))._replace(breaks=inverse.breaks),
    ca.OP_INV: _inverse,
    ca.OP_SQ: _square,
    ca.OP_SQRT: lambda a: _unless(a.low < 0, _rising(ca.sqrt, a)),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_EXP: _exp,
    ca.OP_LOG: _log,
    ca.OP_SIN: partial(_wave, ca.sin, math.pi / 2),
    ca.OP_COS: partial(_wave, ca.cos, 0.0),
    ca.OP_TAN: lambda a: _unless(_holds(a, math.pi / 2, math.pi), _rising(ca.tan, a)),
    ca.OP_ASIN: lambda a: _unless(a.largest > 1, _rising(ca.asin, a)),
    ca.OP_ACOS: lambda a: _unless(a.largest > 1, Interval(ca.acos(a.high), ca.acos(a.low))),
    ca.OP_ATAN: partial(_rising, ca.atan),
    ca.OP_ATAN2: _angle,
    ca.OP_SINH: lambda a: _capped(_rising(ca.sinh, a)),
    ca.OP_COSH: lambda a: _capped(_rising(ca.cosh, _magnitude(a))),
    ca.OP_TANH: partial(_rising, ca.tanh),
    ca.OP_FABS: _magnitude,
    ca.OP_SIGN: _sign,
}
