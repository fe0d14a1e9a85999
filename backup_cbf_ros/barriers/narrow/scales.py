"""Could a feature of a function fit within one stride of the state?

This is decided from the function's operations, by intervals over every state within the limits. No
sample has to meet the feature. Where the intervals do not settle it, the answer is yes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.kernels.graph import applied, walk, with_magnitudes
from backup_cbf_ros.kernels.intervals import Interval, Unbounded, enclose
from backup_cbf_ros.model import Array, SymbolicModel

# A polynomial of a low degree cannot dip in one gap without bending in those beside it.
MAX_DEGREE = 8
# An operation whose result varies by less than this is as good as constant.
FLAT = 1e-13
# A state that no limit bounds is taken to stay within this of zero.
FAR = 1e9
# Bounds on the search: the cells that are in doubt at one time, and the halvings of a cell.
MAX_CELLS, MAX_HALVINGS = 2048, 120
# A live range is halved as if this share of it were a stride.
LIVE_GRAIN = 0.05

_POWERS = (ca.OP_POW, ca.OP_CONSTPOW)
_KINKS = (ca.OP_SQRT, ca.OP_FABS)


@dataclass(frozen=True)
class Domain:
    """Where some symbols can be, and how far each moves between two samples."""

    symbols: ca.SX
    low: Array
    high: Array
    strides: Array
    hidden: Sequence[int] = ()  # the live parameters: they never move, but may be anywhere


class _Term(NamedTuple):
    value: ca.SX
    degree: int  # as a polynomial in the symbols and the results of other operations


class _Curve(NamedTuple):
    """An operation that is not polynomial. It is slow if its `argument` changes by little."""

    code: int
    argument: ca.SX
    scale: ca.SX  # what is little: at most the distance to where the operation is singular
    result: ca.SX


def state_box(model: SymbolicModel) -> tuple[Array, Array]:
    """The bounds that limits put on single states, at any live values."""
    low, high = model.box(FAR)
    both = ca.vertcat(model.x, model.u)
    both = both[[k for k in range(both.numel()) if k not in model.hidden]]
    places = [k for k in range(len(low)) if k not in model.hidden]
    for limit in ca.vertsplit(model.constraints):
        slope = ca.jacobian(limit, both)
        if slope.nnz() != 1 or not slope.nz[0].is_constant():
            continue
        k, factor = slope.sparsity().get_col()[0], float(slope.nz[0])
        if k < len(places) and factor:
            k, at_zero = places[k], ca.substitute(limit, both, ca.SX.zeros(both.shape))
            edge = -_greatest(model, at_zero) / factor
            low[k], high[k] = (
                (max(low[k], edge), high[k]) if factor > 0 else (low[k], min(high[k], edge))
            )
    return low, high


def _greatest(model: SymbolicModel, number: ca.SX) -> float:
    """Over the live ranges."""
    live = model.live
    if not live.used_by(number):
        return float(ca.evalf(number))
    try:
        return float(
            ca.evalf(enclose(live.symbols, number, ca.SX(live.low), ca.SX(live.high)).high)
        )
    except Unbounded:
        return np.inf


def is_plain(symbols: ca.SX, functions: ca.SX) -> bool:
    """They are polynomials of a low degree, and so never narrow."""
    curves, degree = _curves(symbols, functions)
    return not curves and degree <= MAX_DEGREE


def is_narrow(
    function: ca.SX, domain: Domain, *, is_limit: bool = True, with_kinks: bool = True
) -> bool:
    """A limit may change fast where it is broken, and have a kink where it is amply kept."""
    symbols = domain.symbols
    curves, degree = _curves(symbols, with_magnitudes(symbols, function))
    curves = [curve for curve in curves if with_kinks or curve.code not in _KINKS]
    if degree > MAX_DEGREE or not curves:
        return degree > MAX_DEGREE
    try:
        is_clear = _judge(function if is_limit else None, curves, domain)
    except Unbounded:
        return True
    arguments = ca.vertcat(*(curve.argument for curve in curves))
    units, hidden = domain.strides.copy(), list(domain.hidden)
    units[hidden] = LIVE_GRAIN * (domain.high - domain.low)[hidden]
    matters = np.array(ca.which_depends(arguments, symbols, 1, False)) & (units > 0)
    units = np.where(matters, units, np.inf)
    low, high = domain.low[None], domain.high[None]
    for _ in range(MAX_HALVINGS):
        doubtful = is_clear(np.hstack((low, high)))[:, 0] == 0
        low, high = low[doubtful], high[doubtful]
        if not len(low):
            return False
        widths = (high - low) / units
        if len(low) > MAX_CELLS or widths.max(axis=1).min() < 1 / 4:
            break
        cut, middle = np.eye(len(units), dtype=bool)[widths.argmax(axis=1)], (low + high) / 2
        low, high = (
            np.vstack((low, np.where(cut, middle, low))),
            np.vstack((np.where(cut, middle, high), high)),
        )
    return True


def _curves(symbols: ca.SX, function: ca.SX) -> tuple[list[_Curve], int]:
    """The operations that are not polynomial, and the highest degree among the rest."""
    curves: list[_Curve] = []
    highest = 0

    def operate(code: int, *terms: _Term) -> _Term:
        nonlocal highest
        values, degrees = zip(*terms, strict=True)
        result = applied(code, *values)
        if code in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE):
            degree = max(degrees)
        elif code in (ca.OP_MUL, ca.OP_SQ) or (code == ca.OP_DIV and not degrees[1]):
            degree = degrees[0] + degrees[-1]
        else:
            curves.extend(_Curve(code, *pair, result) for pair in _scales(code, *values))
            degree = degrees[0] + 1 if code == ca.OP_DIV else 1
        highest = max(highest, degree)
        return _Term(result, degree)

    given = [_Term(symbol, 1) for symbol in ca.vertsplit(symbols)]
    walk(symbols, function, given, lambda number: _Term(ca.SX(number), 0), operate)
    return curves, highest


def _scales(code: int, a: ca.SX, b: ca.SX | None = None) -> list[tuple[ca.SX, ca.SX]]:
    """What must change slowly, each with the change over which the operation changes its course."""
    if code == ca.OP_DIV:
        return [(b, b)]
    if code in (ca.OP_INV, ca.OP_LOG, ca.OP_FABS):
        return [(a, a)]
    if code == ca.OP_SQRT:
        return [(a, 2 * a)]
    if code in _POWERS:
        logarithm = [(b * ca.log(ca.fabs(a)), ca.SX(1))]
        return logarithm if a.is_constant() else [*logarithm, (a, a)]
    if code == ca.OP_TAN:
        return [(a, ca.cos(a))]
    if code in (ca.OP_ASIN, ca.OP_ACOS):
        return [(a, 1 - ca.fabs(a))]
    if code == ca.OP_ATAN2 and b is not None:  # the distance to the cut
        distance = ca.fabs(b) / 2 + b / 2 + ca.fabs(a)
        return [(a, distance), (b, distance)]
    return [(a, ca.sqrt(1 + a**2) if code == ca.OP_ATAN else ca.SX(1))]


def _judge(limit: ca.SX | None, curves: list[_Curve], domain: Domain) -> Batched:
    """The corners of a cell ↦ 1 if no stride that starts in it can pass over a feature."""
    symbols, strides = domain.symbols, ca.DM(domain.strides)
    low, high = ca.SX.sym("low", symbols.numel()), ca.SX.sym("high", symbols.numel())
    reached = ca.fmax(low - strides, domain.low), ca.fmin(high + strides, domain.high)

    def within_reach(expression: ca.SX) -> Interval:
        return enclose(symbols, expression, *reached)

    _, arguments, scales, results = (ca.vertcat(*part) for part in zip(*curves, strict=True))
    changes = within_reach(ca.jacobian(arguments, symbols)).largest @ strides
    spans = within_reach(results)
    is_fast = (changes > within_reach(scales).smallest) * (spans.high - spans.low > FLAT)
    is_clear = ca.sum1(is_fast) == 0
    if limit is not None:
        near, is_smooth = within_reach(limit), ca.DM([each.code not in _KINKS for each in curves])
        is_clear += (ca.dot(is_fast, is_smooth) == 0) * (near.low > near.high - near.low)
        is_clear += enclose(symbols, limit, low, high).high < 0
    return Batched(ca.vertcat(low, high), is_clear)
