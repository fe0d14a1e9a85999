"""Steering back from outside the safe set.

The backup controller only stops the machine; it does not bring it back. Rows whose barrier is
negative do, so they stay in the problem, softened as far as they must be.
"""

from __future__ import annotations

import math

import numpy as np

from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers import Polyhedron
from backup_cbf_ros.solvers.sequential import Sequential
from backup_cbf_ros.solvers.soft import least_violation
from backup_cbf_ros.tick.hold import Hold
from backup_cbf_ros.tick.rows import Rows
from backup_cbf_ros.tick.search import Search

# A best effort need not be exact, and every round costs a quadratic program.
ROUNDS = 6
# Rows with larger numbers come from a flow that blew up, and would overflow when squared.
MEANINGFUL = 1e30


def recover(search: Search, rows: Rows, hold: Hold | None, desired: Array | None) -> Array | None:
    """A command inside the input limits that breaks the rows least; None if the solver fails."""
    target, command = rows.usable(rows.backup) if desired is None else desired, None
    if rows.is_near:
        return search.solve(rows, hold, target)
    with np.errstate(all="ignore"):
        if rows.level > -MEANINGFUL:  # rows that no input can mend are left out
            slopes, offsets = rows.polyhedron.slopes, rows.polyhedron.offsets
            steerable = Polyhedron(slopes, offsets * rows.polyhedron.has_input())
            command = search.sequence.nearest(target, steerable, hold, rows.held_backup)
        if command is None:
            command = _softened(search.sequence, rows, hold, target)
    if command is None or not all(map(math.isfinite, command.tolist())):
        return None
    return rows.enforce(command)


def _softened(sequence: Sequential, rows: Rows, hold: Hold | None, target: Array) -> Array | None:
    """Limits that are still kept stay hard if they can, the mixed ones longest."""
    barriers = len(rows.values)
    usable = (np.abs(rows.polyhedron.offsets) < MEANINGFUL) & (rows.norms < MEANINGFUL)
    usable &= rows.polyhedron.slopes.any(axis=1) | rows.input_only
    if not usable[:barriers].any():  # nothing to steer by, and no reason to trust the target
        target = rows.fallback()
    direct = np.arange(len(usable)) >= barriers
    kept = direct.copy()
    kept[:barriers] = rows.values >= 0
    for hard in (kept, direct, rows.input_only):
        firm, soft = rows.polyhedron.select(usable & hard), usable & ~hard
        raw = rows.polyhedron.select(soft).scaled(rows.norms[soft])
        command = least_violation(sequence.solver, target, raw.slopes, raw.offsets, firm, ROUNDS)
        if command is not None and hold is not None:
            within = sequence.nearest(command, firm, hold, rows.fallback())
            command = command if within is None and hard is rows.input_only else within
        if command is not None:
            return command
    return None
