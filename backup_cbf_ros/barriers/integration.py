"""The classical Runge-Kutta method, for NumPy arrays and CasADi expressions alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

State = TypeVar("State", bound=Any)


def runge_kutta(field: Callable[[State], State], state: State, step: Any) -> State:
    """One step of ẋ = field(x). Its error falls with the fifth power of `step`."""
    k1 = field(state)
    k2 = field(state + step / 2 * k1)
    k3 = field(state + step / 2 * k2)
    k4 = field(state + step * k3)
    end: State = state + step / 6 * (k1 + 2 * (k2 + k3) + k4)
    return end
