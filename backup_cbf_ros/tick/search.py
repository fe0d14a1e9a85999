"""eq:QP3 for one backup: the command nearest to a target that passes the check."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.barriers.assembly import RowKernels
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.input_limits import InputLimits
from backup_cbf_ros.solvers import Polyhedron, Solver
from backup_cbf_ros.solvers.base import Worst
from backup_cbf_ros.solvers.sequential import Sequential
from backup_cbf_ros.tick.bend import Bend
from backup_cbf_ros.tick.hold import Hold
from backup_cbf_ros.tick.retreat import along_chord, retreat
from backup_cbf_ros.tick.rows import EDGE_TOLERANCE, Rows
from backup_cbf_ros.tick.verdict import PASS_TOLERANCE, Verdict, judge

# How often the rows are tightened where the next state turns out to leave the safe set,
CORRECTIONS = 3
# and by what multiple of the shortfall.
CORRECTION_GAIN = 1.5
# The multiple of a barrier's measured lag that its row allows for.
LAG_GAIN = 2.0
# A lag may use up this share of a barrier's level in one hold before its row allows for it.
LAG_ROOM = 0.25
# Where a lag follows the command, the two would swing in turn. So this share of it lasts a tick.
LAG_FADE = 0.9


class Search:
    """What one backup carries from tick to tick: buffers, a warm start, its lag and its bend."""

    def __init__(self, kernels: RowKernels, input_limits: InputLimits, solver: Solver):
        self.rows_at = Rows(kernels, input_limits).move_to
        self.sequence = Sequential(solver)
        self.is_steep = bool(len(kernels.layout.is_steep))
        self._bend = Bend()
        self.reset()

    def reset(self) -> None:
        self.sequence.reset()
        self._bend.reset()
        self._lag: Array | None = None  # measured only once a command has needed a correction

    def try_unchanged(self, rows: Rows, hold: Hold | None, command: Array) -> bool:
        """Try a `command` that meets the rows as it is, and learn from that."""
        if not rows.input_limits.contains(command):
            return False
        verdict = judge(rows, hold, command)
        self._learn(rows, command, verdict)
        if not verdict.is_safe:
            return False
        # Passing what `solve` would move would make the command jump whenever a row begins to bind.
        guide = None if self._lag is None else _allowing(rows, self._lag)
        if guide is not None and guide.depth(rows.point(command)) < -PASS_TOLERANCE:
            return False
        self._bend.reset()
        return True

    def solve(
        self, rows: Rows, hold: Hold | None, target: Array, worst: Worst | None = None
    ) -> Array | None:
        """The nearest command that passes every check, or None.

        `target` is a point of the rows, and `worst` is as for a `Solver`.
        """
        if hold is None:
            solution = self.sequence.solver.nearest(target, rows.polyhedron, worst)
            self.sequence.binding = () if solution is None else solution.active
            return None if solution is None else rows.command(solution.point)
        self._bend.learn(rows)
        if self._lag is not None:
            command = self._correct(rows, hold, target, _allowing(rows, self._lag))
            if command is not None:
                return command
        command = self._correct(rows, hold, target, rows.polyhedron)
        layout = rows.layout
        if command is None and (layout.may_turn or layout.bounds.stop > layout.bounds.start):
            return self._retreat(rows, hold, target)
        return command

    def _retreat(self, rows: Rows, hold: Hold, target: Array) -> Array | None:
        sequence, bend = self.sequence, self._bend
        found = sequence.nearest(target, rows.polyhedron, hold, rows.anchor, bend.matrix)
        if found is None:
            return None
        command, blocking = retreat(rows, hold, rows.command(found))
        if command is not None and rows.layout.may_turn:
            bend.note(rows, rows.point(command), sequence.binding, sequence.multipliers)
        sequence.binding, sequence.gave_up = [*blocking, *sequence.binding], True
        return command

    def _correct(self, rows: Rows, hold: Hold, target: Array, guide: Polyhedron) -> Array | None:
        """Solve and check, tightening the `guide` wherever the next state leaves the safe set."""
        sequence, bend = self.sequence, self._bend
        for _ in range(CORRECTIONS + 1):
            if (found := sequence.nearest(target, guide, hold, rows.anchor, bend.matrix)) is None:
                return None
            command = rows.command(found)
            # In input limits that are not convex, the way back inside can be long.
            if not rows.input_limits.is_box and guide.depth(rows.point(command)) < -EDGE_TOLERANCE:
                return None
            verdict = judge(rows, hold, command)
            self._learn(rows, command, verdict)
            if verdict.is_safe:
                if rows.layout.may_turn:
                    bend.note(rows, found, sequence.binding, sequence.multipliers)
                return command
            if verdict.next_levels is None:
                return None
            if rows.layout.bends_down:
                return along_chord(rows, hold, command, verdict.next_levels)
            guide = _tightened(guide, rows, command, verdict.next_levels / rows.hold_time)
        return None

    def _learn(self, rows: Rows, command: Array, verdict: Verdict) -> None:
        """Note how far each barrier falls behind its ḣ over a hold."""
        if verdict.next_levels is not None and (self._lag is not None or not verdict.is_safe):
            lag = rows.rates(command) - (verdict.next_levels - rows.levels) / rows.hold_time
            if rows.layout.is_restless:
                lag[rows.layout.slots] = 0.0  # they may stand for other gaps in the next tick
                lag = lag if self._lag is None else np.maximum(lag, LAG_FADE * self._lag)
            self._lag = lag


def _allowing(rows: Rows, lag: Array) -> Polyhedron:
    """The state then slides a little inside the edge, where commands need no correction."""
    polyhedron, count = rows.polyhedron, len(lag)
    scales = polyhedron.has_input() / rows.norms
    room = max(LAG_ROOM / rows.hold_time - rows.layout.gain, 0.0) * np.maximum(rows.levels, 0.0)
    offsets = polyhedron.offsets.copy()
    offsets[:count] -= scales[:count] * np.maximum(LAG_GAIN * lag - room, 0.0)
    return Polyhedron(polyhedron.slopes, offsets)


def _tightened(guide: Polyhedron, rows: Rows, command: Array, rates: Array) -> Polyhedron:
    """Move each row past `command` whose barrier ends below zero, by `rates` times the hold."""
    short = np.flatnonzero(rates < 0)
    slopes, offsets = guide.slopes[short], guide.offsets.copy()
    change = CORRECTION_GAIN * rates[short] / rows.norms[short]
    offsets[short] = change * slopes.any(axis=1) - slopes.dot(rows.point(command))
    return Polyhedron(guide.slopes, offsets)
