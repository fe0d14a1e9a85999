"""Walking the operations of an expression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import casadi as ca

Item = TypeVar("Item")

# A constant this small under a root is there only to keep its slope finite.
NEGLIGIBLE = 1e-90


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
