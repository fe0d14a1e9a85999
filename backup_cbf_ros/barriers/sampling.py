"""The barriers along a backup flow, and their derivatives, as functions of the state."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.flow import Flow
from backup_cbf_ros.barriers.frame import Frame
from backup_cbf_ros.barriers.narrow.along_flow import Narrow, smooth_command_rate, with_bounds
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.samples import FlowSamples, JointSamples, barrier_columns
from backup_cbf_ros.model.symbolic import FlowPoints
from backup_cbf_ros.model.timing import Timing


class Sampler:
    """The backups of a family share one, and so they share their machine code.

    The backup of `projection` may hold the symbols `setting`. Slopes are in the point of `frame`.
    """

    def __init__(
        self,
        projection: Projection,
        frame: Frame,
        timing: Timing | None,
        setting: ca.SX | None = None,
        narrow: Narrow | None = None,
    ):
        self._narrow = narrow if narrow and timing else Narrow()
        self._projection, self._frame, self._timing = projection, frame, timing
        self._setting = ca.SX(0, 0) if setting is None else setting
        self._start = projection.start(frame.state)
        controller = ca.densify(projection.backup.controller)
        given, known = [projection.model.x, self._setting], projection.backup.flow
        self._control = ca.Function("control", given, [controller])
        self._slowness = ca.SX(0, 0) if known is None or known.slowness is None else known.slowness
        self._now = ca.Function("now", given, [self._slowness, projection.field])
        # Only a known flow keeps zeros, and every member has at least those of the general one.
        directions = ca.SX.sym("directions", self._start[:, 1:].sparsity())
        if known is None:
            directions = ca.densify(directions)
        else:
            directions = ca.jacobian(known.state, projection.model.x) @ directions
        self._functions = self._differentiated(directions.sparsity())
        self._joints = self._of_joints(directions.sparsity())

    def sample(self, flow: Flow, points: FlowPoints, setting: Sequence[float] = ()) -> FlowSamples:
        """The barriers at each of the `points`, and the faces at the horizon."""
        frame, timing, width = self._frame, self._timing, self._start.shape[1]
        value = ca.DM(setting) if setting else ca.DM(0, 0)
        slowness, field = self._now(frame.state, value)
        common = frame.push, value, slowness
        path = flow.sample(self._start, points.times)
        at_point, at_end = self._functions
        along, swings, rates, added, checksums = at_point.map(len(points.times))(path, *common)
        backup = held_backup = self._control(frame.state, value)
        if timing is not None and slowness.numel():
            held_backup = self._control(frame.state + timing.period / 2 * field, value)
        elif timing is not None:
            halfway = flow.sample(frame.state, np.array([0, timing.period / 2]))[:, 1]
            held_backup = self._control(halfway, value)
        joints = None
        if self._joints is not None:
            joints = JointSamples(*self._joints.map(len(points.times))(path, frame.push, value))
        samples = FlowSamples(
            along=along,
            faces=at_end(path[:, -width:], *common),
            face_names=("",) * self._projection.backup.faces.numel(),
            swings=swings,
            command_rates=frame.points(rates),
            added=frame.points(added) if added.numel() else added,
            slowness=slowness if slowness.numel() else None,
            backup=backup,
            held_backup=held_backup,
            points=points,
            checksum=ca.sum2(checksums),
            joints=joints,
        )
        if timing is None or not self._narrow.limits:
            return samples
        return with_bounds(samples, path, self._narrow, self._projection, frame, timing)

    def _of_joints(self, pattern: ca.Sparsity) -> ca.Function | None:
        """What `JointSamples` has of a point, from [φ, its sensitivity], push and setting."""
        model, push = self._projection.model, ca.SX.sym("push", self._frame.push.sparsity())
        if model.clearances is None:
            return None
        n, directions = model.clearances.positions.numel(), ca.SX.sym("directions", pattern)
        rates = model.x[n : 2 * n] * (self._slowness if self._slowness.numel() else 1)
        outputs = [model.x[:n], rates, ca.densify(directions[:n, :] @ push)]
        return ca.Function(
            "joints", [ca.horzcat(model.x, directions), push, self._setting], outputs
        )

    def _differentiated(self, pattern: ca.Sparsity) -> tuple[ca.Function, ca.Function]:
        """What `FlowSamples` has of a point, and of the faces.

        Both take [φ, its sensitivity], the push, the setting, and the slowness at the start.
        The controller is the dear part, so it is differentiated only along those directions.
        """
        projection = self._projection
        model, backup, field = projection.model, projection.backup, projection.field
        x, m, total = model.x, model.u.numel(), model.total(backup.controller)
        directions = ca.SX.sym("directions", pattern)
        push = ca.SX.sym("push", self._frame.push.sparsity())
        by_input = push if push.numel() else ca.SX.eye(m)
        moves = ca.horzcat(field, directions @ by_input)

        def along_moves(values: ca.SX) -> ca.SX:
            found = ca.jtimes(values, x, ca.densify(ca.horzcat(field, directions)))
            return ca.horzcat(found[:, 0], found[:, 1:] @ by_input)

        by_effort = projection.under_total(ca.jacobian(projection.constraints, model.u))
        if backup.rough_slopes is None:
            pushes = along_moves(total)
            by_state = projection.under_total(ca.jacobian(projection.constraints, x)) @ moves
        else:  # then it is the limits that hold the dynamics
            rough = (backup.rough_slopes @ directions) @ by_input
            pushes = ca.horzcat(ca.jtimes(total, x, field), rough)
            by_state = projection.under_total(along_moves(projection.constraints))
        command_rate = ca.SX.zeros(m)
        if self._narrow.commands:
            command_rate = smooth_command_rate(projection, self._narrow)
        elif self._timing is not None:
            command_rate = pushes[:, 0] - ca.jtimes(model.total(ca.SX.zeros(m)), x, field)
        # A point of a slowed flow moves on at the pace that the flow has at its start.
        slowness, pace = ca.SX.sym("slowness", self._slowness.sparsity()), ca.SX.eye(1 + m)
        if slowness.numel():
            pace[0, 0] = self._slowness / slowness
        outputs = [
            barrier_columns(projection.barriers, (by_state + by_effort @ pushes) @ pace),
            ca.densify(by_effort @ command_rate),
            ca.densify(command_rate),
            ca.SX(0, 0) if model.added is None else ca.densify(model.added.effort),
            ca.sum1(x) + ca.sum1(total),
        ]
        faces = barrier_columns(backup.faces, ca.jacobian(backup.faces, x) @ moves @ pace)
        inputs = [ca.horzcat(x, directions), push, self._setting, slowness]
        return (
            ca.Function("barriers", inputs, outputs, {"cse": True}),
            ca.Function("faces", inputs, [faces], {"cse": True}),
        )
