"""Tells a state that the machine can have reached from one that it cannot. Needs no ROS."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from dataclasses import dataclass
from enum import Enum, auto
from operator import add, le, sub

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.nodes.common.joint_state import Places
from backup_cbf_ros.nodes.filter.intake.allowance import Allowance

# A state may change this many times as fast as the model allows, since the model may be wrong.
OVERSPEED = 2.0
# Beyond that and its allowance, it may jump by this multiple of its median change, which is 6.7 σ
# of Gaussian noise,
SCATTER = 10.0
# over this many messages.
HISTORY = 32
# A jump persists once so many more messages support it than not,
LEAD = 3
# and it has lasted half of `state_timeout`, or these seconds if that is less.
PERSISTENCE = 0.25


class Verdict(Enum):
    BELIEVED = auto()
    SKIPPED = auto()  # within reach, but what a second publisher would send
    JUMPED = auto()  # out of reach
    PERSISTED = auto()  # out of reach, and believed from now on


@dataclass
class _Rival:
    """States that are out of reach of the believed one, but agree with each other."""

    state: list[float]
    places: Places
    since: float
    time: float
    lead: int = 1


class JumpCheck:
    """A message gives the `places` of a state. The others are as they were last believed."""

    def __init__(
        self, motion: Motion, allowance: Allowance, state_timeout: float, jitter: float
    ) -> None:
        """`jitter` is by how many seconds the time between two states may be misjudged."""
        self.culprit = 0  # the state that was farthest out of reach in the last jump
        self._motion, self._creep = motion, allowance.creep
        self._floor = list(map(add, allowance.floor, allowance.flicker))
        self._timeout, self._jitter = state_timeout, jitter
        self._persistence = min(state_timeout / 2, PERSISTENCE)
        self._history: dict[Places, deque[tuple[float, list[float]]]]
        self._history = defaultdict(lambda: deque(maxlen=HISTORY))
        self._rivals: list[_Rival] = []
        self._stray: list[float] | None = None  # what a rival sent, until the driver refuted it
        self._stray_time = -math.inf
        self._has_skipped = False

    def take(
        self, believed: list[float], state: list[float], places: Places, time: float, elapsed: float
    ) -> Verdict:
        """Judge the `state` of `time`, which is `elapsed` seconds newer than the believed one."""
        values = state if len(places) == len(state) else [state[k] for k in places]
        is_stray = values == self._stray
        if is_stray and self._is_alone_and_slow(time):
            return Verdict.JUMPED
        if (elapsed > self._timeout and not is_stray) or self._is_within_reach(
            believed, state, places, min(elapsed, self._timeout)
        ):
            # Near the values that a stray publisher sends, its messages are within reach too.
            is_suspect = (is_stray or not any(values)) and state != believed
            self._has_skipped = is_suspect and not self._has_skipped and elapsed <= self._timeout
            if self._has_skipped:
                return Verdict.SKIPPED
            if self._rivals:
                self._refute(places)
            self._history[places].append((time, state))
            return Verdict.BELIEVED
        rival = self._support(state, places, time)
        # A first state has little to speak for it: it may itself have been the stray one.
        is_weak = len(self._history[places]) < LEAD and rival.lead > len(self._history[places])
        has_lasted = rival.lead >= LEAD and time - rival.since >= self._persistence
        if not (has_lasted or (is_weak and rival.lead > 1)):
            return Verdict.JUMPED
        self._rivals.remove(rival)
        self._stray = None
        self._history[places].clear()
        self._history[places].extend([(time, state)] * min(rival.lead, LEAD))
        return Verdict.PERSISTED

    def _is_alone_and_slow(self, time: float) -> bool:
        """A stray publisher must not take over by outliving the driver. Its rate gives it away."""
        gap, self._stray_time = time - self._stray_time, time
        stream = max(self._history.values(), key=len)
        if len(stream) < LEAD or time - stream[-1][0] < self._persistence:
            return False
        return gap > self._jitter + 2 * (stream[-1][0] - stream[0][0]) / (len(stream) - 1)

    def _is_within_reach(
        self, before: list[float], state: list[float], places: Places, elapsed: float
    ) -> bool:
        if all(map(le, map(abs, map(sub, state, before)), self._floor)):
            return True
        with np.errstate(all="ignore"):
            speed = self._motion.top_speed(np.array(before), max(elapsed, 0.0)) + self._creep
            reach = self._floor + OVERSPEED * speed * (abs(elapsed) + self._jitter)
            change = np.abs(np.subtract(state, before))
            if not (change > reach).any():
                return True
            excess = np.nan_to_num(change / (reach + SCATTER * self._scatter(places)))
        if excess.max() > 1:
            self.culprit = int(excess.argmax())
        return bool(excess.max() <= 1)

    def _scatter(self, places: Places) -> Array:
        # Repeats count once, so that a stray publisher cannot pass its jumps off as noise.
        states = list(dict.fromkeys(tuple(state) for _, state in self._history[places]))
        if len(states) <= LEAD:
            return np.zeros(len(self._floor))
        return np.asarray(np.median(np.abs(np.diff(states, axis=0)), axis=0))

    def _support(self, state: list[float], places: Places, time: float) -> _Rival:
        """Count `state` for the rival that can have reached it, or else start a new one."""
        culprit = self.culprit
        for rival in self._rivals:
            if rival.places != places:
                continue
            before = [rival.state[k] if k in places else x for k, x in enumerate(state)]
            if self._is_within_reach(before, state, places, time - rival.time):
                rival.state, rival.time, rival.lead = state, time, rival.lead + 1
                break
        else:
            rival = _Rival(state, places, time, time)
            strongest = sorted(self._rivals, key=lambda each: each.lead)[-len(state) :]
            self._rivals = [*strongest, rival]
        self.culprit = culprit
        return rival

    def _refute(self, places: Places) -> None:
        for rival in self._rivals:
            if not set(places).isdisjoint(rival.places):
                rival.lead -= 1
                if not rival.lead:
                    self._stray = [rival.state[k] for k in rival.places]
                    self._stray_time = rival.time
        self._rivals = [rival for rival in self._rivals if rival.lead]
