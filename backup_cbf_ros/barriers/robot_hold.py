"""A robot's limits while a command is held.

The velocity at the end of the hold moves with the command, so the power there is quadratic in it.
The solver gets that curvature exactly, and each answer is checked on the integrated motion.
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from backup_cbf_ros.model.robot.damping import MANY_PIECES, Damping
from backup_cbf_ros.barriers.hold import (
    MAX_PIECES,
    Hold,
    aimed_tangents,
    bounds_over_piece,
    too_fast,
)
from backup_cbf_ros.barriers.margins import Timing
from backup_cbf_ros.model import Array
from backup_cbf_ros.kernels.kernel import Kernel
from backup_cbf_ros.model.robot.robot_model import RobotModel

# One Runge-Kutta step covers at most this many seconds.
MAX_STEP = 0.005
# A prediction takes this many steps for each of the hold's. A command starts exactly on its limits
# at the predicted state, with no allowance for an error.
PREDICTION_STEPS = 2


class RobotHold(Hold):
    def __init__(self, model: RobotModel, timing: Timing):
        self._model, dynamics, n = model, model.dynamics, len(model.joints)
        pieces = _count_pieces(model, timing)
        self._step = timing.hold / pieces
        self._stepper = dynamics.stepper(timing.hold, gravity=not model.driver_adds_gravity)
        instants = np.linspace(0, timing.hold, 2 * pieces + 1)
        kernel, self._bend = _kernels(model, instants)
        super().__init__(kernel)
        states, added, mobility = kernel.inputs[2:]
        self._states, self._added = states.reshape(-1, 2 * n), added.reshape(-1, n)
        self._pieces = [(self._states[2 * i], self._states[2 * i + 1 :][:2]) for i in range(pieces)]
        self._mobility = mobility.reshape(n, n)
        self.next_state = self._states[-1]

    def _start_from(self, state: Array) -> None:
        self._states[0], self._mobility[...] = state, self._stepper.mobility(state)

    def _evaluate(self) -> None:
        for start, middle_and_end in self._pieces:
            middle_and_end[...] = self._stepper.step(start, self._command, self._step)
        if self._model.driver_adds_gravity:
            for state, added in zip(self._states, self._added, strict=True):
                added[...] = self._model.added_effort(state)
        super()._evaluate()

    def curvature(self, weights: Array) -> Array:
        return self._bend(weights, self._mobility.ravel())[0].reshape(self._mobility.shape)

    def advance(self, state: Array, command: Array, duration: float) -> Array:
        steps = math.ceil(PREDICTION_STEPS * duration / self._step - 1e-9)
        for _ in range(steps):
            state = self._stepper.step(state, command, duration / steps)[1]
        return state


def _count_pieces(model: RobotModel, timing: Timing) -> int:
    """Raises ValueError if the robot moves too fast for the period."""
    damping = Damping(model)

    def pieces(timing: Timing) -> int:
        return max(damping.pieces(timing), math.ceil(timing.hold / MAX_STEP - 1e-9))

    def works(timing: Timing) -> bool:
        return damping.pieces(timing) <= MANY_PIECES and pieces(timing) <= MAX_PIECES

    if timing.hold / MAX_STEP - 1e-9 > MAX_PIECES:  # first: no rotor would cure this
        raise too_fast(model, timing, works)
    damping.judge(timing)
    return pieces(timing)


def _kernels(model: RobotModel, instants: Array) -> tuple[Kernel, Kernel]:
    """The limits along the given motion with their tangents, and their curvature."""
    n, count = len(model.joints), len(instants)
    command, change, recovering = ca.SX.sym("u", n), ca.SX.sym("change", n), ca.SX.sym("recovering")
    states, added = ca.SX.sym("states", 2 * n, count), ca.SX.sym("added", n, count)
    mobility = ca.SX.sym("mobility", n, n)
    changing = [j for j, limit in enumerate(model.limits) if limit.uses_state]
    push = mobility @ change
    margins = [
        model.guarded(
            states[:, i] + ca.vertcat(time**2 / 2 * push, time * push),
            command + change + added[:, i],
        )[changing, :]
        for i, time in enumerate(instants.tolist())
    ]
    limits = [model.limits[j] for j in changing]
    pieces = [
        bounds_over_piece(limits, ca.horzcat(*margins[i : i + 3]), recovering)
        for i in range(0, count - 1, 2)
    ]
    values = ca.vertcat(*pieces)
    weights = ca.SX.sym("weights", values.numel())
    hessian = ca.hessian(-ca.dot(weights, values), change)[0]
    # Only the small allowance for errors makes it depend on these.
    others = ca.veccat(command, change, states, added)
    hessian = ca.substitute(hessian, others, ca.SX.zeros(others.shape))
    symbols = [command, recovering, states, added, mobility]
    at_command = ca.substitute([values, ca.jacobian(values, change)], [change], [ca.SX.zeros(n)])
    function = ca.Function("hold", symbols, [*map(ca.densify, at_command)])
    inputs = [ca.MX.sym("input", *symbol.shape) for symbol in symbols]
    values, slopes = function(*inputs)
    outputs = [values, *aimed_tangents(values, slopes, inputs[0], held=True)]
    return Kernel(inputs, outputs, native=True), Kernel([weights, mobility], [hessian])
