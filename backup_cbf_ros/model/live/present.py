"""A model at the values that its live parameters have now."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.base import Model
from backup_cbf_ros.model.symbolic import SymbolicModel


@dataclass(frozen=True, eq=False, kw_only=True)
class Present(Model):
    """Its owner overwrites `values`. The `bound` of each limit stays as it was loaded."""

    loaded: Model
    general: SymbolicModel
    values: Array

    @classmethod
    def of(cls, model: Model, general: SymbolicModel, values: Array) -> Present:
        shared = {each.name: getattr(model, each.name) for each in fields(Model)}
        shared["input_limits"] = general.input_limits.follower(values)
        return cls(**shared, loaded=model, general=general, values=values)

    def derivative(self, state: Array, command: Array) -> Array:
        return self.general.derivative(np.concatenate((state, self.values)), command)[: len(state)]

    def margins(self, state: Array, command: Array) -> Array:
        return self.general.margins(np.concatenate((state, self.values)), command)
