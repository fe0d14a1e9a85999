"""A model's equations and limits as numeric functions, and the ranges of its variables."""

from __future__ import annotations

import casadi as ca
import numpy as np

from backup_cbf_ros.analysis.design.terms import Term
from backup_cbf_ros.analysis.search.flows import Mask
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model import Array, SymbolicModel
from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.model.reading.equations import Wording

# A limit is looked for at these distances, which are 2% apart.
DISTANCES = np.geomspace(1e-6, 1e7, 1512)


class Machine:
    """A point is a state followed by a command. `low` and `high` may be infinite."""

    def __init__(self, model: SymbolicModel, wording: Wording):
        self.model, self.wording, self.size = model, wording, len(model.states)
        self.symbols = ca.vertcat(model.x, model.u)
        self.states = [Term(name, model.x[k]) for k, name in enumerate(model.states)]
        self.rates = Batched(self.symbols, model.dynamics)
        self.margins = Batched(self.symbols, model.constraints)
        self._slopes = Batched(self.symbols, ca.jacobian(model.dynamics, self.symbols).T)
        self.on_states = np.array([not limit.uses_input for limit in model.limits])
        self.on_inputs = np.array([not limit.uses_state for limit in model.limits])
        motion = Motion(model)
        self.low = np.concatenate((motion.lower, model.input_limits.lower))
        self.high = np.concatenate((motion.upper, model.input_limits.upper))
        is_bounded = np.isfinite(self.high - self.low)
        ends = np.abs(np.nan_to_num([self.low, self.high], posinf=0, neginf=0)).max(axis=0)
        # A first idea of each variable's size, before it is known where the machine rests.
        self.units = np.where(is_bounded, (self.high - self.low) / 2, np.maximum(ends, 1))
        inward = np.clip(0.0, self.low + self.units / 2, self.high - self.units / 2)
        self.middle = np.where(is_bounded, (self.low + self.high) / 2, inward)
        if not model.input_limits.is_box:
            self.middle[self.size :] = model.input_limits.center

    def slopes(self, point: Array) -> Array:
        """∂ẋ/∂(x, u), in `units`."""
        slopes = self._slopes(point[None]).reshape(self.size, -1)
        return np.asarray(slopes * self.units / self.units[: self.size, None])

    def allowed_along(self, point: Array, k: int, sign: float, limits: Mask) -> Mask:
        """Do these `limits` hold at each of `DISTANCES` from `point`, along variable `k`?"""
        points = np.tile(point, (len(DISTANCES), 1))
        points[:, k] += sign * DISTANCES
        return np.asarray((self.margins(points)[:, limits] >= 0).all(axis=1))

    def clearance(self, point: Array, k: int) -> float:
        """How far variable `k` is from the nearest limit of its kind that it does not touch."""
        limits = self.on_states if k < self.size else self.on_inputs
        ways = (self.allowed_along(point, k, sign, limits) for sign in (-1, 1))
        found = [DISTANCES[way.argmin() - 1] for way in ways if way[0] and not way.all()]
        return float(min(found, default=np.inf))
