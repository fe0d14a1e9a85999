"""The newest good state and desired command, and when each was true. Needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from backup_cbf_ros.model.base import Model
from backup_cbf_ros.nodes.faults import FaultLog
from backup_cbf_ros.nodes.joint_state import MalformedMessage, read_array
from backup_cbf_ros.nodes.settings import Settings

# No working link delays a state by this many seconds, so a larger offset means another clock.
SAME_CLOCK = 1.0
# Messages about other joints are normal. They are a hint once ours are missing for this long.
JOINT_PATIENCE = 1.0


@dataclass(frozen=True)
class Reading:
    """A whole, finite state. `stamp` is in seconds, and None for a message with no header."""

    values: list[float]
    stamp: float | None


class Inputs:
    """Times are on the node's own clock, unless they are said to be on the clock of the stamps."""

    def __init__(self, model: Model, settings: Settings, warn: Callable[[str], None]) -> None:
        self.rejected = FaultLog(warn)
        self._hints = FaultLog(warn)
        self._model = model
        self._settings = settings
        self.forget()

    def forget(self) -> None:
        """Drop both inputs: their times mean nothing once the clock has jumped back."""
        self.state: list[float] | None = None
        self.state_time = -math.inf
        self.desired: list[float] | None = None
        self.desired_time = -math.inf
        self.stamps_are_used = False
        self._last_stamp = math.nan
        self._only_others_since = math.inf

    def read_state(self, message: Any, now: float) -> Reading | None:
        """The state in a JointState or Float64MultiArray, or None if it holds no usable one."""
        interfaces = self._settings.interfaces
        try:
            if interfaces is None:
                return Reading(read_array(message.data, self._model.states), None)
            values = interfaces.read(message)
        except MalformedMessage as fault:
            self.rejected.report(f"state: {fault.kind}", f"Ignoring a state: {fault}.", now)
            return None
        if values is None:
            self._only_others_since = min(self._only_others_since, now)
            if now - self._only_others_since > JOINT_PATIENCE:
                text = f"Joint states arrive for {list(message.name)}, but none for "
                self._hints.report("other joints", f"{text}{list(interfaces.joints)}.", now)
            return None
        self._only_others_since = math.inf
        stamp = message.header.stamp
        return Reading(values, stamp.sec + stamp.nanosec * 1e-9)

    def take_state(self, reading: Reading, arrival: float, stamp_clock: float) -> None:
        """Keep a state that came at `arrival`, when the clock of the stamps read `stamp_clock`."""
        self.state, self.state_time = reading.values, arrival
        if reading.stamp is None:
            return
        lag = stamp_clock - reading.stamp
        self.stamps_are_used = self._is_our_clock(reading.stamp, lag)
        self._last_stamp = reading.stamp
        if self.stamps_are_used:
            self.state_time -= max(lag, 0.0)
        else:
            fault = "zero" if reading.stamp == 0 else f"{-lag:+.3g} s from this node's clock"
            text = f"The state's stamp is {fault}, so its age counts from its arrival."
            self._hints.report("stamp", text, arrival)

    def _is_our_clock(self, stamp: float, lag: float) -> bool:
        if stamp == 0:
            return lag == 0  # simulated time may start there
        if lag < -self._settings.state_timeout:
            return False
        # Stamps that were good and then freeze or fall behind belong to old states. Taking them
        # for another clock's would make those states fresh again.
        carries_on = self.stamps_are_used and abs(stamp - self._last_stamp) <= SAME_CLOCK
        return lag <= SAME_CLOCK or carries_on

    def take_desired(self, data: Sequence[float], arrival: float) -> None:
        """Keep a desired command. A malformed one withdraws the one before it."""
        try:
            self.desired = read_array(data, self._model.inputs)
            self.desired_time = arrival
        except MalformedMessage as fault:
            self.desired = None
            text = f"Ignoring a desired command: {fault}."
            self.rejected.report(f"desired command: {fault.kind}", text, arrival)

    def fresh_state(self, now: float) -> list[float] | None:
        return self.state if now - self.state_time <= self._settings.state_timeout else None

    def fresh_desired(self, now: float) -> list[float] | None:
        return self.desired if now - self.desired_time <= self._settings.command_timeout else None
