"""The projection method's control law, with its fallbacks, for one backup or several."""

from __future__ import annotations

import math
from collections.abc import Sequence

from backup_cbf_ros.barriers.decision import (
    NO_ANSWER,
    NO_DESIRED,
    NOT_NEAREST,
    OUTSIDE,
    Decision,
    Law,
    Status,
)
from backup_cbf_ros.barriers.problem import EDGE_TOLERANCE, Problem
from backup_cbf_ros.barriers.recovery import recover
from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers.base import Worst

# Another backup takes over only if its command is nearer the desired one by this share of the
# distance, or of the width of the input limits if that is less. So the choice cannot chatter.
SWITCH_THRESHOLD = 0.01
# Looking a member up on an enum takes as long as a call.
PASSED, FILTERED = Status.PASSED, Status.FILTERED


class ProjectionLaw(Law):
    """The safe set is the union of the backups' sets.

    Each accepted command keeps the state in the set of the backup that vouched for it, so that
    backup is always there to fall back on, however often they take turns.
    """

    def __init__(self, problems: Sequence[Problem]):
        self.problems = tuple(problems)
        self.hold = problems[0].hold  # they share it
        limits = problems[0].input_limits
        self._width = math.dist(limits.lower, limits.upper)
        self.reset()

    def reset(self) -> None:
        self._queue = list(self.problems)  # the backup in charge comes first
        self._settled = False
        for problem in self.problems:
            problem.reset()

    @property
    def in_charge(self) -> int:
        """The index of the backup that vouched for the last command."""
        return self.problems.index(self._queue[0])

    def level(self, state: Array) -> float:
        for problem in self.problems:
            problem.rows.update(state)
        return max(problem.rows.level for problem in self.problems)

    def backup_command(self, state: Array) -> Array:
        self.level(state)
        problem = max(self.problems, key=lambda problem: problem.rows.level)
        return problem.usable(problem.rows.backup)

    def decide(self, state: Array, desired: Array | None) -> Decision:
        level, able = -math.inf, []
        for problem in self._queue:
            rows = problem.rows
            rows.update(state)
            if rows.level > level:
                level = rows.level
            if rows.level >= -EDGE_TOLERANCE:
                able.append(problem)
        if not able:
            return self._recover(state, desired, level)
        if self.hold is not None:
            self.hold.begin(state, recovering=False)
        status, reason = PASSED, ""
        if desired is None:
            del able[1:]
            desired, status, reason = able[0].rows.backup.copy(), Status.BACKUP, NO_DESIRED
        worsts = {}
        for problem in able:
            worst = worsts[problem] = problem.rows.polyhedron.worst(desired)
            if problem.vouches_for(desired, worst):
                self._put_in_charge(problem)
                return desired, status, level, reason
        if len(self._queue) == 1:
            command = problem.nearest(desired, worst)
        else:
            command = self._nearest(worsts, desired)
        if command is None:
            self._put_in_charge(able[0])
            return able[0].fallback(), Status.BACKUP, level, NO_ANSWER
        if reason:
            return command, status, level, reason
        return command, FILTERED, level, NOT_NEAREST if self._queue[0].sequence.gave_up else ""

    def _nearest(self, worsts: dict[Problem, Worst], desired: Array) -> Array | None:
        """The nearest command that any backup vouches for, favouring the one in charge."""
        leader = self._queue[0] if self._settled else None
        best, chosen, to_beat = None, None, math.inf
        for problem in sorted(worsts, key=lambda each: (each is not leader, -worsts[each][1])):
            worst = worsts[problem]  # no command is nearer than the worst row
            if -worst[1] >= to_beat or (command := problem.nearest(desired, worst)) is None:
                continue
            distance = math.dist(command, desired)
            if distance < to_beat:
                best, chosen = command, problem
                head_start = SWITCH_THRESHOLD * min(distance, self._width)
                to_beat = distance - head_start if problem is leader else distance
        if chosen is not None:
            self._put_in_charge(chosen)
        return best

    def _put_in_charge(self, problem: Problem) -> None:
        self._settled = True
        if self._queue[0] is not problem:
            self._queue.remove(problem)
            self._queue.insert(0, problem)

    def _recover(self, state: Array, desired: Array | None, level: float) -> Decision:
        # Within the margins no limit need be broken yet, and the backup controller keeps it so.
        near = [problem for problem in self._queue if problem.rows.bare_level >= -EDGE_TOLERANCE]
        problem = near[0] if near else max(self._queue, key=lambda problem: problem.rows.level)
        self._put_in_charge(problem)
        if self.hold is not None:
            self.hold.begin(state, recovering=not near)
        target = problem.usable(problem.rows.backup) if desired is None else desired
        command = problem.nearest(target) if near else recover(problem, target)
        if command is None:
            reason = OUTSIDE if near else f"{OUTSIDE}, and {NO_ANSWER}"
            return problem.fallback(), Status.RECOVERING, level, reason
        return command, Status.RECOVERING, level, OUTSIDE
