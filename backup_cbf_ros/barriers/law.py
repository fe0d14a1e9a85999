"""The projection method's control law for one backup, with its fallbacks."""

from __future__ import annotations

from backup_cbf_ros.tick.decision import (
    NO_ANSWER,
    NO_DESIRED,
    NOT_NEAREST,
    OUTSIDE,
    Decision,
    Law,
    Status,
)
from backup_cbf_ros.barriers.problem import EDGE_TOLERANCE, Problem
from backup_cbf_ros.tick.recovery import recover
from backup_cbf_ros.model import Array

# Looking a member up on an enum takes as long as a call.
PASSED, FILTERED = Status.PASSED, Status.FILTERED


class ProjectionLaw(Law):
    def __init__(self, *problems: Problem):
        """Only a subclass takes more than one problem."""
        self.problems = problems
        self.hold = problems[0].hold  # they share it
        self.reset()

    def reset(self) -> None:
        self._leader = self.problems[0]
        for problem in self.problems:
            problem.reset()

    @property
    def in_charge(self) -> int:
        """The index of the backup that vouched for the last command."""
        return self.problems.index(self._leader)

    def level(self, state: Array) -> float:
        return max(problem.rows.update(state) for problem in self.problems)

    def backup_command(self, state: Array) -> Array:
        problem = max(self.problems, key=lambda problem: problem.rows.update(state))
        return problem.usable(problem.rows.backup)

    def decide(self, state: Array, desired: Array | None) -> Decision:
        level = self._leader.rows.update(state)
        if not level >= -EDGE_TOLERANCE:
            return self._recover(state, desired, level)
        return self._filter(state, desired, level)

    def _filter(self, state: Array, desired: Array | None, level: float) -> Decision:
        """With the backup in charge, whose set holds `state`."""
        problem = self._leader
        if self.hold is not None:
            self.hold.begin(state, recovering=False)
        target = problem.rows.backup.copy() if desired is None else desired
        worst = problem.rows.polyhedron.worst(target)
        passes = problem.vouches_for(target, worst)
        command = target if passes else problem.nearest(target, worst)
        if command is None:
            return problem.fallback(), Status.BACKUP, level, NO_ANSWER
        if desired is None:
            return command, Status.BACKUP, level, NO_DESIRED
        if passes:
            return command, PASSED, level, ""
        return command, FILTERED, level, NOT_NEAREST if problem.sequence.gave_up else ""

    def _recover(self, state: Array, desired: Array | None, level: float) -> Decision:
        """With the backup in charge."""
        problem = self._leader
        near = is_near(problem)
        if self.hold is not None:
            self.hold.begin(state, recovering=not near)
        target = problem.usable(problem.rows.backup) if desired is None else desired
        command = problem.nearest(target) if near else recover(problem, target)
        if command is None:
            reason = OUTSIDE if near else f"{OUTSIDE}, and {NO_ANSWER}"
            return problem.fallback(), Status.RECOVERING, level, reason
        return command, Status.RECOVERING, level, OUTSIDE


def is_near(problem: Problem) -> bool:
    """Within the margins no limit need be broken yet, and the backup controller keeps it so."""
    return problem.rows.bare_level >= -EDGE_TOLERANCE
