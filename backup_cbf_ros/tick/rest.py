"""Stopping, standing still and coming back inside, for a machine that can rest anywhere."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.kernel import Kernel
from backup_cbf_ros.model.timing import Timing

# The natural frequency with which a pose is held, in 1/s. Faster would amplify noise and lag.
PACE = 40.0
# At a low rate it is at most this many radians per hold.
TURN_PER_HOLD = 0.25
# With no period there is no clock and no goal to keep. A goal that leads by this many times
# 1 / pace seconds of its motion gives the speed that a moving one would.
LEAD = 2.0


def pace_for(timing: Timing | None) -> float:
    return min(PACE, TURN_PER_HOLD / timing.hold) if timing else PACE


class Resting:
    """Keeps the goal of the model's `Rest` from tick to tick."""

    def __init__(self, kernel: Kernel, timing: Timing | None):
        self._kernel, self._timing = kernel.twin(), timing
        self._given, self._found = self._kernel.inputs, self._kernel.outputs
        self._given.pace[0] = pace = pace_for(timing)
        self._given.elapsed[0] = timing.period if timing else LEAD / pace

    def forget(self) -> None:
        self._given.has_goal[0] = False

    def step(self, state: Array, *, holds: bool) -> tuple[Array, Array]:
        """The command, and the part of it that moves what is outside. Both are new arrays.

        Unless it `holds` its pose, a joint inside its limits is only braked.
        """
        given, found = self._given, self._found
        given.state[...], given.holds[0] = state, holds
        self._kernel.run()
        given.goal[...], given.withheld[...] = found.goal, 0.0
        given.has_goal[0] = self._timing is not None and np.isfinite(found.goal).all()
        return np.nan_to_num(found.command, posinf=0, neginf=0), np.nan_to_num(found.lift)

    def note(self, sent: Array) -> None:
        """The filter sent this in place of the last step's command."""
        self._given.withheld[...] = sent - self._found.command
