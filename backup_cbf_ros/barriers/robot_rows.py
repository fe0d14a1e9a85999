"""The paper's construction for a robot. Pinocchio gives the backup's efforts and their slopes."""

from __future__ import annotations

import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from backup_cbf_ros.model.rounding import round_down
from backup_cbf_ros.barriers.assembly import DirectRows, assemble
from backup_cbf_ros.barriers.margins import Timing
from backup_cbf_ros.tick.rows import Rows
from backup_cbf_ros.barriers.samples import FlowSamples, barrier_columns
from backup_cbf_ros.model import Array
from backup_cbf_ros.kernels.kernel import Kernel, mapped
from backup_cbf_ros.model.robot.backup import MAX_POINTS, SPACING
from backup_cbf_ros.model.robot.robot_model import RobotModel


class RobotRows(Rows):
    def __init__(self, model: RobotModel, timing: Timing | None):
        times, clock = _flow_points(model, timing)
        middle = timing.period / 2 if timing else 0.0  # where the held backup command is taken
        symbols, samples, direct = _expressions(model, times, clock, middle)
        kernel = Kernel(symbols, assemble(samples, direct, model.gains, timing), native=True)
        motion = model.backup.motion(np.append(times, middle))

        def runner(kernel: Kernel) -> Callable[[], None]:
            efforts = model.dynamics.along(motion, kernel.inputs, gravity=model.driver_adds_gravity)

            def run() -> None:
                efforts.update()
                kernel.run()

            return run

        super().__init__(kernel, direct.input_only, runner)
        self._efforts = np.array([joint.effort for joint in model.joints]) * model.effort_share
        self._moves = model.driver_adds_gravity
        self._added, self._order = kernel.inputs[-1], model.dynamics.order

    def confine(self, command: Array) -> Array:
        """Where the driver adds gravity, the effort limits move with the pose."""
        if not self._moves:
            return command
        added = self._added[self._order]
        return np.fmin(np.fmax(command, -self._efforts - added), self._efforts - added)


def _flow_points(
    model: RobotModel, timing: Timing | None
) -> tuple[Array, tuple[Array, Array] | None]:
    """Their times, and the clock of `FlowSamples`."""
    backup = model.backup
    if timing is None:
        return np.linspace(0, backup.horizon, backup.points), None
    if not backup.points_are_given:
        # Against the distance travelled, positions and velocities are straight lines.
        times = backup.times_along_path()
        decays = np.exp(-backup.gain * times)
        return times, ((1 - decays) / backup.gain, decays)
    needed = math.ceil(backup.horizon * backup.gain / SPACING) + 1
    if needed > MAX_POINTS:
        longest = round_down((MAX_POINTS - 2) * SPACING / backup.gain)  # a point to spare
        raise ValueError(
            f"{model.source}: a horizon of {backup.horizon:g} s needs {needed} flow points at "
            f"the gain {backup.gain:g}, and the limit is {MAX_POINTS}. Shorten the horizon: "
            f"`horizon: {longest:g}` or less loads."
        )
    # An arm that swings far while it brakes is better off with more.
    wanted = math.ceil(backup.horizon * backup.gain / (2 * backup.stride)) + 1
    return np.linspace(0, backup.horizon, max(backup.points, min(wanted, MAX_POINTS))), None


