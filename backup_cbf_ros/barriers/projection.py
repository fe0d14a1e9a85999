"""The paper's construction: the limits projected along a backup controller and its flow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.flow import Flow
from backup_cbf_ros.model import Array, Backup, SymbolicModel


@dataclass(frozen=True, eq=False)
class Projection:
    """A model seen along one backup controller."""

    model: SymbolicModel
    backup: Backup
    constraints: ca.SX  # the H_j to be kept along the flow, as in `model.kept`

    def along(self, expression: ca.SX) -> ca.SX:
        """`expression` with u = k_b(x)."""
        return ca.substitute(expression, self.model.u, self.backup.controller)

    @property
    def times(self) -> Array:
        """The flow points that the model file asks for."""
        even, opening = np.linspace(0, self.backup.horizon, self.backup.points), self.backup.opening
        return np.append(opening, even[even > opening[-1]]) if opening else even

    @cached_property
    def field(self) -> ca.SX:
        """f(x) + g(x) k_b(x)  (eq:f_b)."""
        known = self.backup.flow
        return self.along(self.model.dynamics) if known is None else known.field

    @cached_property
    def barriers(self) -> ca.SX:
        """h_j(x) = H_j(x, k_b(x))  (eq:h_p_multi)."""
        return self.under_total(self.constraints)

    def under_total(self, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, self.model.u, self.model.total(self.backup.controller))

    def start(self, state: ca.MX) -> ca.MX:
        """The matrix [x, g(x)], or with inverse dynamics [x, ∂ẋ/∂w], which is mostly zeros."""
        model, inverse = self.model, self.model.inverse
        if inverse is None:
            directions = ca.densify(self.along(ca.jacobian(model.dynamics, model.u)))
        else:
            directions = ca.jacobian(inverse.field, inverse.acceleration)
        return ca.Function("start", [model.x], [ca.horzcat(model.x, directions)])(state)

    def values(self, state: ca.MX, flow: Flow) -> ca.MX:
        """The barriers at the file's flow points and the faces at the horizon, with no slopes."""
        x, path = self.model.x, flow.sample(state, self.times)
        barriers, faces = (
            ca.Function("values", [x], [ca.densify(part)], {"cse": True})
            for part in (self.barriers, self.backup.faces)
        )
        return ca.vertcat(ca.vec(barriers.map(path.shape[1])(path)), faces(path[:, -1]))

    def values_and_rates(self, state: ca.MX, flow: Flow, times: Array) -> list[ca.MX]:
        """h and ḣ of each barrier (a row) at each θ of `times` (a column), with no slopes."""
        x = self.model.x
        parts = [self.barriers, ca.jacobian(self.barriers, x) @ self.field]
        at_point = ca.Function("rates", [x], [*map(ca.densify, parts)], {"cse": True})
        return list(at_point.map(len(times))(flow.sample(state, times)))
