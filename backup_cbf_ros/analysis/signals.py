"""Desired commands that put a filter to the test, for any model."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.base import Model

# The desired command, from the time since the start and the state (None until one is known).
Signal = Callable[[float, Array | None], Array]

# The other signals ignore their second argument.
READ_THE_STATE = ("pump",)
# Hostile commands ask for this multiple of the input limits.
OVERDRIVE = 1.5
# The size that stands in for a limit that an input does not have.
UNBOUNDED = 10.0
# A scenario's duration is the one time scale that every model has, so signals divide that.
BANGS_PER_SCENARIO = 8
DRAWS_PER_SCENARIO = 50
# Each further input switches this much more slowly. It is irrational, so no two stay in step.
DETUNING = 2**0.5 - 1


def make_signal(name: str, model: Model, seed: int = 0) -> Signal:
    """The signal called `name`. Its value depends on its arguments alone, not on earlier calls.

    Raises ValueError for an unknown name or a negative seed.
    """
    if name not in _MAKERS:
        raise ValueError(f"there is no signal {name!r}: choose from {', '.join(_MAKERS)}")
    if seed < 0:
        raise ValueError(f"the seed must not be negative, but is {seed}")
    return _MAKERS[name](model, seed)


def hostile_range(model: Model) -> tuple[Array, Array]:
    """A command below the lower limit of every input, and one above the upper."""
    lower, upper = model.input_limits.lower, model.input_limits.upper
    known = np.nan_to_num([lower, upper], posinf=0.0, neginf=0.0)
    reach = np.maximum(2 * np.abs(known).max(axis=0), UNBOUNDED)
    lower = np.where(np.isfinite(lower), lower, -reach)
    upper = np.where(np.isfinite(upper), upper, reach)
    # Scaling about zero would not take a limit such as `0 <= thrust` outward.
    origin = np.where((lower < 0) & (upper > 0), 0.0, (lower + upper) / 2)
    return origin + OVERDRIVE * (lower - origin), origin + OVERDRIVE * (upper - origin)


def _constant(command: Array) -> Signal:
    return lambda time, state: command.copy()


def _bang_bang(model: Model, seed: int) -> Signal:
    low, high = hostile_range(model)
    hold = model.scenario.duration / BANGS_PER_SCENARIO * (1 + DETUNING * np.arange(len(low)))
    return lambda time, state: np.where(time // hold % 2 == 0, high, low)


def _pump(model: Model, seed: int) -> Signal:
    """Maximise d|x|²/dt, by the sign of g(x)ᵀx. A single joint is pushed the way it moves."""
    low, high = hostile_range(model)
    units = np.eye(len(low))

    def signal(time: float, state: Array | None) -> Array:
        if state is None:
            return high.copy()
        drift = model.derivative(state, np.zeros(len(low)))
        gains = np.array([(model.derivative(state, unit) - drift) @ state for unit in units])
        return np.where(gains < 0, low, high)

    return signal


def _random(model: Model, seed: int) -> Signal:
    low, high = hostile_range(model)
    hold = model.scenario.duration / DRAWS_PER_SCENARIO
    return lambda time, state: np.random.default_rng([seed, int(time / hold)]).uniform(low, high)


_MAKERS: dict[str, Callable[[Model, int], Signal]] = {
    "zero": lambda model, seed: _constant(np.zeros(len(model.inputs))),
    "push": lambda model, seed: _constant(hostile_range(model)[1]),
    "pull": lambda model, seed: _constant(hostile_range(model)[0]),
    "bang_bang": _bang_bang,
    "pump": _pump,
    "random": _random,
}
