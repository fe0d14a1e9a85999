"""Giving way towards the backup controller, where the rows cannot see what a command runs into.

A narrow limit may be flat right up to its edge, and its row then has no slope to steer by. A
sharply curved one may turn away from its row before that has been learned.
"""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.tick.hold import Hold
from backup_cbf_ros.tick.rows import Rows
from backup_cbf_ros.tick.verdict import judge

# Finds the edge to under 1% of the way from the backup controller's command.
BISECTIONS = 7
# The command goes this share of the way to the edge, so the state closes in on it smoothly.
APPROACH = 0.5
# So many chords are tried, each for this share of the way to where it meets the edge.
CHORDS, CHORD_SHARE = 2, 0.8


def along_chord(rows: Rows, hold: Hold, refused: Array, levels: Array) -> Array | None:
    """For barriers that bend down, and so lie above their chords from the backup's command.

    `levels` are those that the `refused` command leads to.
    """
    backup = rows.fallback()
    for _ in range(CHORDS):
        short = levels < 0
        start = np.maximum(rows.levels + rows.hold_time * rows.rates(backup), 0.0)[short]
        share = CHORD_SHARE * (start / (start - levels[short])).min(initial=1.0)
        refused = rows.enforce(backup + share * (refused - backup))
        is_safe, next_levels = judge(rows, hold, refused)
        if is_safe or next_levels is None:
            return refused if is_safe else None
        levels = next_levels
    return None


def retreat(rows: Rows, hold: Hold, refused: Array) -> tuple[Array | None, list[int]]:
    """A safe command between the backup controller's and a `refused` one; and what refused that."""
    backup, levels = rows.fallback(), judge(rows, hold, refused).next_levels
    blocking = [] if levels is None else [int(levels.argmin())]

    def partway(share: float) -> Array | None:
        command = rows.enforce(backup + share * (refused - backup))
        return command if judge(rows, hold, command).is_safe else None

    safe, unsafe = 0.0, 1.0
    for _ in range(BISECTIONS):
        middle = (safe + unsafe) / 2
        safe, unsafe = (safe, middle) if partway(middle) is None else (middle, unsafe)
    command = partway(APPROACH * safe)
    return partway(safe) if command is None else command, blocking
