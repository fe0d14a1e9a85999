"""The barriers along a backup flow, and their derivatives, as functions of the state."""

from __future__ import annotations

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.flow import Flow
from backup_cbf_ros.barriers.frame import Frame
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.samples import FlowSamples, barrier_columns
from backup_cbf_ros.model.symbolic import FlowPoints
from backup_cbf_ros.model.timing import Timing


class Sampler:
    """The backups of a family share one, and so they share their machine code.

    The backup of `projection` may hold the symbol `gain`. Slopes are in the coordinates of `frame`.
    """

    def __init__(
        self,
        projection: Projection,
        frame: Frame,
        timing: Timing | None,
        gain: ca.SX | None = None,
    ):
        self._projection, self._frame, self._timing = projection, frame, timing
        self._gain = ca.SX(0, 0) if gain is None else gain
        self._start = projection.start(frame.state)
        controller = ca.densify(projection.backup.controller)
        self._control = ca.Function("control", [projection.model.x, self._gain], [controller])
        self._functions: tuple[ca.Function, ca.Function] | None = None

    def sample(self, flow: Flow, points: FlowPoints, gain: float | None = None) -> FlowSamples:
        """The barriers at each of the `points`, and the faces at the horizon."""
        frame, timing, width = self._frame, self._timing, self._start.shape[1]
        value = ca.DM(0, 0) if gain is None else ca.DM(gain)
        path = flow.sample(self._start, points.times)
        self._functions = self._functions or self._differentiated(path[:, 1:width].sparsity())
        at_point, at_end = self._functions
        along, swings, rates, checksums = at_point.map(len(points.times))(path, frame.push, value)
        backup = held_backup = self._control(frame.state, value)
        if timing is not None:
            halfway = flow.sample(frame.state, np.array([0, timing.period / 2]))[:, 1]
            held_backup = self._control(halfway, value)
        return FlowSamples(
            along=along,
            faces=at_end(path[:, -width:], frame.push, value),
            face_names=("",) * self._projection.backup.faces.numel(),
            swings=swings,
            command_rates=frame.points(rates),
            backup=backup,
            held_backup=held_backup,
            points=points,
            checksum=ca.sum2(checksums),
        )

    def _differentiated(self, pattern: ca.Sparsity) -> tuple[ca.Function, ca.Function]:
        """([φ, its sensitivity], push, gain) ↦ what `FlowSamples` has of a point; and of the faces.

        The controller is the dear part, so it is differentiated only along those directions.
        """
        projection = self._projection
        model, backup, field = projection.model, projection.backup, projection.field
        x, m, total = model.x, model.u.numel(), model.total(backup.controller)
        directions = ca.SX.sym("directions", pattern)
        push = ca.SX.sym("push", self._frame.push.sparsity())
        by_input = push if push.numel() else ca.SX.eye(m)
        moves = ca.horzcat(field, directions @ by_input)
        pushes = ca.jtimes(total, x, ca.densify(ca.horzcat(field, directions)))
        pushes = ca.horzcat(pushes[:, 0], pushes[:, 1:] @ by_input)
        by_state, by_effort = (
            projection.under_total(ca.jacobian(projection.constraints, each))
            for each in (x, model.u)
        )
        command_rate = ca.SX.zeros(m)
        if self._timing is not None:
            command_rate = pushes[:, 0] - ca.jtimes(model.total(ca.SX.zeros(m)), x, field)
        outputs = [
            barrier_columns(projection.barriers, by_state @ moves + by_effort @ pushes),
            ca.densify(by_effort @ command_rate),
            ca.densify(command_rate),
            ca.sum1(x) + ca.sum1(total),
        ]
        faces = barrier_columns(backup.faces, ca.jacobian(backup.faces, x) @ moves)
        inputs = [ca.horzcat(x, directions), push, self._gain]
        return (
            ca.Function("barriers", inputs, outputs, {"cse": True}),
            ca.Function("faces", inputs, [faces], {"cse": True}),
        )
