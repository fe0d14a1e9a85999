"""The paper's construction for a model given by expressions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.assembly import DirectRows, assemble
from backup_cbf_ros.barriers.flow import Flow
from backup_cbf_ros.barriers.margins import Timing
from backup_cbf_ros.tick.rows import Rows
from backup_cbf_ros.barriers.samples import FlowSamples, barrier_columns
from backup_cbf_ros.model import Array, Backup, SymbolicModel
from backup_cbf_ros.kernels.kernel import Kernel


@dataclass(frozen=True, eq=False)
class Projection:
    """A model seen along one backup controller."""

    model: SymbolicModel
    backup: Backup
    constraints: ca.SX  # the H_j to be kept along the flow

    def along(self, expression: ca.SX) -> ca.SX:
        """`expression` with u = k_b(x)."""
        return ca.substitute(expression, self.model.u, self.backup.controller)

    @property
    def times(self) -> Array:
        """The flow points that the model file asks for."""
        return np.linspace(0, self.backup.horizon, self.backup.points)

    @cached_property
    def field(self) -> ca.SX:
        """f(x) + g(x) k_b(x)  (eq:f_b)."""
        return self.along(self.model.dynamics)

    @cached_property
    def barriers(self) -> ca.SX:
        """h_j(x) = H_j(x, k_b(x))  (eq:h_p_multi)."""
        return self.along(self.constraints)

    def start(self, state: ca.MX) -> ca.MX:
        """The matrix [x, g(x)]."""
        model = self.model
        matrix = ca.horzcat(model.x, self.along(ca.jacobian(model.dynamics, model.u)))
        return ca.Function("start", [model.x], [ca.densify(matrix)])(state)

    def sample(self, state: ca.MX, flow: Flow, times: Array, timing: Timing | None) -> FlowSamples:
        """The barriers at each θ of `times`, and the faces at the horizon."""
        x, u, controller = self.model.x, self.model.u, self.backup.controller
        start, width = self.start(state), 1 + u.numel()
        path = flow.sample(start, times)
        command_rate = ca.jtimes(controller, x, self.field)
        swing = self.along(ca.jacobian(self.constraints, u)) @ command_rate
        if timing is None:
            command_rate, swing = ca.SX.zeros(u.numel()), ca.SX.zeros(swing.shape)
        checksum = ca.sum1(x) + ca.sum1(controller)
        at_point = self._differentiated(self.barriers, swing, command_rate, checksum)
        along, swings, command_rates, checksums = at_point.map(len(times))(path)
        faces = self._differentiated(self.backup.faces)(path[:, -width:])
        control = ca.Function("control", [x], [ca.densify(controller)])
        backup = held_backup = control(state)
        if timing is not None:
            held_backup = control(flow.sample(start, np.array([0, timing.period / 2]))[:, width])
        return FlowSamples(
            along=along,
            faces=faces,
            swings=swings,
            command_rates=command_rates,
            backup=backup,
            held_backup=held_backup,
            times=times,
            checksum=ca.sum2(checksums),
        )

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

    def _differentiated(self, barriers: ca.SX, *extras: ca.SX) -> ca.Function:
        """[φ, (∂φ/∂x) g] ↦ the barriers' columns, and `extras`, all at φ."""
        x = self.model.x
        directions = ca.SX.sym("directions", x.numel(), self.model.u.numel())
        gradients = ca.jacobian(barriers, x)
        columns = barrier_columns(barriers, gradients @ self.field, gradients @ directions)
        dense = [columns, *map(ca.densify, extras)]
        return ca.Function("barriers", [ca.horzcat(x, directions)], dense, {"cse": True})


def direct_rows(model: SymbolicModel, state: ca.MX, chosen: Sequence[int]) -> DirectRows:
    """Those of the `chosen` limits that hold an input and are affine in the inputs."""
    kept = [j for j in chosen if model.limits[j].uses_input and model.limits[j].affine]
    constraints = [model.constraints[j] for j in kept]
    input_only = [not model.limits[j].uses_state for j in kept]
    box = model.input_limits
    if any(not limit.affine and not limit.uses_state for limit in model.limits):
        # Curved limits are met in fewer rounds from a start inside their bounding box.
        for bounds, sign in ((box.lower, 1), (box.upper, -1)):
            for k in np.flatnonzero(np.isfinite(bounds)).tolist():
                constraints.append(sign * (model.u[k] - bounds[k]))
                input_only.append(True)
    # A row that always holds, so that there is one.
    column = ca.vertcat(*constraints) if constraints else ca.SX.ones(1)
    parts = [ca.densify(ca.jacobian(column, model.u).T), ca.densify(column)]
    function = ca.Function("direct", [model.x, model.u], parts)
    slopes, offsets = function(state, ca.DM.zeros(model.u.numel()))
    return DirectRows(slopes, offsets, tuple(input_only) or (True,))


def projected_rows(
    projection: Projection, flow: Flow, times: Array, timing: Timing | None, limits: Sequence[int]
) -> Rows:
    """The barrier rows of `projection`, and the direct rows of the model's `limits`."""
    model = projection.model
    state = ca.MX.sym("state", len(model.states))
    direct = direct_rows(model, state, limits)
    samples = projection.sample(state, flow, times, timing)
    outputs = assemble(samples, direct, model.gains, timing)
    return Rows(Kernel([state], outputs, native=True), direct.input_only)
