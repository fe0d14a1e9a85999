"""What tests read from a model and its kernels where `SafetyFilter` does not show it."""

import math
from types import SimpleNamespace

import numpy as np

from backup_cbf_ros.barriers.build import build_kernels
from backup_cbf_ros.kernels.kernel import Formula
from backup_cbf_ros.model.timing import Timing


def numeric(model, expression):
    """An expression in the model's state, as a function."""
    formula = Formula([model.x], expression)
    return lambda state: formula(state).copy()


def backup_controller(model):
    """k_b(x), even where that is outside the input limits."""
    return numeric(model, model.backups[0].controller)


def interval(model, quantity):
    """The bounds on a quantity such as "elbow_position", infinite where it has none."""
    bounds = {limit.is_upper: limit.bound for limit in model.limits if limit.quantity == quantity}
    return bounds.get(False, -math.inf), bounds.get(True, math.inf)


def joint_limits(model, joint):
    """The range of its position, its top speed, and its greatest effort."""
    velocity, effort = (interval(model, f"{joint}_{kind}") for kind in ("velocity", "effort"))
    assert (velocity[0], effort[0]) == (-velocity[1], -effort[1])
    return interval(model, f"{joint}_position"), velocity[1], effort[1]


class Kernels:
    """The numbers that a tick works with. The next call may overwrite an answer."""

    def __init__(self, model, period=None, member=0):
        self._member = member
        self._kernels = build_kernels(model, period and Timing(period))

    def rows(self, state):
        """Those of one backup, with each barrier in `values` and `levels`."""
        found = self._kernels.backups[self._member].rows(state=state)
        # With no period there are no margins, and the two are one.
        return SimpleNamespace(**{"values": found.levels, **vars(found)})

    def slacks(self, state, command):
        """By how much `command` meets each row, in the row's own units."""
        rows, size = self.rows(state), len(command)
        point = rows.shrink.reshape(size, size) @ command if hasattr(rows, "shrink") else command
        return (rows.slopes.reshape(-1, size) @ point + rows.offsets) * rows.norms

    def hold(self, state, command):
        """The states at which the limits are evaluated during a hold, and the state after it."""
        found = self._kernels.hold.limits(state=state, command=command, recovering=0)
        return np.reshape(found.path, (-1, 1 + len(command), len(state)))[:, 0], found.next_state

    def advance(self, state, command, duration):
        advance = self._kernels.hold.advance
        return advance(state=state, command=command, duration=duration).next_state