def _expressions(
    model: RobotModel, times: Array, clock: tuple[Array, Array] | None, middle: float
) -> tuple[list[ca.MX], FlowSamples, DirectRows]:
    """The kernel's inputs, which are the buffers of `FlowEfforts`, and what follows from them."""
    n, count, order = len(model.joints), len(times), model.dynamics.order.tolist()
    state, inverse_mass = ca.MX.sym("state", 2 * n), ca.MX.sym("inverse_mass", n, n)
    efforts, gravity = ca.MX.sym("efforts", n, count + 1), ca.MX.sym("gravity", n, count + 1)
    derivatives = ca.MX.sym("derivatives", n, 3 * n * count)
    symbols = [state, inverse_mass, efforts, derivatives, gravity]
    inverse_mass, gravity = inverse_mass[order, order], gravity[order, :]
    marks, paces = clock or (times, np.ones(count))
    differences = np.gradient(np.eye(count), marks, axis=0) * paces[:, None]
    added, added_rates = gravity[:, 0], gravity[:, :count] @ ca.sparsify(ca.DM(differences.T))
    friction = ca.DM(model.dynamics.damping) * state[n:]
    held = efforts[order, count] - gravity[:, count]
    held += friction * math.exp(-model.backup.gain * middle)
    decays = ca.DM(np.exp(-model.backup.gain * times)).T
    at_point, at_end = _barriers(model)
    along, swings, command_rates = mapped(
        at_point, count, [state, inverse_mass, decays, efforts[:, :count], derivatives, added_rates]
    )
    samples = FlowSamples(
        along=along,
        faces=at_end(state, inverse_mass, decays[-1]),
        swings=swings,
        command_rates=command_rates,
        backup=efforts[order, 0] + friction - added,
        held_backup=held,
        times=times,
        checksum=ca.sum1(state) + ca.sum1(held),
        clock=clock,
    )
    kept = [j for j, limit in enumerate(model.limits) if limit.uses_input]
    x, effort = model.guarded.sx_in()
    direct = model.guarded(x, effort)[kept, :]
    parts = [ca.densify(ca.jacobian(direct, effort).T), direct]
    direct_slopes, offsets = ca.Function("direct", [x, effort], parts)(state, added)
    on_effort = tuple(model.limits[j].topic == "effort" for j in kept)
    return symbols, samples, DirectRows(direct_slopes, offsets, on_effort)


def _barriers(model: RobotModel) -> tuple[ca.Function, ca.Function]:
    """The constraints at the flow point where the velocity has decayed by a factor, and the faces.

    A command changes q̈ by M⁻¹, so the flow's sensitivity to it is [(1 − decay) / K; decay] M⁻¹.
    """
    n, gain = len(model.joints), model.backup.gain
    state, inverse_mass = ca.SX.sym("state", 2 * n), ca.SX.sym("inverse_mass", n, n)
    decay, effort, added_rate = ca.SX.sym("decay"), ca.SX.sym("effort", n), ca.SX.sym("rate", n)
    derivatives = ca.SX.sym("derivatives", n, 3 * n)
    order, damping = model.dynamics.order.tolist(), ca.DM(model.dynamics.damping)
    by_q, by_v, by_a = (block.T[order, order] for block in ca.horzsplit(derivatives, n))
    by_v = by_v + ca.diag(damping) - gain * by_a
    reach = (1 - decay) / gain
    velocity = decay * state[n:]
    point, field = (
        ca.vertcat(state[:n] + reach * state[n:], velocity),
        ca.vertcat(velocity, -gain * velocity),
    )
    directions = ca.vertcat(reach * inverse_mass, decay * inverse_mass)
    effort_rate = by_q @ velocity - gain * (by_v @ velocity)
    effort_directions = (reach * by_q + decay * by_v) @ inverse_mass

    x, total = model.guarded.sx_in()
    margins, faces = model.guarded(x, total), model.backup.faces(x)
    parts = [
        margins,
        ca.jacobian(margins, x),
        ca.jacobian(margins, total),
        faces,
        ca.jacobian(faces, x),
    ]
    values, by_x, by_effort, faces, faces_by_x = ca.Function("parts", [x, total], parts)(
        point, effort[order] + damping * velocity
    )
    command_rate = effort_rate - added_rate
    rates = by_x @ field + by_effort @ effort_rate
    slopes = by_x @ directions + by_effort @ effort_directions
    along = [barrier_columns(values, rates, slopes), by_effort @ command_rate, command_rate]
    end = barrier_columns(faces, faces_by_x @ field, faces_by_x @ directions)
    shared = [state, inverse_mass, decay]
    return (
        ca.Function("point", [*shared, effort, derivatives, added_rate], [*map(ca.densify, along)]),
        ca.Function("end", shared, [end]),
    )
