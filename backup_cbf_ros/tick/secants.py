"""Rows that follow a steep term of the backup controller further than its tangent does.

The row ḣ >= −α h says that h, carried along its tangent for the time 1 / α, is not negative. Where
h holds a term that levels off, such as friction, the tangent runs far below h itself. So h is
evaluated at the state that far ahead, and the row asks for no more than that needs.
"""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.solvers import Solver
from backup_cbf_ros.tick.hold import Hold
from backup_cbf_ros.tick.rows import Rows


def relax(rows: Rows, hold: Hold, solver: Solver, state: Array, target: Array) -> None:
    """Move the steep ones of the `rows` outward, in place, as far as suits the point `target`."""
    layout, polyhedron, is_steep = rows.layout, rows.polyhedron, rows.layout.is_steep
    if polyhedron.depth(target) >= 0:
        return
    if (solution := solver.nearest(target, polyhedron.select(~is_steep))) is None:
        return
    slacks = polyhedron.slacks(solution.point)
    if not len(cut := np.flatnonzero(is_steep & (slacks < 0))):
        return
    next_state = hold.move_to(state, rows.stretch).follow(rows.command(solution.point))[1]
    ahead = rows.levels_at(state + (next_state - state) / (layout.gain * rows.hold_time))[cut]
    # Each slack at the backup's command, and at that answer by the tangent and by the secant.
    scale = layout.gain / rows.norms[cut]
    start = np.maximum(polyhedron.slacks(rows.anchor)[cut], scale * rows.levels[cut])
    tangent, secant = slacks[cut], scale * ahead
    with np.errstate(all="ignore"):
        share = np.where(secant >= 0, 1.0, start / (start - secant))
        room = share * (start - tangent) - start + np.maximum(secant, 0.0)
    polyhedron.offsets[cut] += np.fmax(room, 0.0)
