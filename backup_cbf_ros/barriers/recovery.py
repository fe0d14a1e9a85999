"""Steering back from outside the safe set.

The backup controller only stops the machine; it does not bring it back. Rows whose barrier is
negative do, so they stay in the problem, softened as far as they must be.
"""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.barriers.problem import Problem
from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers.soft import least_violation

# A best effort need not be exact, and every round costs a quadratic program.
ROUNDS = 6
# Rows with larger numbers come from a flow that blew up, and would overflow when squared.
MEANINGFUL = 1e30


def recover(problem: Problem, target: Array) -> Array | None:
    """A command inside the input limits that breaks the rows least; None if the solver fails.

    Limits that are still kept stay hard if they can, the mixed ones longest.
    """
    rows, solver, hold = problem.rows, problem.solver, problem.hold
    with np.errstate(all="ignore"):
        usable = (np.abs(rows.polyhedron.offsets) < MEANINGFUL) & (rows.norms < MEANINGFUL)
        usable &= rows.polyhedron.slopes.any(axis=1) | rows.input_only
        barriers = len(rows.values)
        if not usable[:barriers].any():  # nothing to steer by, and no reason to trust the target
            target = problem.usable(rows.held_backup)
        anchor = problem.fallback()
        command = problem.sequence.nearest(target, rows.polyhedron.select(usable), hold, anchor)
        direct = np.arange(len(usable)) >= barriers
        kept = direct.copy()
        kept[:barriers] = rows.values >= 0
        for hard in (kept, direct, rows.input_only):
            if command is not None:
                break
            firm, soft = rows.polyhedron.select(usable & hard), usable & ~hard
            norms, yielding = rows.norms[soft], rows.polyhedron.select(soft)
            slopes, offsets = yielding.slopes * norms[:, None], yielding.offsets * norms
            command = least_violation(solver, target, slopes, offsets, firm, ROUNDS)
            if command is not None and hold is not None:
                within = problem.sequence.nearest(command, firm, hold, anchor)
                command = command if within is None and hard is rows.input_only else within
        return None if command is None else problem.usable(command)
