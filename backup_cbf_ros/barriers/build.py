"""From a model to its control law. Everything symbolic happens here, once."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from backup_cbf_ros.baselines.laws import classical_law, standard_backup_law
from backup_cbf_ros.tick.decision import Law
from backup_cbf_ros.barriers.hold import Hold, SymbolicHold, count_pieces, curved_limits
from backup_cbf_ros.barriers.law import ProjectionLaw
from backup_cbf_ros.barriers.margins import Timing
from backup_cbf_ros.barriers.problem import Problem
from backup_cbf_ros.barriers.projection import Projection, projected_rows
from backup_cbf_ros.barriers.resolution import resolve
from backup_cbf_ros.barriers.robot_hold import RobotHold
from backup_cbf_ros.barriers.robot_rows import RobotRows
from backup_cbf_ros.tick.rows import Rows
from backup_cbf_ros.barriers.size import Size, within_memory
from backup_cbf_ros.barriers.switching import SwitchingLaw
from backup_cbf_ros.model import Array, Model, SymbolicModel
from backup_cbf_ros.kernels.activity import activity, loading
from backup_cbf_ros.kernels.kernel import Kernel
from backup_cbf_ros.kernels.memory import require
from backup_cbf_ros.model.robot.robot_model import RobotModel
from backup_cbf_ros.solvers import Solver

LOG = logging.getLogger("backup_cbf_ros")

BASELINES = {"backup": standard_backup_law, "cbf": classical_law}
METHODS = ("projection", *BASELINES)


def baseline_law(model: Model, method: str, solver: Solver) -> Law:
    if not isinstance(model, SymbolicModel):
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


def projection_law(
    model: Model, timing: Timing | None, make_solver: Callable[[], Solver]
) -> ProjectionLaw:
    rows: Sequence[Rows]
    hold: Hold | None
    size = Size.of(model, timing)
    with within_memory(model, size), loading(model.source, "building the rows"):
        if isinstance(model, RobotModel):
            # The hold comes first: it is the one that may refuse the rate.
            hold = None if timing is None else RobotHold(model, timing)
            rows = [RobotRows(model, timing)]
        else:
            assert isinstance(model, SymbolicModel)
            rows, hold = _symbolic_parts(model, timing)
        law = ProjectionLaw if len(rows) == 1 else SwitchingLaw
        return law(*(Problem(model, each, hold, make_solver(), timing) for each in rows))


def _symbolic_parts(model: SymbolicModel, timing: Timing | None) -> tuple[list[Rows], Hold | None]:
    every_limit = range(len(model.limits))
    projections = [Projection(model, backup, model.constraints) for backup in model.backups]
    resolved = [(projection, resolve(projection, timing)) for projection in projections]
    points = [len(found.times) for _, found in resolved]  # with those that were added
    require(replace(Size.of(model, timing), points=points).least_bytes)
    if timing is None:
        hold = curved_limits(model, every_limit)
    else:
        _warn_of_open_inputs(model)
        with activity("building the check of the limits between ticks"):
            probes = np.vstack([found.probes for _, found in resolved])
            commands = np.vstack([_strong_commands(each, found.probes) for each, found in resolved])
            pieces = count_pieces(model, timing, probes, commands)
            hold = SymbolicHold(model, every_limit, timing, pieces)
    return [
        projected_rows(projection, found.flow, found.times, timing, every_limit)
        for projection, found in resolved
    ], hold


def _warn_of_open_inputs(model: Model) -> None:
    limits = model.input_limits
    sides = {"lower": np.isinf(limits.lower), "upper": np.isinf(limits.upper)}
    missing = [
        f"{name!r} ({' and '.join(side for side, is_open in sides.items() if is_open[k])})"
        for k, name in enumerate(model.inputs)
        if sides["lower"][k] or sides["upper"][k]
    ]
    if missing:
        LOG.warning(
            "%s: an input has no limit, so a huge command could move the machine too far within "
            "one period to be checked. Add the actuator's limits to `constraints` for %s.",
            model.source,
            ", ".join(missing),
        )


def _strong_commands(projection: Projection, probes: Array) -> list[Array]:
    """One for each probe: a corner of the input limits, or k_b(x) where they have none."""
    model, random = projection.model, np.random.default_rng(0)
    limits, controller = model.input_limits, Kernel([model.x], [projection.backup.controller])
    commands = []
    for probe in probes:
        corner = np.where(random.random(len(model.inputs)) < 0.5, limits.lower, limits.upper)
        backup = np.nan_to_num(controller(probe)[0])
        commands.append(limits.enforce(np.where(np.isinf(corner), backup, corner)))
    return commands
