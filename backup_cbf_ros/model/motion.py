"""How a model's states can move, for judging measured ones."""

from __future__ import annotations

import math

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.base import Model
from backup_cbf_ros.model.live.present import Present
from backup_cbf_ros.model.symbolic import SymbolicModel

# What a dependence is tried on: so many seeded states, and a change that is above rounding.
TRIALS = 3
ROUNDING = 1e-9


class Motion:
    """What the model's equations and limits say about each state, by its index.

    A position is a state whose derivative depends neither on an input nor on the state itself.
    With live parameters, the ranges hold for all their values, since a limit that is lowered does
    not make the machine any slower. The equations are those of the `model` as it is now.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        general = _general(model)
        limits = general.input_limits
        self._largest = np.maximum(np.abs(limits.lower), np.abs(limits.upper))
        random = np.random.default_rng(0)
        trials = random.uniform(0.1, 0.9, (TRIALS, len(general.states)))
        hidden, count = [], len(model.states)
        if isinstance(general, SymbolicModel) and (hidden := general.hidden):
            trials[:, hidden] = general.live.middle
        with np.errstate(all="ignore"):
            self.positions = tuple(k for k in _positions(general, trials) if k not in hidden)
            self.velocity_of = _velocities(general, trials, self.positions)
            self.lower, self.upper = (ends[:count] for ends in _ranges(general, trials))

    def drift(self, state: Array) -> Array:
        """ẋ under a zero command."""
        return self._model.derivative(state, np.zeros(len(self._largest)))

    def top_speed(self, state: Array, within: float, command: Array | None = None) -> Array:
        """About how fast each state could change `within` some seconds, under any command.

        An input with no limit is taken at the size of `command`, or else as unlimited.
        """
        is_limited = np.isfinite(self._largest)
        largest = np.where(is_limited, self._largest, 1.0 if command is None else np.abs(command))
        drift = self.drift(state)
        speed, is_free = np.abs(drift), np.zeros(len(state), bool)
        for push, has_limit in zip(np.diag(largest), is_limited, strict=True):
            effect = np.abs(self._model.derivative(state, push) - drift)
            speed = speed + effect
            is_free |= (effect > 0) & (command is None and not has_limit)
        # The inputs move a position only through its velocity.
        later = self.drift(state + np.minimum(within * speed, self.upper - self.lower))
        return np.where(is_free, math.inf, np.fmax(speed, np.abs(later - drift)))


def _general(model: Model) -> Model:
    if isinstance(model, Present):
        return model.general
    return model.changing.general if isinstance(model, SymbolicModel) and model.changing else model


def _positions(model: Model, trials: Array) -> tuple[int, ...]:
    rest, push = np.zeros(len(model.inputs)), np.linspace(0.3, 0.7, len(model.inputs))
    is_position = np.ones(len(model.states), bool)
    for state in trials:
        drift = model.derivative(state, rest)
        is_position &= np.abs(model.derivative(state, push) - drift) <= ROUNDING
        for k in np.flatnonzero(is_position):
            moved = state.copy()
            moved[k] /= 2
            is_position[k] = abs(model.derivative(moved, rest)[k] - drift[k]) <= ROUNDING
    return tuple(np.flatnonzero(is_position).tolist())


def _velocities(model: Model, trials: Array, positions: tuple[int, ...]) -> dict[int, int]:
    """For each position whose derivative is a state, that state."""
    drifts = np.array([model.derivative(x, np.zeros(len(model.inputs))) for x in trials])
    return {
        k: int(j)
        for k in positions
        for j in np.flatnonzero((np.abs(trials - drifts[:, [k]]) <= ROUNDING).all(axis=0))
    }


def _ranges(model: Model, trials: Array) -> tuple[Array, Array]:
    """The bounds that a limit puts on a state by itself, or else those of `region`."""
    lower, upper = np.full((2, len(model.states)), [[-math.inf], [math.inf]])
    margins = np.array([model.margins(x, np.zeros(len(model.inputs))) for x in trials])
    for limit, margin in zip(model.limits, margins.T, strict=True):
        is_it = (np.abs(trials.T - limit.value(margin)) <= ROUNDING).all(axis=1)
        if limit.is_upper:
            upper[is_it] = np.minimum(upper[is_it], limit.bound)
        else:
            lower[is_it] = np.maximum(lower[is_it], limit.bound)
    if isinstance(model, SymbolicModel) and model.live:
        lower, upper = _widest(model, trials)
    for k, name in enumerate(model.states):
        if name in model.region and math.isinf(upper[k] - lower[k]):
            lower[k], upper[k] = model.region[name]
    return lower, upper


def _widest(model: SymbolicModel, trials: Array) -> tuple[Array, Array]:
    """Over the live ranges. A limit bounds a state if their sum or difference never changes."""
    boxes, states, rest = [], trials.copy(), np.zeros(len(model.inputs))
    for values in model.live.trials():
        states[:, model.hidden] = values
        margins = np.array([model.margins(x, rest) for x in states])[:, :, None]
        for sign in (-1, 1):
            ends = margins + sign * states[:, None]
            is_it = (np.ptp(ends, axis=0) <= ROUNDING) & (np.ptp(margins, axis=0) > ROUNDING)
            boxes.append(np.where(is_it, ends[0], math.inf).min(axis=0))
    return -np.max(boxes[::2], axis=0), np.max(boxes[1::2], axis=0)
