"""eq:QP3 for one backup at one state: which commands it vouches for, and the nearest of them."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.barriers.hold import Hold
from backup_cbf_ros.barriers.margins import Timing
from backup_cbf_ros.tick.rows import Rows
from backup_cbf_ros.model import Array, Model
from backup_cbf_ros.solvers import Polyhedron, Solver
from backup_cbf_ros.solvers.base import Worst
from backup_cbf_ros.solvers.sequential import Sequential

# A state this little past a barrier counts as inside the safe set: it can rest on the edge.
EDGE_TOLERANCE = 1e-7
# A desired command may miss a row by this much, which is rounding.
PASS_TOLERANCE = 1e-12
# How often the rows are tightened where the next state turns out to leave the safe set,
CORRECTIONS = 3
# and by what multiple of the shortfall.
CORRECTION_GAIN = 1.5
# The multiple of a barrier's measured lag that its row allows for.
LAG_GAIN = 2.0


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
        self.reset()

    def reset(self) -> None:
        self.sequence.reset()
        self._lag: Array | None = None  # measured only once a command has needed a correction

    def vouches_for(self, command: Array, worst: Worst) -> bool:
        """May `command` go through as it is? `worst` is its worst row."""
        return (
            worst[1] >= -PASS_TOLERANCE
            and self.input_limits.contains(command)
            and (self.hold is None or self.hold.admits(command))
            and self._shortfalls(command) is None
        )

    def nearest(self, target: Array, worst: Worst | None = None) -> Array | None:
        """The nearest command that passes every check, or None. `worst` is as for a `Solver`."""
        if self.hold is None:
            solution = self.solver.nearest(target, self.rows.polyhedron, worst)
            return None if solution is None else self.enforce(solution.point)
        command = None if self._lag is None else self._checked(target, self._allowing(self._lag))
        return self._checked(target, self.rows.polyhedron) if command is None else command

    def _checked(self, target: Array, polyhedron: Polyhedron) -> Array | None:
        assert self.hold is not None
        for _ in range(CORRECTIONS + 1):
            found = self.sequence.nearest(target, polyhedron, self.hold, self.rows.held_backup)
            if found is None:
                return None
            command = self.enforce(found)
            # In input limits that are not convex, the way back inside can be long.
            moved = not self.input_limits.is_box and polyhedron.depth(command) < -EDGE_TOLERANCE
            if moved or not self.hold.admits(command):
                return None
            if (shortfalls := self._shortfalls(command)) is None:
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
        return self.enforce(np.where(np.isfinite(command), command, self.input_limits.center))

    def enforce(self, command: Array) -> Array:
        """A finite `command`, exactly inside the input limits, as a new array."""
        return self.rows.confine(self.input_limits.enforce(command))

    def _shortfalls(self, command: Array) -> Array | None:
        """By how much each barrier is negative after `command`, the last that `hold` admitted.

        None if no barrier is.
        """
        if self.hold is None or self._timing is None:
            return None
        rows, levels = self.rows, self.rows.levels_at(self.hold.next_state)
        least = levels.item(levels.argmin())
        # Half the tolerance is left for the difference between the plant and the prediction.
        falls_short = not least >= min(-EDGE_TOLERANCE / 2, max(rows.level, -EDGE_TOLERANCE))
        if (falls_short or self._lag is not None) and least > -np.inf:
            self._lag = rows.rates(command) - (levels - rows.levels) / self._timing.hold
        return np.maximum(-levels, 0.0) if falls_short else None

    def _allowing(self, lag: Array) -> Polyhedron:
        """The rows, tightened for how far each barrier fell behind its ḣ over the last hold.

        The state then slides a little inside the edge, where commands need no correction.
        """
        polyhedron, count = self.rows.polyhedron, len(lag)
        scales = LAG_GAIN * polyhedron.has_input() / self.rows.norms
        offsets = polyhedron.offsets.copy()
        offsets[:count] -= scales[:count] * np.maximum(lag, 0.0)
        return Polyhedron(polyhedron.slopes, offsets)

    def _tightened(self, polyhedron: Polyhedron, command: Array, shortfalls: Array) -> Polyhedron:
        """Move each row that fell short past `command`: over a hold, h changes by ḣ times it."""
        assert self._timing is not None
        short = np.flatnonzero(shortfalls)
        slopes = polyhedron.slopes[short]
        change = CORRECTION_GAIN * shortfalls[short] / self._timing.hold / self.rows.norms[short]
        offsets = polyhedron.offsets.copy()
        offsets[short] = -slopes.dot(command) - change * slopes.any(axis=1)
        return Polyhedron(polyhedron.slopes, offsets)
