"""One tick of the projection method, from a measured state to a checked command."""

from __future__ import annotations

import math
from collections.abc import Callable

from backup_cbf_ros.barriers.build import FilterKernels
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.input_limits import InputLimits
from backup_cbf_ros.solvers import Solver
from backup_cbf_ros.tick.choice import Option, solve_nearest
from backup_cbf_ros.tick.decision import (
    NO_ANSWER,
    NO_DESIRED,
    NOT_NEAREST,
    OUTSIDE,
    Decision,
    Law,
    Status,
)
from backup_cbf_ros.tick.hold import Hold
from backup_cbf_ros.tick.prediction import CommandHistory
from backup_cbf_ros.tick.recovery import recover
from backup_cbf_ros.tick.rows import EDGE_TOLERANCE, Rows
from backup_cbf_ros.tick.search import Search
from backup_cbf_ros.tick.verdict import PASS_TOLERANCE

# Looking a member up on an enum takes as long as a call.
PASSED, FILTERED = Status.PASSED, Status.FILTERED


class ProjectionLaw(Law):
    """The safe set is the union of the backups' sets.

    Each accepted command keeps the state in the set of the backup that vouched for it, so that
    backup is always there to fall back on, however often they take turns.
    """

    def __init__(
        self,
        kernels: FilterKernels,
        input_limits: InputLimits,
        delay: float,
        make_solver: Callable[[], Solver],
    ):
        self._searches = [Search(each, input_limits, make_solver()) for each in kernels.backups]
        self._asked = [Rows(each, input_limits) for each in kernels.backups]  # outside a tick
        self._hold = Hold(kernels.hold) if kernels.hold else None
        self._delay = delay
        self._leader: Search | None = None
        self._queue = list(self._searches)  # the most recently in charge comes first
        if kernels.hold and kernels.timing:
            self.history = CommandHistory(kernels.hold.advance, kernels.timing.hold)

    def tick(self, measured: Array, desired: Array | None, now: float, age: float) -> Decision:
        # Predict the state at which the command will act.
        state, history = measured, self.history
        if history is not None and (age or self._delay):
            state = history.predict(measured, now - age, now + self._delay)

        # The rows of each backup. Those whose set holds the state may vouch for a command.
        level = -math.inf
        outside: list[tuple[Search, Rows]] = []
        options: list[Option] = []
        for search in self._queue:
            rows = search.rows_at(state)
            level = rows.level if rows.level > level else level
            if not rows.level >= -EDGE_TOLERANCE:
                outside.append((search, rows))
            elif desired is not None or not options:
                target = rows.backup.copy() if desired is None else desired
                options.append((search, rows, rows.polyhedron.worst(target)))

        command: Array | None
        if options:
            # Check the target as it is. Failing that, solve for the nearest that passes the check.
            hold, reason = self._hold and self._hold.move_to(state), ""
            for search, rows, worst in options:
                if worst[1] >= -PASS_TOLERANCE and search.try_unchanged(rows, hold, target):
                    command, status = target, PASSED
                    break
            else:
                if len(options) == 1:
                    command = search.solve(rows, hold, target, worst)
                else:
                    search, command = solve_nearest(options, self._leader, hold, target)
                status, rows = FILTERED, options[0][1]
                reason = NOT_NEAREST if search.sequence.gave_up else ""
            if command is None or desired is None:
                status, reason = Status.BACKUP, NO_ANSWER if command is None else NO_DESIRED
        else:
            # Outside the safe set: steer back, with the backup whose set is nearest.
            search, rows = max(
                outside, key=lambda each: math.inf if each[1].is_near else each[1].level
            )
            hold = self._hold and self._hold.move_to(state, recovering=not rows.is_near)
            command = recover(search, rows, hold, desired)
            status = Status.RECOVERING
            reason = (
                OUTSIDE if command is not None or rows.is_near else f"{OUTSIDE}, and {NO_ANSWER}"
            )

        # Fall back on the backup controller, and remember what was sent and who vouched for it.
        if command is None:
            command = rows.fallback()
        if search is not self._leader:
            self._leader = search
            self._queue.sort(key=lambda each: each is not search)
        if history is not None:
            history.record(now + self._delay, command.copy(), now)
        return command, status, level, reason, state

    def reset(self, held: Array) -> None:
        self._leader, self._queue = None, list(self._searches)
        for search in self._searches:
            search.reset()
        if self.history is not None:
            self.history.reset(held)

    @property
    def in_charge(self) -> int:
        """The index of the backup that vouched for the last command."""
        return self._searches.index(self._queue[0])

    def level(self, state: Array) -> float:
        return max(float(rows.levels_at(state).min()) for rows in self._asked)

    def backup_command(self, state: Array) -> Array:
        rows = max((each.move_to(state) for each in self._asked), key=lambda each: each.level)
        return rows.usable(rows.backup)
