"""The paper's construction: the limits projected along a backup controller and its flow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.assembly import DirectRows, RowKernels, assemble
from backup_cbf_ros.barriers.flow import Flow
from backup_cbf_ros.barriers.samples import FlowSamples, barrier_columns
from backup_cbf_ros.model import Array, Backup, SymbolicModel
from backup_cbf_ros.model.symbolic import FlowPoints
from backup_cbf_ros.model.timing import Timing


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
        return np.linspace(0, self.backup.horizon, self.backup.points)

    @cached_property
    def field(self) -> ca.SX:
        """f(x) + g(x) k_b(x)  (eq:f_b)."""
        known = self.backup.flow
        return self.along(self.model.dynamics) if known is None else known.field

    @cached_property
    def barriers(self) -> ca.SX:
        """h_j(x) = H_j(x, k_b(x))  (eq:h_p_multi)."""
        return self._under_total(self.constraints)

    def _under_total(self, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, self.model.u, self.model.total(self.backup.controller))

    def start(self, state: ca.MX) -> ca.MX:
        """The matrix [x, g(x)], or with inverse dynamics [x, ∂ẋ/∂w], which is mostly zeros."""
        model, inverse = self.model, self.model.inverse
        if inverse is None:
            directions = ca.densify(self.along(ca.jacobian(model.dynamics, model.u)))
        else:
            directions = ca.jacobian(inverse.field, inverse.acceleration)
        return ca.Function("start", [model.x], [ca.horzcat(model.x, directions)])(state)

    def sample(
        self, state: ca.MX, flow: Flow, points: FlowPoints, timing: Timing | None
    ) -> FlowSamples:
        """The barriers at each of the `points`, and the faces at the horizon."""
        model, controller = self.model, self.backup.controller
        start, width, mobility = self.start(state), 1 + model.u.numel(), ca.MX(0, 0)
        if model.inverse is not None:
            dense = ca.densify(model.inverse.mobility())
            mobility = ca.Function("mobility", [model.x], [dense], {"cse": True})(state)
        path = flow.sample(start, points.times)
        at_point, at_end = self._differentiated(path[:, 1:width].sparsity(), timing is not None)
        along, swings, command_rates, checksums = at_point.map(len(points.times))(path, mobility)
        control = ca.Function("control", [model.x], [ca.densify(controller)])
        backup = held_backup = control(state)
        if timing is not None:
            held_backup = control(flow.sample(state, np.array([0, timing.period / 2]))[:, 1])
        return FlowSamples(
            along=along,
            faces=at_end(path[:, -width:], mobility),
            swings=swings,
            command_rates=command_rates,
            backup=backup,
            held_backup=held_backup,
            points=points,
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

    def _differentiated(self, pattern: ca.Sparsity, held: bool) -> tuple[ca.Function, ca.Function]:
        """([φ, its sensitivity], mobility) ↦ what `FlowSamples` has of a point; and of the faces.

        The controller is the dear part, so it is differentiated only along those directions.
        """
        model, x, controller = self.model, self.model.x, self.backup.controller
        m, total = model.u.numel(), model.total(controller)
        directions = ca.SX.sym("directions", pattern)
        mobility = ca.SX.sym("mobility", *((0, 0) if model.inverse is None else (m, m)))
        by_input = mobility if mobility.numel() else ca.SX.eye(m)
        moves = ca.horzcat(self.field, directions @ by_input)
        pushes = ca.jtimes(total, x, ca.densify(ca.horzcat(self.field, directions)))
        pushes = ca.horzcat(pushes[:, 0], pushes[:, 1:] @ by_input)
        by_state, by_effort = (
            self._under_total(ca.jacobian(self.constraints, each)) for each in (x, model.u)
        )
        command_rate = ca.SX.zeros(m)
        if held:
            command_rate = pushes[:, 0] - ca.jtimes(model.total(ca.SX.zeros(m)), x, self.field)
        outputs = [
            barrier_columns(self.barriers, by_state @ moves + by_effort @ pushes),
            ca.densify(by_effort @ command_rate),
            ca.densify(command_rate),
            ca.sum1(x) + ca.sum1(total),
        ]
        faces = barrier_columns(self.backup.faces, ca.jacobian(self.backup.faces, x) @ moves)
        inputs = [ca.horzcat(x, directions), mobility]
        return (
            ca.Function("barriers", inputs, outputs, {"cse": True}),
            ca.Function("faces", inputs, [faces], {"cse": True}),
        )


def direct_rows(model: SymbolicModel, state: ca.MX, chosen: Sequence[int]) -> DirectRows:
    """Those of the `chosen` limits that hold an input and are affine in the inputs."""
    kept = [j for j in chosen if model.limits[j].uses_input and model.limits[j].affine]
    constraints = [ca.substitute(model.kept[j], model.u, model.total(model.u)) for j in kept]
    bounding = model.added.bounding if model.added else ()
    input_only = [not model.limits[j].uses_state or j in bounding for j in kept]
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
    if model.added is not None:
        parts += [sign * ca.DM(model.added.bounds) - model.added.effort for sign in (-1, 1)]
    function = ca.Function("direct", [model.x, model.u], parts, {"cse": True})
    slopes, offsets, *bounds = function(state, ca.DM.zeros(model.u.numel()))
    moving = dict(zip(("lower", "upper"), bounds, strict=False))
    return DirectRows(slopes, offsets, tuple(input_only) or (True,), moving)


def projected_rows(
    projection: Projection,
    flow: Flow,
    points: FlowPoints,
    timing: Timing | None,
    limits: Sequence[int],
) -> RowKernels:
    """The barrier rows of `projection`, and the direct rows of the model's `limits`."""
    model = projection.model
    state = ca.MX.sym("state", len(model.states))
    direct = direct_rows(model, state, limits)
    samples = projection.sample(state, flow, points, timing)
    return assemble(state, samples, direct, model.gains, timing)
