"""One tick of the projection method, from a measured state to a checked command."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial

from backup_cbf_ros.barriers.build import FilterKernels
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.input_limits import InputLimits
from backup_cbf_ros.solvers import Solver
from backup_cbf_ros.tick.choice import Option, Roster, solve_nearest
from backup_cbf_ros.tick.decision import (
    NO_ANSWER,
    NO_DESIRED,
    NOT_NEAREST,
    OUTSIDE,
    OUTSIDE_NO_ANSWER,
    Decision,
    Law,
    Status,
)
from backup_cbf_ros.tick.hold import Hold
from backup_cbf_ros.tick.limiting import Cause
from backup_cbf_ros.tick.prediction import CommandHistory
from backup_cbf_ros.tick.recovery import Recovery
from backup_cbf_ros.tick.rest import Resting
from backup_cbf_ros.tick.rows import EDGE_TOLERANCE, Rows
from backup_cbf_ros.tick.search import Search
from backup_cbf_ros.tick.secants import relax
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
        self._input_limits = input_limits
        searches = [Search(each, input_limits, make_solver()) for each in kernels.backups]
        # Questions between ticks get buffers of their own, once they are asked.
        self._asked = {
            search: cache(partial(Rows, each, input_limits))
            for search, each in zip(searches, kernels.backups, strict=True)
        }
        self._roster = Roster(searches, kernels.gains, kernels.backups[0].layout.bends_down)
        self._recovery = Recovery()
        self._hold = Hold(kernels.hold) if kernels.hold else None
        self._hold_names = kernels.hold.names if kernels.hold else ()
        self._resting = Resting(kernels.rest, kernels.timing) if kernels.rest else None
        self._delay, self._was_calm = delay, True
        self.history: CommandHistory | None = None
        if kernels.hold and kernels.timing:
            self.history = CommandHistory(kernels.hold.advance, kernels.timing.hold)
            self.keeps_time = True

    def tick(self, measured: Array, desired: Array | None, now: float, age: float) -> Decision:
        # Predict the state at which the command will act.
        state, history = measured, self.history
        if history is not None and (age or self._delay):
            state = history.predict(measured, now - age, now + self._delay)

        # With no desired command, aim to stop and stay. Failing a way to, brake as the backup does.
        wanted, resting, roster = desired, self._resting, self._roster
        if desired is None and resting is not None:
            wanted = resting.step(state, holds=True)[0]

        # The rows of each backup. Those whose set holds the state may vouch for a command.
        level = -math.inf
        outside: list[tuple[Search, Rows]] = []
        options: list[Option] = []
        for search in roster.queue:
            rows = search.rows_at(state)
            level = rows.level if rows.level > level else level
            if not rows.level >= -EDGE_TOLERANCE:
                outside.append((search, rows))
            elif wanted is not None or not options:
                target = rows.backup.copy() if wanted is None else wanted
                point = target if rows.shrink is None else rows.shrink.dot(target)
                if search.is_steep and self._hold is not None:
                    relax(rows, self._hold, search.sequence.solver, state, point)
                options.append((search, rows, rows.polyhedron.worst(point)))
            if roster.is_family and roster.is_enough(len(options) + len(outside), options):
                break

        command: Array | None
        if options:
            # Check the target as it is. Failing that, solve for the nearest that passes the check.
            hold, reason = self._hold and self._hold.move_to(state, rows.stretch), ""
            for search, rows, worst in options:
                if worst[1] >= -PASS_TOLERANCE and search.try_unchanged(rows, hold, target):
                    command, status = target, PASSED
                    break
            else:
                if len(options) == 1:
                    command = search.solve(rows, hold, point, worst)
                else:
                    search, command = solve_nearest(options, roster.leader, hold, point)
                status, rows = FILTERED, options[0][1]
                reason = NOT_NEAREST if search.sequence.gave_up else ""
            if command is None or desired is None:
                status, reason = Status.BACKUP, NO_ANSWER if command is None else NO_DESIRED
        else:
            # Outside the safe set: steer back, with the backup whose set is nearest.
            search, rows = max(outside, key=_nearness)
            target = rows.usable(rows.backup) if wanted is None else wanted
            command, reason = self._steer_back(search, rows, state, target, desired is None)
            status = Status.RECOVERING

        # Fall back on the backup controller, and remember what was sent and who vouched for it.
        if command is None:
            command = rows.fallback()
        if search is not roster.leader or roster.is_family:
            roster.end_tick(search, command is not target)
        if desired is None or not options or not self._was_calm:
            self._remember_way_back(command, desired is None, bool(options))
        if history is not None:
            history.record(now + self._delay, command.copy(), now)
        if command is target:
            return command, status, level, reason, state, None
        asked, binding = self._asked[search], search.sequence.binding
        cause = Cause(asked, self._hold_names, state, target, command, binding)
        return command, status, level, reason, state, cause

    def _steer_back(
        self, search: Search, rows: Rows, state: Array, target: Array, is_silent: bool
    ) -> tuple[Array | None, str]:
        """The command from outside the safe set, and the reason."""
        back = None
        if self._resting is not None and is_silent:
            back = target
        elif self._resting is not None:
            back, lift = self._resting.step(state, holds=False)
            target = target + lift
        hold = self._hold and self._hold.move_to(state, rows.stretch, recovering=not rows.is_near)
        command = self._recovery.command(search, rows, hold, target, back)
        failed = command is None and not rows.is_near
        return command, OUTSIDE_NO_ANSWER if failed else OUTSIDE

    def _remember_way_back(self, command: Array, is_silent: bool, is_inside: bool) -> None:
        self._was_calm = is_inside and not is_silent
        if is_inside:
            self._recovery.reset()
        if self._resting is not None and is_silent:
            self._resting.note(command)
        elif self._resting is not None and is_inside:
            self._resting.forget()

    def override(self, command: Array, now: float) -> None:
        if self.history is None:
            super().override(command, now)
        else:
            self.history.record(now + self._delay, command, now)
            self._roster.overrule()

    def predict(self, state: Array, start: float, end: float) -> Array:
        if self.history is None:
            return super().predict(state, start, end)
        return self.history.predict(state, start, end)

    def set_live(self, values: Array) -> None:
        self._input_limits.move_to(values)

    def reset(self, held: Array) -> None:
        self._roster.reset()
        for search in self._asked:
            search.reset()
        self._remember_way_back(held, is_silent=False, is_inside=True)
        if self.history is not None:
            self.history.reset(held)

    @property
    def in_charge(self) -> int:
        """The index of the backup that vouched for the last command."""
        return list(self._asked).index(self._roster.queue[0])

    def level(self, state: Array) -> float:
        return max(self.level_of(backup, state) for backup in range(len(self._asked)))

    def level_of(self, backup: int, state: Array) -> float:
        """The least barrier value of the backup with this index."""
        return float(list(self._asked.values())[backup]().levels_at(state).min())

    def backup_command(self, state: Array) -> Array:
        """Of the backup whose set is nearest; in a family, of the first whose set holds `state`."""
        most = 0.0 if self._roster.is_family else math.inf
        every = (rows().move_to(state) for rows in self._asked.values())
        rows = max(every, key=lambda each: min(each.level, most))
        return rows.usable(rows.backup)


def _nearness(option: tuple[Search, Rows]) -> float:
    return math.inf if option[1].is_near else option[1].level
