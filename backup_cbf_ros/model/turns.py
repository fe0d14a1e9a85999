"""Counts the turns of joints whose driver reports angles modulo one turn."""

from __future__ import annotations

import math
from collections.abc import Sequence

from backup_cbf_ros.model.base import Model
from backup_cbf_ros.model.motion import Motion

# Radians by which a wrap may miss a whole turn, beyond what the joint can have moved.
WRAP_SLACK = 0.5
# A joint is taken to move at up to this multiple of its velocity limit.
OVERSPEED = 2.0
# Angles that span more than a turn and this many radians come from a driver that does not wrap.
SPAN_SLACK = 0.1


class _Angle:
    """One joint's last reported angle, the span of them all, and the turns to add."""

    def __init__(self, top_speed: float) -> None:
        self._top_speed = top_speed
        self._last, self._least, self._most = math.nan, math.inf, -math.inf
        self._turns = 0

    def turns(self, angle: float, elapsed: float) -> int:
        if max(self._most, angle) - min(self._least, angle) > math.tau + SPAN_SLACK:
            return 0
        change = angle - self._last
        slack = min(WRAP_SLACK + self._top_speed * elapsed, math.pi)
        if abs(abs(change) - math.tau) < slack:
            return self._turns - (1 if change > 0 else -1)
        return self._turns

    def follow(self, angle: float, elapsed: float) -> None:
        self._turns = self.turns(angle, elapsed)
        self._last, self._least, self._most = angle, min(self._least, angle), max(self._most, angle)


def top_speeds(model: Model) -> dict[int, float]:
    """How fast each state in `model.wrapping` is taken to move, at most."""
    if not model.wrapping:
        return {}
    motion = Motion(model)
    return {k: OVERSPEED * float(motion.upper[motion.velocity_of[k]]) for k in model.wrapping}


class Turns:
    """Unwraps the states in `model.wrapping`. The first angle of each is taken as it is.

    `elapsed` is the seconds since the state that was followed last.
    """

    def __init__(self, model: Model) -> None:
        self._top_speeds = top_speeds(model)
        self.reset()

    def reset(self) -> None:
        self._angles = {k: _Angle(speed) for k, speed in self._top_speeds.items()}

    def unwrapped(self, state: Sequence[float], elapsed: float) -> list[float]:
        """`state` with the whole turns added that its joints have made."""
        values = list(state)
        for k, angle in self._angles.items():
            values[k] += math.tau * angle.turns(values[k], elapsed)
        return values

    def follow(self, state: Sequence[float], elapsed: float) -> None:
        """Take `state` as the newest that the driver reported."""
        for k, angle in self._angles.items():
            angle.follow(state[k], elapsed)
