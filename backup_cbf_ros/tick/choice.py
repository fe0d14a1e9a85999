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


def solve_nearest(
    options: Sequence[Option], leader: Search | None, hold: Hold | None, target: Array
) -> tuple[Search, Array | None]:
    """The nearest command that any backup vouches for, favouring the `leader`, and that backup."""
    limits = options[0][1].input_limits
    best, chosen, to_beat = None, options[0][0], math.inf
    for search, rows, worst in sorted(options, key=lambda o: (o[0] is not leader, -o[2][1])):
        # No command is nearer than the worst row.
        if -worst[1] >= to_beat or (command := search.solve(rows, hold, target, worst)) is None:
            continue
        if (distance := math.dist(command, target)) < to_beat:
            best, chosen = command, search
            head_start = SWITCH_THRESHOLD * min(distance, math.dist(limits.lower, limits.upper))
            to_beat = distance - head_start if search is leader else distance
    return chosen, best
