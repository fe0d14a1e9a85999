"""The classical Runge-Kutta method, for NumPy arrays and CasADi expressions alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

State = TypeVar("State", bound=Any)


def runge_kutta(field: Callable[[State], State], state: State, step: Any) -> State:
    """One step of ẋ = field(x). Its error falls with the fifth power of `step`."""
    return _end(state, step, *_stages(field, state, step))


def runge_kutta_halves(field: Callable[[State], State], state: State, step: Any) -> list[State]:
    """The state halfway through that step, which is one order less exact, and at its end."""
    k1, k2, k3, k4 = stages = _stages(field, state, step)
    return [state + step / 24 * (5 * k1 + 4 * (k2 + k3) - k4), _end(state, step, *stages)]


def _stages(field: Callable[[State], State], state: State, step: Any) -> list[State]:
    stages = [field(state)]
    for length in (step / 2, step / 2, step):
        stages.append(field(state + length * stages[-1]))
    return stages


def _end(state: State, step: Any, k1: State, k2: State, k3: State, k4: State) -> State:
    end: State = state + step / 6 * (k1 + 2 * (k2 + k3) + k4)
    return end
