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

Option = tuple[Search, Rows, Worst]  # a backup whose set holds the state, and its worst row


class Roster:
    """The order in which the backups are asked. The one in charge comes first.

    A family has too many to ask them all in every tick. Asking stops at the first whose rows let
    the target through. While commands are being changed it stops after one challenger, and the
    others take turns at being that.
    """

    def __init__(self, searches: Sequence[Search], gains: Sequence[float] | None):
        self._searches = searches
        self._gains = dict(zip(searches, gains, strict=True)) if gains else None
        self.is_family = bool(gains)
        self.reset()

    def reset(self) -> None:
        self.leader: Search | None = None
        self.queue = list(self._searches)
        self.hand_over(self.queue[0])
        self.leader, self._was_changing = None, False

    def is_enough(self, asked: int, options: Sequence[Option]) -> bool:
        """In a family, after `asked` backups, of which these hold the state."""
        return bool(options) and (options[-1][2][1] >= 0 or (self._was_changing and asked > 1))

    def hand_over(self, leader: Search) -> None:
        if self.leader is not None and self.is_family:
            leader.reset()  # what it learned when it last led is stale
        self.leader, gains = leader, self._gains
        if gains is None:
            self.queue.sort(key=lambda each: each is not leader)
        else:
            self.queue.sort(key=lambda each: abs(math.log(gains[each] / gains[leader])))

    def end_tick(self, *, is_changing: bool) -> None:
        """In a family."""
        if is_changing and self._was_changing:
            self.queue.append(self.queue.pop(1))
        elif self._was_changing and self.leader is not None:
            leader, self.leader = self.leader, None
            self.hand_over(leader)
        self._was_changing = is_changing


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
            to_beat = distance - head_start if search is leader else distance
    return chosen, best
