"""The choice among several backups."""

from __future__ import annotations

import math

from backup_cbf_ros.tick.decision import NO_ANSWER, NOT_NEAREST, Decision, Status
from backup_cbf_ros.barriers.law import ProjectionLaw, is_near
from backup_cbf_ros.barriers.problem import EDGE_TOLERANCE, Problem
from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers.base import Worst

# Another backup takes over only if its command is nearer the desired one by this share of the
# distance, or of the width of the input limits if that is less. So the choice cannot chatter.
SWITCH_THRESHOLD = 0.01


class SwitchingLaw(ProjectionLaw):
    """The safe set is the union of the backups' sets.

    Each accepted command keeps the state in the set of the backup that vouched for it, so that
    backup is always there to fall back on, however often they take turns.
    """

    def __init__(self, *problems: Problem):
        super().__init__(*problems)
        limits = problems[0].input_limits
        self._width = math.dist(limits.lower, limits.upper)

    def reset(self) -> None:
        super().reset()
        self._queue = list(self.problems)  # the most recently in charge comes first
        self._settled = False

    def decide(self, state: Array, desired: Array | None) -> Decision:
        level = self.level(state)
        able = [problem for problem in self._queue if problem.rows.level >= -EDGE_TOLERANCE]
        if not able:
            nearest = max(self._queue, key=lambda problem: problem.rows.level)
            self._put_in_charge(next(filter(is_near, self._queue), nearest))
            return self._recover(state, desired, level)
        if desired is None:
            self._put_in_charge(able[0])
            return self._filter(state, None, level)
        if self.hold is not None:
            self.hold.begin(state, recovering=False)
        worsts = {}
        for problem in able:
            worst = worsts[problem] = problem.rows.polyhedron.worst(desired)
            if problem.vouches_for(desired, worst):
                self._put_in_charge(problem)
                return desired, Status.PASSED, level, ""
        if (command := self._nearest(worsts, desired)) is None:
            self._put_in_charge(able[0])
            return able[0].fallback(), Status.BACKUP, level, NO_ANSWER
        return command, Status.FILTERED, level, NOT_NEAREST if self._leader.sequence.gave_up else ""

    def _nearest(self, worsts: dict[Problem, Worst], desired: Array) -> Array | None:
        """The nearest command that any backup vouches for, favouring the one in charge."""
        leader = self._leader if self._settled else None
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
        self._leader, self._settled = problem, True
        if self._queue[0] is not problem:
            self._queue.remove(problem)
            self._queue.insert(0, problem)
