"""Notices readings that stand still while the machine moves. Needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import eq

import numpy as np

from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.nodes.common.joint_state import Places
from backup_cbf_ros.nodes.filter.intake.allowance import Allowance

# A moving joint's reading is frozen once it has repeated so often, and for over these seconds.
# A real arm's repeated for 15 ms, and by chance after 25 ms.
REPEATS, REPEAT_TIME = 2, 0.04
# A position that would take this many seconds to leave its noise floor is at rest.
REST_TIME = 1.0
# A position moves if it leaves half its noise floor within these seconds, and goes on in the same
# direction for so many readings. Slower than that, a coarse velocity may rightly read zero.
TRAVEL_TIME, TRAVEL_READINGS = 0.25, 3


class FrozenCheck:
    """Finds joints whose reading says that they move, and does not change."""

    def __init__(self, motion: Motion, allowance: Allowance, joints: Sequence[Places]) -> None:
        self._motion, self._joints = motion, joints
        self._rest_speed = np.divide(allowance.floor, REST_TIME) + allowance.creep
        self._since: dict[Places, float] = {}  # of each joint whose reading repeats
        self._repeats: dict[Places, int] = {}
        self._is_moving: dict[Places, bool] = {}
        self._has_changed = False

    def take(
        self, before: list[float], state: list[float], places: Places, then: float, is_driven: bool
    ) -> None:
        """`before` was the reading at time `then`.

        A simulator may show its moving start until it `is_driven`. That is no freeze.
        """
        if not any(map(eq, before, state)):
            self._has_changed = True
            if self._since:
                self._since, self._is_moving = {}, {}
            return
        self._has_changed = self._has_changed or before != state
        for joint in self._joints:
            if joint[0] not in places:
                continue
            if all(before[k] == state[k] for k in joint) and (is_driven or self._has_changed):
                self._repeats[joint] = self._repeats[joint] + 1 if joint in self._since else 1
                self._since.setdefault(joint, then)
            else:
                self._since.pop(joint, None)
                self._is_moving.pop(joint, None)

    def frozen(self, state: list[float], now: float) -> dict[Places, float]:
        """The joints that are frozen in motion, each with the time when its reading was true."""
        return {
            joint: since
            for joint, since in self._since.items()
            if now - since > REPEAT_TIME
            and self._repeats[joint] >= REPEATS
            and self._moves(joint, state)
        }

    def _moves(self, joint: Places, state: list[float]) -> bool:
        if joint not in self._is_moving:  # cached, since a machine may rest for ever
            with np.errstate(all="ignore"):
                speed = np.abs(self._motion.drift(np.array(state)))
            positions = (k for k in joint if k in self._motion.positions)
            self._is_moving[joint] = any(speed[k] > self._rest_speed[k] for k in positions)
        return self._is_moving[joint]


@dataclass
class _Travel:
    """A position's way since `time`, with its velocity reading zero throughout."""

    time: float
    start: float
    farthest: float = 0.0
    readings: int = 0


class VelocityCheck:
    """`missing` holds each position that moved while its velocity read exactly zero.

    It stays there until that velocity reads anything else.
    """

    def __init__(self, motion: Motion, allowance: Allowance) -> None:
        self.missing: set[int] = set()
        self._pairs = motion.velocity_of
        self._least = (np.divide(allowance.floor, 2) + allowance.flicker).tolist()
        self._creep = allowance.creep
        self._travels: dict[int, _Travel] = {}

    def interrupt(self) -> None:
        """The next state does not follow on from the last one."""
        self._travels.clear()

    def take(self, state: list[float], time: float) -> None:
        if not (self._travels or self.missing or 0.0 in state):
            return
        for position, velocity in self._pairs.items():
            if state[velocity]:
                self._travels.pop(position, None)
                self.missing.discard(position)
            elif self._has_travelled(position, state[position], time):
                self.missing.add(position)

    def _has_travelled(self, position: int, value: float, time: float) -> bool:
        travel = self._travels.setdefault(position, _Travel(time, value))
        distance = value - travel.start
        if abs(distance) <= self._least[position] + self._creep[position] * (time - travel.time):
            travel.farthest, travel.readings = 0.0, 0
        elif math.copysign(1, distance) * (distance - travel.farthest) > 0:
            travel.readings = travel.readings + 1 if distance * travel.farthest >= 0 else 1
            travel.farthest = distance
        elif distance != travel.farthest:
            travel.farthest, travel.readings = distance, 1
        if time - travel.time > TRAVEL_TIME * max(travel.readings + 1, 1):
            self._travels[position] = _Travel(time, value)
        return travel.readings >= TRAVEL_READINGS
