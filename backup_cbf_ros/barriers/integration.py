"""The classical Runge-Kutta method, for NumPy arrays and CasADi expressions alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

State = TypeVar("State", bound=Any)


def runge_kutta(field: Callable[[State], State], state: State, step: Any) -> State:
    """One step of ẋ = field(x). Its error falls with the fifth power of `step`."""
    first, inner, last = _stages(field, state, step)
    end: State = state + step / 6 * (first + 2 * inner + last)
    return end


def runge_kutta_with_middle(
    field: Callable[[State], State], state: State, step: float
) -> tuple[State, State]:
    """The state halfway through the step, one order less exact, and the state at its end."""
    first, inner, last = _stages(field, state, step)
    middle = state + step / 24 * (5 * first + 4 * inner - last)
    return middle, state + step / 6 * (first + 2 * inner + last)


def _stages(field: Callable[[State], State], state: State, step: Any) -> tuple[Any, Any, Any]:
    """The slope at the start, the sum of two in the middle, and one at the end."""
    k1 = field(state)
    k2 = field(state + step / 2 * k1)
    k3 = field(state + step / 2 * k2)
    return k1, k2 + k3, field(state + step * k3)
