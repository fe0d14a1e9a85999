"""Limits on the inputs alone that follow live parameters."""

from __future__ import annotations

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.kernel import Kernel
from backup_cbf_ros.model.input_limits import EmptyLimits, InputLimits
from backup_cbf_ros.model.live.ranges import Live

# Rounding can put a computed bound outside the true one. It then moves in by the first of these
# shares of its size that mends that.
NUDGES = (2.3e-16, 1e-15, 1e-14, 1e-12, 1e-9)


def input_limits(u: ca.SX, constraints: ca.SX, live: Live) -> InputLimits:
    """Raises EmptyLimits if they leave no room at one of the `live.trials`."""
    if live.used_by(constraints):
        return RangedLimits(u, constraints, live)
    return InputLimits(u, constraints)


class RangedLimits(InputLimits):
    """For loading: the box that holds the limits at every value. A tick asks a `follower`."""

    def __init__(self, u: ca.SX, constraints: ca.SX, live: Live):
        trials = live.trials(live.used_by(constraints))
        each = [InputLimits(u, live.fixed(constraints, values)) for values in trials]
        lower = np.min([one.lower for one in each], axis=0)
        upper = np.max([one.upper for one in each], axis=0)
        sides = [sign * (u - ends) for ends, sign in ((lower, 1), (upper, -1))]
        finite = np.flatnonzero(np.isfinite(np.append(lower, upper))).tolist()
        super().__init__(u, ca.vertcat(*sides)[finite, :])
        low, high, others = _edges(u, constraints)
        self.is_box = not others
        center = ca.fmin(ca.fmax(0, low), high)
        if others:  # one centre for all values, since finding one takes a search
            stacked = ca.vertcat(*(live.fixed(constraints, values) for values in trials))
            try:
                center = ca.SX(InputLimits(u, stacked).center)
            except EmptyLimits as empty:
                raise NoCommonCommand([row % constraints.numel() for row in empty.rows]) from None
            low, high = ca.fmax(low, lower), ca.fmin(high, upper)
        self._edges = low, high
        at_center = ca.substitute(constraints, u, center)
        has_room = ca.logic_all(low < high) * ca.logic_all(at_center >= 0)
        self._has_room = ca.Function("has_room", [live.symbols], [has_room])  # has no buffers
        box = {"lower": low, "upper": high, "center": center, "has_room": has_room}
        self.box = Kernel({"live": live.symbols}, box)
        self.values = Kernel({"u": u, "live": live.symbols}, {"values": constraints})

    @property
    def edges(self) -> tuple[ca.SX, ca.SX]:
        return self._edges

    def kernels(self, live: ca.SX) -> tuple[Kernel, Kernel]:
        return self.box, self.values

    def follower(self, values: Array) -> InputLimits:
        return PresentLimits(self, values)

    def leave_room(self, values: Array) -> bool:
        return bool(self._has_room(values))


class NoCommonCommand(EmptyLimits):
    """Limits that are not a box each leave room, but no command meets them at every value."""


class PresentLimits(InputLimits):
    """The limits at the values that they were last moved to."""

    def __init__(self, ranged: RangedLimits, values: Array):
        self._kernel, self._ends, self.is_box = (
            ranged.values.twin(),
            ranged.box.twin(),
            ranged.is_box,
        )
        found = self._ends.outputs
        self.lower, self.upper, self.center = found.lower, found.upper, found.center
        self.move_to(values)

    def move_to(self, values: Array) -> None:
        self._kernel.inputs.live[...] = values
        self._ends(live=values)
        self._note_box()


def _edges(u: ca.SX, constraints: ca.SX) -> tuple[ca.SX, ca.SX, list[int]]:
    """The bounds from the limits that are affine in one input, and the other limits."""
    low, high, others = -np.inf * ca.SX.ones(u.shape), np.inf * ca.SX.ones(u.shape), []
    for j, limit in enumerate(ca.vertsplit(constraints)):
        used = np.flatnonzero(ca.which_depends(limit, u, 1, False)).tolist()
        if len(used) != 1 or not ca.is_linear(limit, u):
            others.append(j)
            continue
        own = u[used[0]]
        slope = ca.jacobian(limit, own)
        exact = edge = -ca.substitute(limit, own, ca.SX(0)) / slope + 0.0
        for nudge in NUDGES:
            inward = exact + ca.sign(slope) * nudge * (1 + ca.fabs(exact))
            edge = ca.if_else(ca.substitute(limit, own, edge) >= 0, edge, inward)
        low[used[0]] = ca.fmax(low[used[0]], ca.if_else(slope > 0, edge, -np.inf))
        high[used[0]] = ca.fmin(high[used[0]], ca.if_else(slope < 0, edge, np.inf))
    return low, high, others
