"""Walking the operations of an expression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import casadi as ca
import numpy as np

Item = TypeVar("Item")

# A constant this small under a root is there only to keep its slope finite.
NEGLIGIBLE = 1e-90
# What rounding may leave of a slope that cancels, and at how many random points that is tried.
CANCELLED, TRIALS = 1e-11, 8

_POLYNOMIAL = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_MUL, ca.OP_SQ)


def walk(
    symbols: ca.SX,
    expression: ca.SX,
    given: Sequence[Item],
    constant: Callable[[float], Item],
    operate: Callable[..., Item],
) -> list[Item]:
    """Each entry of `expression`, worked out in other terms, from an item `given` for each symbol.

    `operate` takes CasADi's code for an operation, and then the items of its arguments.
    """
    function = ca.Function("walked", [symbols], [ca.densify(expression)], {"cse": True})
    work: dict[int, Item] = {}
    found: list[Any] = [None] * expression.numel()
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_OUTPUT:
            found[targets[1]] = work[sources[0]]
        elif code == ca.OP_INPUT:
            work[targets[0]] = given[sources[1]]
        elif code == ca.OP_CONST:
            work[targets[0]] = constant(function.instruction_constant(k))
        else:
            work[targets[0]] = operate(code, *(work[source] for source in sources))
    return found


def applied(code: int, *arguments: ca.SX) -> ca.SX:
    return (ca.SX.unary if len(arguments) == 1 else ca.SX.binary)(code, *arguments)


def with_magnitudes(symbols: ca.SX, expression: ca.SX) -> ca.SX:
    """A column with |a| for each sqrt(a²). Its slope is then ±1, and not a ratio of two ranges."""

    def operate(code: int, *arguments: ca.SX) -> ca.SX:
        inner = arguments[0]
        if code == ca.OP_SQRT and inner.is_op(ca.OP_ADD):
            for square, rest in ((inner.dep(0), inner.dep(1)), (inner.dep(1), inner.dep(0))):
                if square.is_op(ca.OP_SQ) and rest.is_constant() and 0 <= float(rest) < NEGLIGIBLE:
                    return ca.fabs(square.dep(0))
        return applied(code, *arguments)

    return ca.vertcat(*walk(symbols, expression, ca.vertsplit(symbols), ca.SX, operate))


def without_cancelled(symbols: ca.SX, expression: ca.SX) -> ca.SX:
    """A column with 0 for each term that cancels, as friction does that a controller makes up for.

    Each result that is not polynomial is given a random value, to see if anything depends on it.
    """
    free: list[ca.SX] = []

    def rebuilt(replace: Callable[[ca.SX], ca.SX]) -> ca.SX:
        def operate(code: int, *arguments: ca.SX) -> ca.SX:
            is_plain = code in _POLYNOMIAL or (code == ca.OP_DIV and arguments[1].is_constant())
            return applied(code, *arguments) if is_plain else replace(applied(code, *arguments))

        return ca.vertcat(*walk(symbols, expression, ca.vertsplit(symbols), ca.SX, operate))

    def freed(_: ca.SX) -> ca.SX:
        free.append(ca.SX.sym("free"))
        return free[-1]

    opened, every = rebuilt(freed), ca.vertcat(*free, symbols)
    slopes = ca.Function("slopes", [every], [ca.sum1(ca.fabs(ca.jacobian(opened, every))).T])
    points = np.random.default_rng(0).normal(size=(every.numel(), TRIALS))
    sizes = np.array(ca.densify(slopes.map(TRIALS)(points))).max(axis=1)
    # One that only feeds another such result must stay.
    inner = np.diff(ca.jacobian_sparsity(opened, every).colind()) == 0
    is_kept = iter(inner | (sizes > CANCELLED * sizes.max()))
    return rebuilt(lambda result: result if next(is_kept) else ca.SX(0))
