"""What the searches and the figures ask of one backup."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from backup_cbf_ros.analysis.findings import named
from backup_cbf_ros.model import Array, Model

# A central difference over this share of a state's size balances truncation against rounding.
DIFFERENCE_STEP = 6e-6


class BackupSystem(ABC):
    """A model under one backup controller.

    Every method takes one state per row, and returns a new array with one row per state. Outside
    a function's domain the answer is NaN, never an exception. The methods that are not abstract
    may be replaced by faster or exact ones.
    """

    # How many states a search draws at a time. This suits a model that is evaluated in a loop.
    samples: ClassVar[int] = 2048
    most_points: ClassVar[int]  # that a model file of this kind may ask for

    def __init__(self, model: Model, face_texts: tuple[str, ...], horizon: float, points: int):
        self.model, self.face_texts, self.horizon, self.points = model, face_texts, horizon, points

    @abstractmethod
    def commands(self, states: Array) -> Array:
        """k_b(x)."""

    @abstractmethod
    def faces(self, states: Array) -> Array:
        """h_b(x), in the order of `face_texts`: all >= 0 in the backup set."""

    @abstractmethod
    def advance(self, states: Array, duration: float) -> Array:
        """φ(duration, x), for a duration of at most the spacing of the flow points."""

    def constraints(self, states: Array) -> Array:
        """h_j(x) = H_j(x, k_b(x)), in the order of the model's limits."""
        pairs = zip(states, self.commands(states), strict=True)
        margins = [self.model.margins(state, command) for state, command in pairs]
        return np.reshape(margins, (len(states), len(self.model.limits)))

    def field(self, states: Array) -> Array:
        """f(x) + g(x) k_b(x)."""
        pairs = zip(states, self.commands(states), strict=True)
        return np.reshape([self.model.derivative(*pair) for pair in pairs], states.shape)

    def breach_hint(self, state: Array, j: int) -> str:
        """What to do about a state of the backup set that breaks limit `j`."""
        limit = self.model.limits[j]
        if not limit.uses_input:
            return f"Shrink the set there until it keeps the limit on {limit.quantity}."
        command = named(self.model, self.commands(state[None])[0], inputs=True)
        return f"The controller asks for {command} there. Make it gentler, or shrink the set."

    def face_slopes(self, states: Array) -> Array:
        """∇h_b(x), indexed by row, face and state."""
        return differences(self.faces, states, DIFFERENCE_STEP * (1 + np.abs(states)))


def differences(function: Callable[[Array], Array], states: Array, steps: Array) -> Array:
    """The Jacobian at each row. It is one-sided where the function's domain ends within a step."""
    count, size = states.shape
    steps = np.broadcast_to(steps, states.shape)[:, :, None]
    shifts = steps * np.eye(size)
    points = states[:, None] + np.concatenate((np.zeros((count, 1, size)), shifts, -shifts), axis=1)
    values = function(points.reshape(-1, size))
    values = values.reshape(count, 1 + 2 * size, values.shape[1])
    ahead = (values[:, 1 : 1 + size] - values[:, :1]) / steps
    behind = (values[:, :1] - values[:, 1 + size :]) / steps
    ahead, behind = (np.where(np.isfinite(a), a, b) for a, b in ((ahead, behind), (behind, ahead)))
    return ((ahead + behind) / 2).transpose(0, 2, 1)
