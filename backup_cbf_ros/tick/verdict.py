"""The check of a command. With a period, this and not the rows is what accepts one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.solvers.sequential import VALUE_TOLERANCE
from backup_cbf_ros.tick.hold import Hold
from backup_cbf_ros.tick.rows import EDGE_TOLERANCE, Rows

# A desired command may miss a row by this much, which is rounding.
PASS_TOLERANCE = 1e-12


class Verdict(NamedTuple):
    is_safe: bool
    # The barriers' levels at the end of the hold, if the check got that far and they are finite.
    next_levels: Array | None = None


SAFE, UNSAFE = Verdict(True), Verdict(False)


def judge(rows: Rows, hold: Hold | None, command: Array) -> Verdict:
    """Do the limits hold throughout the hold, and is the state at its end in the safe set?

    `command` must be inside the input limits.
    """
    if hold is None:
        return SAFE
    values, next_state = hold.follow(command)
    if not values.item(values.argmin()) >= -VALUE_TOLERANCE:
        return UNSAFE
    if not rows.is_held:
        return SAFE
    levels = rows.levels_at(next_state)
    least = levels.item(levels.argmin())
    if not least > -np.inf:
        return UNSAFE
    # Half the tolerance is left for the difference between the plant and the prediction.
    return Verdict(least >= min(-EDGE_TOLERANCE / 2, max(rows.level, -EDGE_TOLERANCE)), levels)
