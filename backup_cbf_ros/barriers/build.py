"""From a model to its control law. Everything symbolic happens here, once."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence

import numpy as np

from backup_cbf_ros.barriers.baselines import classical_law, standard_backup_law
from backup_cbf_ros.barriers.decision import Law
from backup_cbf_ros.barriers.hold import Hold, SymbolicHold, count_pieces, curved_limits
from backup_cbf_ros.barriers.law import ProjectionLaw
from backup_cbf_ros.barriers.margins import Timing
from backup_cbf_ros.barriers.problem import Problem
from backup_cbf_ros.barriers.projection import Projection, projected_rows
from backup_cbf_ros.barriers.resolution import resolve
from backup_cbf_ros.barriers.robot_hold import RobotHold
from backup_cbf_ros.barriers.robot_rows import RobotRows
from backup_cbf_ros.barriers.rows import Rows
from backup_cbf_ros.barriers.switching import SwitchingLaw
from backup_cbf_ros.model import Array, Model, SymbolicModel
from backup_cbf_ros.model.robot.robot_model import RobotModel
from backup_cbf_ros.solvers import Solver

LOG = logging.getLogger("backup_cbf_ros")

BASELINES = {"backup": standard_backup_law, "cbf": classical_law}
METHODS = ("projection", *BASELINES)


def baseline_law(model: Model, method: str, solver: Solver) -> Law:
    if not isinstance(model, SymbolicModel):
        raise ValueError(f"the method {method!r} needs a model given by expressions, not a robot")
    return BASELINES[method](model, solver)


def projection_law(
    model: Model, timing: Timing | None, make_solver: Callable[[], Solver]
) -> ProjectionLaw:
    rows: Sequence[Rows]
    hold: Hold | None
    if isinstance(model, RobotModel):
        rows, hold = (
            [RobotRows(model, timing)],
            None if timing is None else RobotHold(model, timing),
        )
    else:
        assert isinstance(model, SymbolicModel)
        rows, hold = _symbolic_parts(model, timing)
    law = ProjectionLaw if len(rows) == 1 else SwitchingLaw
    return law(*(Problem(model, each, hold, make_solver(), timing) for each in rows))


def _symbolic_parts(model: SymbolicModel, timing: Timing | None) -> tuple[list[Rows], Hold | None]:
    every_limit = range(len(model.limits))
    rows: list[Rows] = []
    probes, commands = [], []
    for backup in model.backups:
        projection = Projection(model, backup, model.constraints)
        resolution = resolve(projection, timing)
        rows.append(
            projected_rows(projection, resolution.flow, resolution.times, timing, every_limit)
        )
        if timing is not None:
            probes += list(resolution.probes)
            commands += _strong_commands(model, rows[-1], resolution.probes)
    if timing is not None:
        if np.isinf((model.input_limits.lower, model.input_limits.upper)).any():
            LOG.warning(
                "%s: an input has no limit, so a huge command could move the machine too far "
                "within one period to be checked. Give each input limits.",
                model.source,
            )
        pieces = count_pieces(model, timing, np.array(probes), np.array(commands))
        return rows, SymbolicHold(model, every_limit, timing, pieces)
    return rows, curved_limits(model, every_limit)


def _strong_commands(model: Model, rows: Rows, probes: Array) -> list[Array]:
    """One for each probe: a corner of the input limits, or k_b(x) where they have none."""
    limits, random = model.input_limits, np.random.default_rng(0)
    commands = []
    for probe in probes:
        rows.update(probe)
        corner = np.where(random.random(len(model.inputs)) < 0.5, limits.lower, limits.upper)
        commands.append(
            limits.enforce(np.where(np.isinf(corner), np.nan_to_num(rows.backup), corner))
        )
    return commands
