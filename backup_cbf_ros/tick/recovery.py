"""Steering back from outside the safe set.

The backup controller only stops the machine; it does not bring it back. Rows whose barrier is
negative do, so they stay in the problem, softened as far as they must be.
"""

from __future__ import annotations

import math

import numpy as np

from backup_cbf_ros.barriers.problem import Problem
from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers import Polyhedron
from backup_cbf_ros.solvers.soft import least_violation

# A best effort need not be exact, and every round costs a quadratic program.
ROUNDS = 6
# Rows with larger numbers come from a flow that blew up, and would overflow when squared.
MEANINGFUL = 1e30


def recover(problem: Problem, target: Array) -> Array | None:
    """A command inside the input limits that breaks the rows least; None if the solver fails."""
    rows, command = problem.rows, None
    with np.errstate(all="ignore"):
        if rows.level > -MEANINGFUL:  # rows that no input can mend are left out
            slopes, offsets = rows.polyhedron.slopes, rows.polyhedron.offsets
            steerable = Polyhedron(slopes, offsets * rows.polyhedron.has_input())
            command = problem.sequence.nearest(target, steerable, problem.hold, rows.held_backup)
        if command is None:
            command = _softened(problem, target)
    if command is None or not all(map(math.isfinite, command.tolist())):
        return None
    return problem.enforce(command)


def _softened(problem: Problem, target: Array) -> Array | None:
    """Limits that are still kept stay hard if they can, the mixed ones longest."""
    rows, hold, barriers = problem.rows, problem.hold, len(problem.rows.values)
    usable = (np.abs(rows.polyhedron.offsets) < MEANINGFUL) & (rows.norms < MEANINGFUL)
    usable &= rows.polyhedron.slopes.any(axis=1) | rows.input_only
    if not usable[:barriers].any():  # nothing to steer by, and no reason to trust the target
        target = problem.fallback()
    direct = np.arange(len(usable)) >= barriers
    kept = direct.copy()
    kept[:barriers] = rows.values >= 0
    for hard in (kept, direct, rows.input_only):
        firm, soft = rows.polyhedron.select(usable & hard), usable & ~hard
        raw = rows.polyhedron.select(soft).scaled(rows.norms[soft])
        command = least_violation(problem.solver, target, raw.slopes, raw.offsets, firm, ROUNDS)
        if command is not None and hold is not None:
            within = problem.sequence.nearest(command, firm, hold, problem.fallback())
            command = command if within is None and hard is rows.input_only else within
        if command is not None:
            return command
    return None
