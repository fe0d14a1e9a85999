"""eq:QP3 for one backup at one state: which commands it vouches for, and the nearest of them."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.barriers.hold import Hold
from backup_cbf_ros.barriers.margins import Timing
from backup_cbf_ros.barriers.rows import Rows
from backup_cbf_ros.model import Array, Model
from backup_cbf_ros.solvers import Polyhedron, Solver
from backup_cbf_ros.solvers.sequential import Sequential

# A state this little past a barrier counts as inside the safe set: it can rest on the edge.
EDGE_TOLERANCE = 1e-7
# A desired command may miss a row by this much, which is rounding.
PASS_TOLERANCE = 1e-12
# How often the rows are tightened where the next state turns out to leave the safe set,
CORRECTIONS = 3
# and by what multiple of the shortfall.
CORRECTION_GAIN = 1.5


class Problem:
    """Call `rows.update`, and `hold.begin` if there is a hold, before anything else.

    With held commands the rows are only a guide. A command is accepted because the limits hold
    throughout its hold and the state at the end of it is in the safe set.
    """

    def __init__(
        self, model: Model, rows: Rows, hold: Hold | None, solver: Solver, timing: Timing | None
    ):
        self.rows, self.hold, self.solver = rows, hold, solver
        self.sequence = Sequential(solver)
        self.input_limits = model.input_limits
        self._timing = timing

    @property
    def inside(self) -> bool:
        return self.rows.level >= -EDGE_TOLERANCE

    def distance_bound(self, command: Array) -> float:
        """`command` must change by at least this much to meet the rows."""
        return -self.rows.polyhedron.depth(command)

    def vouches_for(self, command: Array) -> bool:
        return (
            self.rows.polyhedron.depth(command) >= -PASS_TOLERANCE
            and self.input_limits.contains(command)
            and (self.hold is None or (self.hold.admits(command) and self._shortfalls() is None))
        )

    def nearest(self, target: Array) -> Array | None:
        """The nearest command that passes every check, or None."""
        rows, polyhedron = self.rows, self.rows.polyhedron
        for _ in range(CORRECTIONS + 1):
            found = self.sequence.nearest(target, polyhedron, self.hold, rows.held_backup)
            if found is None:
                return None
            command = self.input_limits.enforce(found)
            if self.hold is None:
                return command
            if not self.hold.admits(command):
                return None
            shortfalls = self._shortfalls()
            if shortfalls is None:
                return command
            if not np.isfinite(shortfalls).all():
                return None
            polyhedron = self._tightened(polyhedron, command, shortfalls)
        return None

    def fallback(self) -> Array:
        """The backup controller's command, inside the input limits whatever the state."""
        return self.usable(self.rows.held_backup)

    def usable(self, command: Array) -> Array:
        """`command` inside the input limits, with their centre for what is not finite."""
        limits = self.input_limits
        return limits.enforce(np.where(np.isfinite(command), command, limits.center))

    def _shortfalls(self) -> Array | None:
        """By how much each barrier is negative after the hold last evaluated; None if none is."""
        if self.hold is None or self._timing is None:
            return None
        levels = self.rows.levels_at(self.hold.next_state)
        # Half the tolerance is left for the difference between the plant and the prediction.
        floor = min(-EDGE_TOLERANCE / 2, max(self.rows.level, -EDGE_TOLERANCE))
        return None if levels.item(levels.argmin()) >= floor else np.maximum(-levels, 0.0)

    def _tightened(self, polyhedron: Polyhedron, command: Array, shortfalls: Array) -> Polyhedron:
        """Move each row that fell short past `command`: over a hold, h changes by ḣ times it."""
        assert self._timing is not None
        short = np.flatnonzero(shortfalls)
        slopes = polyhedron.slopes[short]
        change = CORRECTION_GAIN * shortfalls[short] / self._timing.hold / self.rows.norms[short]
        offsets = polyhedron.offsets.copy()
        offsets[short] = -slopes.dot(command) - change * slopes.any(axis=1)
        return Polyhedron(polyhedron.slopes, offsets)
