"""Steering back from outside the safe set.

The backup controller only stops the machine; it does not bring it back. Rows whose barrier is
negative do, so they stay in the problem, softened as far as they must be.
"""

from __future__ import annotations

import math

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.solvers import Polyhedron
from backup_cbf_ros.solvers.sequential import Sequential
from backup_cbf_ros.solvers.soft import least_violation
from backup_cbf_ros.tick.hold import Hold
from backup_cbf_ros.tick.rows import EDGE_TOLERANCE, Rows
from backup_cbf_ros.tick.search import Search

# A best effort need not be exact, and every round costs a quadratic program.
ROUNDS = 6
# Rows with larger numbers come from a flow that blew up, and would overflow when squared.
MEANINGFUL = 1e30
# A machine is steered to rest inside a limit by this share of the farthest that it was outside.
INSIDE = 0.1
# A row only nears a limit that an input drives at once, such as a speed, and a held command may
# then stay just outside for ever. So the row aims further inside for as long as the breach lasts,
# at this share of its gain. That is a little too fast to settle without crossing.
ACROSS = 0.5


class Recovery:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._farthest: Array | float = 0.0  # outside each limit, since the state left the set
        self._aims: Array | float = 0.0  # inside each limit that is not distant

    def command(
        self, search: Search, rows: Rows, hold: Hold | None, target: Array, back: Array | None
    ) -> Array | None:
        """A command inside the input limits that breaks the rows least; None if the solver fails.

        `back` is the model's own command for the way back, if it has one.
        """
        if rows.is_near:
            return search.solve(rows, hold, rows.point(target))
        sequence, found = search.sequence, None
        if _has_narrow_limit_ahead(rows):
            target = rows.fallback()
        with np.errstate(all="ignore"):
            guide = rows.polyhedron
            if rows.level > -MEANINGFUL:  # rows that no input can mend are left out
                guide = self._calmed(rows, back)
                steerable = Polyhedron(guide.slopes, guide.offsets * guide.has_input())
                found = sequence.nearest(rows.point(target), steerable, hold, rows.anchor)
            if found is None:
                found = _softened(sequence, rows, guide, hold, rows.point(target))
                sequence.binding = ()
            if found is None or not all(map(math.isfinite, found.tolist())):
                return None
            return rows.command(found)

    def _across(self, rows: Rows) -> Polyhedron:
        """The rows, with those of a broken limit that is not distant aiming just inside it."""
        layout, offsets = rows.layout, rows.polyhedron.offsets.copy()
        count, along = len(layout.is_distant), slice(layout.last_point.stop)
        breach = np.maximum(-rows.values[:count], 0.0) * np.logical_not(layout.is_distant)
        self._aims = aims = self._aims + ACROSS * layout.gain * rows.hold_time * breach
        pulls = layout.gain * np.resize(aims, along.stop) / rows.norms[along]
        offsets[along] -= np.where(rows.values[along] < 0, pulls, 0.0)
        return Polyhedron(rows.polyhedron.slopes, offsets)

    def _calmed(self, rows: Rows, back: Array | None) -> Polyhedron:
        """The rows, with those of a limit that is already broken asking only for a calm return.

        As they are, they would undo the breach at once, at a speed that carries the machine far
        in. So they pull hard only against a deeper breach. Otherwise they ask for as much as
        `back` gives. With no such command, they move the end of the backup flow to just inside.
        """
        layout, polyhedron = rows.layout, self._across(rows)
        breach = np.maximum(-rows.values[: len(layout.is_distant)], 0.0) * layout.is_distant
        if not breach.any():
            return polyhedron
        self._farthest = np.maximum(self._farthest, breach)
        offsets, last = polyhedron.offsets.copy(), layout.last_point
        along, faces = slice(last.stop), slice(last.stop, layout.slots.start)
        as_back = -polyhedron.slopes.dot(rows.anchor if back is None else rows.point(back))
        offsets[faces] = np.maximum(offsets[faces], as_back[faces])
        depths, values = np.resize(breach, last.stop), rows.values[along]
        own, as_back = offsets[along], as_back[along]
        calm = np.where(values < 0, as_back, np.maximum(own, as_back))
        deeper = np.minimum(calm, own + layout.gain * depths / rows.norms[along])
        offsets[along] = np.where(depths > 0, np.where(values < -depths, deeper, calm), own)
        if back is None:
            pull = layout.gain * INSIDE * self._farthest / rows.norms[last]
            aim = polyhedron.offsets[last] - pull
            offsets[last] = np.where(breach > 0, np.minimum(offsets[last], aim), offsets[last])
        return Polyhedron(polyhedron.slopes, offsets)


def _has_narrow_limit_ahead(rows: Rows) -> bool:
    """One that the backup flow is still to break. Its row may have no slope to brake by."""
    present = rows.values[: len(rows.layout.is_distant)]
    return bool((rows.values[rows.layout.bounds] < 0).any() and present.min() >= -EDGE_TOLERANCE)


def _softened(
    sequence: Sequential, rows: Rows, guide: Polyhedron, hold: Hold | None, target: Array
) -> Array | None:
    """Limits that are still kept stay hard if they can, the mixed ones longest."""
    barriers, fallback = len(rows.values), rows.point(rows.fallback())
    usable = (np.abs(guide.offsets) < MEANINGFUL) & (rows.norms < MEANINGFUL)
    usable &= guide.slopes.any(axis=1) | rows.input_only
    if not usable[:barriers].any():  # nothing to steer by, and no reason to trust the target
        target = fallback
    direct = np.arange(len(usable)) >= barriers
    kept = direct.copy()
    kept[:barriers] = rows.values >= 0
    for hard in (kept, direct, rows.input_only):
        firm, soft = guide.select(usable & hard), usable & ~hard
        raw = guide.select(soft).scaled(rows.norms[soft])
        point = least_violation(sequence.solver, target, raw.slopes, raw.offsets, firm, ROUNDS)
        if point is not None and hold is not None:
            within = sequence.nearest(point, firm, hold, fallback)
            point = point if within is None and hard is rows.input_only else within
        if point is not None:
            return point
    return None
