"""Decides when to tick in simulated time. Needs no ROS.

A simulator in lockstep publishes a state and the clock, then waits for one command. The two
messages arrive in either order, so a tick waits for both. How busy the computer is then changes
nothing that the filter sees.
"""

from __future__ import annotations

import math
from collections import deque

from backup_cbf_ros.nodes.common.joint_state import Places
from backup_cbf_ros.nodes.filter.intake.inputs import Inputs, Reading

# Real seconds for which a tick waits for its state. After that the state counts as dropped.
STATE_PATIENCE = 0.05
# A clock counts whole nanoseconds, so it may miss a tick's time by this share of a period.
ROUNDING = 1e-3
# A state can be this many periods ahead of the last clock message, or behind it.
OVERTAKEN_PERIODS = 2
# The clock's step is the least of so many, since a busy node misses some of its messages.
CLOCK_STEPS = 5


class Pacer:
    """`now` is simulated time, NaN until the clock is heard. `wall` arguments are real time."""

    def __init__(self, period: float, state_timeout: float, inputs: Inputs) -> None:
        self.now = math.nan
        self._period = period
        self._state_timeout = state_timeout
        self._slack = ROUNDING * period
        self._inputs = inputs
        self._due = math.inf
        self._ticked_at = self._jumped_from = math.nan
        self._waiting_since = math.inf
        # By the joints that they hold, since those may come in several messages.
        self._early: dict[Places | None, Reading] = {}
        self._last: dict[Places | None, Reading] = {}
        self._renewed: set[int] = set()
        self._has_new_state = False
        self._clock_waits = True
        self._steps = deque([0.0], maxlen=CLOCK_STEPS)

    @property
    def clock_step(self) -> float:
        """By how many seconds the clock advances at a time, or 0 while that is not known."""
        return min(self._steps)

    def start(self) -> None:
        self._due = -math.inf

    def stop(self) -> None:
        self._due, self._ticked_at, self._waiting_since = math.inf, math.nan, math.inf

    @property
    def _is_due(self) -> bool:
        return self.now >= self._due - self._slack

    def take_state(self, reading: Reading) -> None:
        if self._is_from_before_the_jump(reading):
            return
        is_ahead = reading.stamp is not None and reading.stamp > self.now + self._period / 2
        if math.isnan(self.now) or self.now == self._ticked_at or is_ahead:
            # It belongs to a time that the clock has yet to show.
            if not self._early:
                self._waiting_since = math.inf
            self._early.pop(reading.places, None)
            self._early[reading.places] = reading
        else:
            self._deliver(reading, self.now)

    def take_clock(self, now: float) -> bool:
        """Advance to `now`. Returns whether that was a jump back."""
        before, self.now = self.now, now
        if now == before:
            return False
        if now > before:
            self._steps.append(now - before)
        early, self._early = self._early, {}
        was_waiting, self._waiting_since = self._waiting_since < math.inf, math.inf
        jumped_back = now < before
        if jumped_back:
            self._inputs.forget()
            self._last, self._has_new_state, self._ticked_at = {}, False, math.nan
            self._renewed.clear()
            if self._due < math.inf:
                self.start()
            self._jumped_from = before
        elif was_waiting:
            # Waiting for a state under a clock that runs on would only make ticks late.
            self._clock_waits = False
        for places, reading in early.items():
            if not self._is_from_before_the_jump(reading):
                # The same message again is a simulator repeating itself, or a plant at rest.
                # Either way it was true at the earlier time.
                self._deliver(reading, before if reading == self._last.get(places) else now)
        return jumped_back

    def _is_from_before_the_jump(self, reading: Reading) -> bool:
        """A state that the jump overtook would otherwise pass for one with a foreign stamp."""
        if reading.stamp is None or reading.stamp <= self.now + self._period:
            return False
        return abs(reading.stamp - self._jumped_from) <= OVERTAKEN_PERIODS * self._period

    def _deliver(self, reading: Reading, arrival: float) -> None:
        has_stamp = reading.stamp is not None and (reading.stamp != 0 or arrival == 0)
        is_new = not (has_stamp and reading == self._last.get(reading.places))
        self._last[reading.places] = reading
        self._inputs.take_state(reading, arrival, arrival)
        if is_new:
            self._renewed.update(reading.places or ())
            state = self._inputs.state
            if reading.places is None or (state is not None and len(self._renewed) == len(state)):
                self._has_new_state = True

    def is_ready(self, wall: float) -> bool:
        """Is a tick due, with nothing left to wait for?"""
        if not self._is_due:
            return False
        if self._has_new_state:
            return True
        # While states are known to be missing, more waiting would only slow the simulation.
        is_stale = self._ticked_at - self._inputs.state_time > self._state_timeout
        if not self._early and (is_stale or not self._clock_waits):
            return True
        self._waiting_since = min(self._waiting_since, wall)
        if wall - self._waiting_since < STATE_PATIENCE:
            return False
        early, self._early = self._early, {}
        for reading in early.values():  # no clock came for it, so its stamp is from another one
            self._deliver(reading, self.now)
        return True

    def ticked(self) -> None:
        """A command went out for `now`."""
        late = self.now - self._due
        if self._slack < late < math.inf:
            self._due += self._period * (math.floor((late + self._slack) / self._period) + 1)
        else:
            self._due = self.now + self._period
            self._clock_waits = self._clock_waits or self._has_new_state
        self._ticked_at, self._waiting_since, self._has_new_state = self.now, math.inf, False
        self._renewed.clear()
