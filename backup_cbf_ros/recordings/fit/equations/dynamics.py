"""A model's dynamics as a function of the parameters that may be fitted."""

from __future__ import annotations

from collections.abc import Collection

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model import SymbolicModel
from backup_cbf_ros.model.errors import quote, suggest
from backup_cbf_ros.recordings.fit.identified import (
    Stepper,
)


class Equations:
    """The dynamics by rows of samples, in the parameters `names`."""

    def __init__(self, model: SymbolicModel, kept: Collection[str]):
        assert model.parametric is not None
        parametric = model.parametric()
        for name in kept:
            if name not in model.parameters:
                advice = suggest(name, model.parameters)
                raise ValueError(f"there is no parameter {quote(name)} to keep. {advice}")
        free = {
            name: symbol
            for name, symbol in parametric.symbols.items()
            if name not in kept and ca.depends_on(parametric.dynamics, symbol)
        }
        self.names, self.stated = list(free), np.array([model.parameters[name] for name in free])
        self.in_limits = [
            name for name in free if ca.depends_on(parametric.constraints, free[name])
        ]
        others = [name for name in parametric.symbols if name not in free]
        field = ca.substitute(
            ca.SX(parametric.dynamics),
            ca.vertcat(ca.SX(0, 1), *(parametric.symbols[name] for name in others)),
            ca.SX(ca.DM([model.parameters[name] for name in others])),
        )
        unknown = ca.vertcat(ca.SX(0, 1), *free.values())
        given = ca.vertcat(model.x, model.u, unknown)
        self._field = Batched(given, field)
        self._slopes = Batched(given, ca.jacobian(field, unknown).T) if free else None

    def rates(self, states: Array, efforts: Array, values: Array) -> Array:
        return self._field(np.hstack((states, efforts, np.tile(values, (len(states), 1)))))

    def slopes(self, states: Array, efforts: Array, values: Array) -> Array:
        """By sample, state and parameter."""
        if self._slopes is None:
            return np.zeros((*states.shape, 0))
        found = self._slopes(np.hstack((states, efforts, np.tile(values, (len(states), 1)))))
        return found.reshape(*states.shape, len(values))

    def stepper(self, values: Array) -> Stepper:
        def step(states: Array, efforts: Array, steps: Array) -> Array:
            k1 = steps[:, None] * self.rates(states, efforts, values)
            k2 = steps[:, None] * self.rates(states + k1 / 2, efforts, values)
            k3 = steps[:, None] * self.rates(states + k2 / 2, efforts, values)
            k4 = steps[:, None] * self.rates(states + k3, efforts, values)
            return states + (k1 + 2 * (k2 + k3) + k4) / 6

        return step
