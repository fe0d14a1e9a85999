"""The standard backup CBF-QP and the classical CBF-QP, as laws for the filter."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from backup_cbf_ros.barriers.assembly import Assembler, RowKernels, native_rows
from backup_cbf_ros.barriers.frame import Frame
from backup_cbf_ros.barriers.held_limits import HoldKernels, curved_limits
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution import resolve
from backup_cbf_ros.barriers.sampling import Sampler
from backup_cbf_ros.barriers.size import Size, within_memory
from backup_cbf_ros.baselines.high_order import high_order_rows
from backup_cbf_ros.baselines.saturation import saturated
from backup_cbf_ros.kernels.activity import loading
from backup_cbf_ros.model import Array, SymbolicModel
from backup_cbf_ros.solvers import Solver
from backup_cbf_ros.solvers.soft import least_violation
from backup_cbf_ros.tick.decision import NO_ANSWER, NO_DESIRED, Decision, Law, Status
from backup_cbf_ros.tick.hold import Hold
from backup_cbf_ros.tick.limiting import Cause
from backup_cbf_ros.tick.recovery import MEANINGFUL
from backup_cbf_ros.tick.rows import Rows
from backup_cbf_ros.tick.search import Search
from backup_cbf_ros.tick.verdict import PASS_TOLERANCE

# Enough for the exact least squares: each round changes which rows are violated.
ROUNDS = 50
# Curved limits are linearised afresh this often, or until the command moves less than this.
LINEARISATIONS = 20
SETTLED = 1e-9


class BaselineLaw(Law):
    """Solves its problem wherever the state is, and breaks the rows least where it cannot."""

    def __init__(
        self, model: SymbolicModel, rows: RowKernels, hold: HoldKernels | None, solver: Solver
    ):
        self._search = Search(rows, model.input_limits, solver)
        self._asked = cache(partial(Rows, rows, model.input_limits))  # outside a tick
        self._hold = Hold(hold) if hold else None

    def reset(self, held: Array) -> None:
        self._search.reset()

    def level(self, state: Array) -> float:
        return self._asked().move_to(state).level

    def backup_command(self, state: Array) -> Array:
        return self._asked().move_to(state).fallback()

    def tick(self, measured: Array, desired: Array | None, now: float, age: float) -> Decision:
        search = self._search
        rows, reason = search.rows_at(measured), ""
        hold = self._hold and self._hold.move_to(measured, rows.stretch)
        target = rows.fallback() if desired is None else desired
        with np.errstate(all="ignore"):
            worst = rows.polyhedron.worst(point := rows.point(target))
            passes = worst[1] >= -PASS_TOLERANCE and search.try_unchanged(rows, hold, target)
            command = target if passes else search.solve(rows, hold, point, worst)
            status = Status.PASSED if passes else Status.FILTERED
            if command is None:
                command = self._least_violation(rows, hold, target)
                status, reason = Status.INFEASIBLE, NO_ANSWER
            elif desired is None:
                status, reason = Status.BACKUP, NO_DESIRED
        names = hold.names if hold else ()
        cause = Cause(self._asked, names, measured, target, command, search.sequence.binding)
        return command, status, rows.level, reason, measured, cause

    def _least_violation(self, rows: Rows, hold: Hold | None, target: Array) -> Array:
        command = target = rows.point(target)
        for _ in range(1 if hold is None else LINEARISATIONS):
            polyhedron, norms = rows.polyhedron, rows.norms
            if hold is not None:
                tangents, divisors = hold.tangents(command)
                polyhedron, norms = polyhedron.join(tangents), np.concatenate((norms, divisors))
            raw = polyhedron.scaled(norms)
            raw = raw.select((np.abs(raw.offsets) < MEANINGFUL) & (norms < MEANINGFUL))
            found = least_violation(
                self._search.sequence.solver, target, raw.slopes, raw.offsets, None, ROUNDS
            )
            if found is None or not np.isfinite(found).all():
                break
            command, moved = found, math.dist(found, command)
            if moved < SETTLED:
                break
        return rows.unchecked(command)


def classical_law(model: SymbolicModel, solver: Solver) -> BaselineLaw:
    """The CBF-QP of eq:QP."""
    hold = curved_limits(model, range(len(model.limits)))
    return BaselineLaw(model, high_order_rows(model), hold, solver)


def standard_backup_law(model: SymbolicModel, solver: Solver) -> BaselineLaw:
    """The backup CBF-QP of eq:QP2, with the model's first backup. It knows no mixed limits."""
    on_state = [j for j, limit in enumerate(model.limits) if not limit.uses_input]
    on_input = [j for j, limit in enumerate(model.limits) if not limit.uses_state]
    if not on_state:
        raise ValueError(
            f"{model.source}: the method 'backup' needs a limit on the state alone. Add one, or "
            "use the method 'projection'."
        )
    backup = replace(model.backups[0], controller=saturated(model, model.backups[0].controller))
    projection = Projection(model, backup, model.constraints[on_state, :])
    resolution = resolve(projection, None)
    frame = Frame.of(model)
    samples = Sampler(projection, frame, None).sample(resolution.flow, resolution.points)
    (rows,) = native_rows([Assembler(model, frame, None, on_state, on_input).assemble(samples)])
    return BaselineLaw(model, rows, curved_limits(model, on_input), solver)


BASELINES = {"backup": standard_backup_law, "cbf": classical_law}


def baseline_law(model: SymbolicModel, method: str, solver: Solver) -> BaselineLaw:
    if model.inverse is not None:
        raise ValueError(
            f"the method {method!r} needs a model given by expressions, not a robot. Use the "
            "method 'projection'."
        )
    size = Size.of(model, None)
    # "backup" follows the first backup for the limits on the state, and "cbf" follows none.
    on_state = sum(not limit.uses_input for limit in model.limits)
    size = replace(size, margins=on_state, points=size.points[:1] if method == "backup" else [0])
    with within_memory(model, size), loading(model.source, "building the rows"):
        return BASELINES[method](model, solver)
