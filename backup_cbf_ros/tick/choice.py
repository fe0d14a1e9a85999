"""The choice among several backups."""

from __future__ import annotations

import math
from collections.abc import Sequence

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.solvers.base import Worst
from backup_cbf_ros.tick.hold import Hold
from backup_cbf_ros.tick.rows import Rows
from backup_cbf_ros.tick.search import Search

# Another backup takes over only if its command is nearer the desired one by this share of the
# distance, or of the width of the input limits if that is less. So the choice cannot chatter.
SWITCH_THRESHOLD = 0.01
# Backups often give the same command. The first then wins by this share of the distance, so that
# the choice does not depend on a solver's rounding.
TIE = 1e-8

# While a family changes commands, its leader is challenged in one of this many ticks, by one of
# this many members that are nearest to it in gain.
CHALLENGE_EVERY, CHALLENGERS = 4, 4
# Where efforts are states, a challenge costs more, and the commands cannot change as quickly.
SLOW_CHALLENGE_EVERY = 16

Option = tuple[Search, Rows, Worst]  # a backup whose set holds the state, and its worst row


def unlikeness(gain: float, leader: float) -> float:
    """Of a family's member and its leader. Rounding settles many ties, so C gets these numbers."""
    return abs(math.log(gain / leader))


class Roster:
    """The order in which the backups are asked. The one in charge comes first.

    A family has too many to ask them all in every tick. Asking stops at the first whose rows let
    the target through. So all are asked before a first command is changed, or a state counts as
    outside. For as long as commands are then changed, neighbours take turns to challenge.
    """

    def __init__(self, searches: Sequence[Search], gains: Sequence[float] | None, is_slow: bool):
        self._searches = searches
        self._gains = dict(zip(searches, gains, strict=True)) if gains else None
        self.is_family = bool(gains)
        self._every = SLOW_CHALLENGE_EVERY if is_slow else CHALLENGE_EVERY
        self.reset()

    def reset(self) -> None:
        self.leader: Search | None = None
        self.queue = list(self._searches)
        self._put_first(self.queue[0])
        self._changed = 0  # commands in a row

    def is_enough(self, asked: int, options: Sequence[Option]) -> bool:
        """In a family, after `asked` backups, of which these hold the state."""
        if not options or not self._changed:
            return bool(options) and options[-1][2][1] >= 0
        return asked > 1 or options[0][2][1] >= 0 or self._changed % self._every > 0

    def end_tick(self, leader: Search, is_changed: bool) -> None:
        if leader is not self.leader:
            if self.is_family and self.leader is not None:
                self.leader.reset()  # what it learned will be stale when it leads again
            self.leader = leader
            self._put_first(leader)
        elif self.is_family and self._changed and self._changed % self._every == 0:
            self.queue.insert(CHALLENGERS, self.queue.pop(1))
        self._changed = self._changed + 1 if is_changed else 0

    def overrule(self) -> None:
        """The last command was not sent, so the next change is a first one."""
        self._changed = 0

    def _put_first(self, leader: Search) -> None:
        if (gains := self._gains) is not None:
            self.queue.sort(key=lambda each: unlikeness(gains[each], gains[leader]))
        self.queue.sort(key=lambda each: each is not leader)


def solve_nearest(
    options: Sequence[Option], leader: Search | None, hold: Hold | None, point: Array
) -> tuple[Search, Array | None]:
    """The nearest command that any backup vouches for, favouring the `leader`, and that backup."""
    best, chosen, to_beat = None, options[0][0], math.inf
    for search, rows, worst in sorted(options, key=lambda o: (o[0] is not leader, -o[2][1])):
        # No command is nearer than the worst row.
        if -worst[1] >= to_beat or (command := search.solve(rows, hold, point, worst)) is None:
            continue
        if (distance := math.dist(rows.point(command), point)) < to_beat:
            best, chosen = command, search
            head_start = SWITCH_THRESHOLD * min(distance, rows.width)
            to_beat = distance - (head_start if search is leader else TIE * distance)
    return chosen, best
