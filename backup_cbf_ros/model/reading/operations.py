"""The operators and functions of an expression, on numbers and on CasADi symbols."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import TypeAlias

import casadi as ca

# Constants stay floats, so that a bad one is found here and not as a NaN in some later tick.
Value: TypeAlias = "float | ca.SX"

# The slope of sqrt is infinite at 0, so the derivative of a norm such as sqrt(x**2 + y**2) would
# be 0/0 there. With this added it is 0. The root moves by 1e-50 at most, and its third derivative
# still fits in a double.
ROOT_OFFSET = 1e-100

CONSTANTS = {"pi": math.pi, "π": math.pi}
# Name, and number of arguments. `math` and CasADi both use these names.
FUNCTIONS = {
    "sin": 1,
    "cos": 1,
    "tan": 1,
    "asin": 1,
    "acos": 1,
    "atan": 1,
    "atan2": 2,
    "sinh": 1,
    "cosh": 1,
    "tanh": 1,
    "exp": 1,
    "log": 1,
    "sqrt": 1,
}
_OPERATORS: dict[str, Callable[..., Value]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negate": operator.neg,
}
_TOO_LARGE = "is too large for a floating-point number"


class Undefined(ArithmeticError):
    """An operation has no finite, real result. The message completes "The expression ..."."""


def apply(name: str, *arguments: Value) -> Value:
    """The result of an operator or a function: a finite float wherever it is constant."""
    if name == "/" and isinstance(arguments[1], float) and arguments[1] == 0:
        raise Undefined("divides by zero")
    if all(isinstance(argument, float) for argument in arguments):
        result = _on_numbers(name, arguments)
    else:
        result = _on_symbols(name, arguments)
        if not result.is_constant():  # CasADi folds 0 * x and x - x
            return result
    if not math.isfinite(result := float(result)):
        raise Undefined(_TOO_LARGE)
    return result


def _on_numbers(name: str, arguments: tuple[Value, ...]) -> float:
    function = _OPERATORS.get(name) or getattr(math, "pow" if name == "**" else name)
    try:
        return function(*arguments)
    except OverflowError:
        raise Undefined(_TOO_LARGE) from None
    except ValueError:
        raise Undefined("has no real value") from None


def _on_symbols(name: str, arguments: tuple[Value, ...]) -> ca.SX:
    if name == "sqrt":
        return ca.sqrt(arguments[0] + ROOT_OFFSET)
    if name != "**":
        return (_OPERATORS.get(name) or getattr(ca, name))(*arguments)
    base, exponent = arguments
    if isinstance(base, float) and base <= 0:
        raise Undefined("has no real derivative, since its base is not positive")
    if isinstance(exponent, float) and exponent == 0.5:
        return _on_symbols("sqrt", (base,))
    return ca.power(base, exponent)
