"""The newest good state and desired command, and when each was true. Needs no ROS."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from backup_cbf_ros.model.base import Model
from backup_cbf_ros.nodes.common.faults import FaultLog
from backup_cbf_ros.nodes.common.joint_state import MalformedMessage, Places, read_array
from backup_cbf_ros.nodes.filter.intake.belief import Belief
from backup_cbf_ros.nodes.filter.intake.stamps import Stamps
from backup_cbf_ros.nodes.filter.settings import Settings

# Messages about other joints are normal. They are a hint once ours are missing for this long.
JOINT_PATIENCE = 1.0


@dataclass(frozen=True)
class Reading:
    """Finite values of the states at `places`, or of all.

    `stamp` is in seconds, and None for a message with no header.
    """

    values: list[float]
    stamp: float | None
    places: Places | None = None


class Inputs:
    """Times are on the node's own clock, unless they are said to be on the clock of the stamps."""

    def __init__(self, model: Model, settings: Settings, warn: Callable[[str], None]) -> None:
        self.rejected = FaultLog(warn)
        self.doubted = FaultLog(warn)
        self.belief = Belief(model, settings, self.doubted.report)
        self.is_driven = False  # does the driver get this node's commands?
        self._hints = FaultLog(warn)
        self._model = model
        self._settings = settings
        self.forget()

    @property
    def state(self) -> list[float] | None:
        return self.belief.state

    @property
    def state_time(self) -> float:
        return self.belief.time

    @property
    def stamps_are_used(self) -> bool:
        return any(stamps.are_used for stamps in self._stamps.values())

    def forget(self) -> None:
        """Drop both inputs: their times mean nothing once the clock has jumped back."""
        self.belief.forget()
        self.desired: list[float] | None = None
        self.desired_time = -math.inf
        self._stamps: dict[Places | None, Stamps]
        self._stamps = defaultdict(lambda: Stamps(self._settings.state_timeout))
        self._only_others_since = self._first_part = math.inf
        self._lag = 0.0

    def expire(self) -> None:
        """Let no input so far count as fresh."""
        self.belief.expire()
        self.desired, self.desired_time = None, -math.inf

    def read_state(self, message: Any, now: float) -> Reading | None:
        """What a JointState or Float64MultiArray holds of the state, or None if nothing usable."""
        interfaces = self._settings.interfaces
        try:
            if interfaces is None:
                return Reading(read_array(message.data, self._model.states), None)
            values, places = interfaces.read_part(message)
        except MalformedMessage as fault:
            self.rejected.report(f"state: {fault.kind}", f"Ignoring a state: {fault}.", now)
            return None
        if not values:
            self._only_others_since = min(self._only_others_since, now)
            if now - self._only_others_since > JOINT_PATIENCE:
                text = f"Joint states arrive for {list(message.name)}, but none for "
                self._hints.report("other joints", f"{text}{list(interfaces.joints)}.", now)
            return None
        self._only_others_since = math.inf
        stamp = message.header.stamp
        return Reading(values, stamp.sec + stamp.nanosec * 1e-9, places)

    def take_state(self, reading: Reading, arrival: float, stamp_clock: float) -> None:
        """Keep a state that came at `arrival`, when the clock of the stamps read `stamp_clock`."""
        self._lag = 0.0
        if reading.stamp is not None:
            stamps = self._stamps[reading.places]
            self._lag = stamps.take(reading.stamp, stamp_clock)
            if not stamps.are_used:
                offset = reading.stamp - stamp_clock
                fault = "zero" if reading.stamp == 0 else f"{offset:+.3g} s from this node's clock"
                text = f"The state's stamp is {fault}, so its age counts from its arrival."
                self._hints.report("stamp", text, arrival)
            elif self._lag > self._settings.state_timeout:
                self._hints.report("late", f"Cannot use a state: {self._too_late()}", arrival)
        self.belief.take(reading.values, reading.places, arrival - self._lag, self.is_driven)
        if reading.places is not None:
            self._first_part = min(self._first_part, arrival)
            since = arrival - JOINT_PATIENCE
            if self._first_part < since and (absent := self.belief.absent(since)):
                text = f"Joint states arrive for some joints, but none for {absent}."
                self._hints.report("absent joints", text, arrival)

    def take_desired_message(self, message: Any, arrival: float) -> None:
        """Keep the desired command in a JointState or Float64MultiArray."""
        interfaces = self._settings.desired_interfaces
        if interfaces is None:
            self.take_desired(message.data, arrival)
            return
        try:
            if (efforts := interfaces.read(message)) is not None:
                self.take_desired(efforts, arrival)
            elif self.fresh_desired(arrival) is None:
                text = f"Desired commands arrive for {list(message.name)}, but none for "
                self._hints.report("other desired", f"{text}{list(interfaces.joints)}.", arrival)
        except MalformedMessage as fault:
            self._withdraw_desired(fault, arrival)

    def take_desired(self, data: Sequence[float], arrival: float) -> None:
        """Keep a desired command. A malformed one withdraws the one before it."""
        try:
            self.desired = read_array(data, self._model.inputs)
            self.desired_time = arrival
        except MalformedMessage as fault:
            self._withdraw_desired(fault, arrival)

    def _withdraw_desired(self, fault: MalformedMessage, arrival: float) -> None:
        self.desired = None
        text = f"Ignoring a desired command: {fault}."
        self.rejected.report(f"desired command: {fault.kind}", text, arrival)

    def fresh_state(self, now: float) -> list[float] | None:
        belief = self.belief
        return belief.state if now - belief.time <= self._settings.state_timeout else None

    def fresh_desired(self, now: float) -> list[float] | None:
        return self.desired if now - self.desired_time <= self._settings.command_timeout else None

    def why_stale(self, now: float) -> str:
        """Why the states that came are of no use. Empty if none came, or if one is fresh."""
        if self.fresh_state(now) is not None:
            return ""
        if self._lag > self._settings.state_timeout:
            return self._too_late()
        absent = self.belief.absent(now - self._settings.state_timeout)
        return self.belief.doubt or (f"none comes for {', '.join(absent)}." if absent else "")

    def _too_late(self) -> str:
        return (
            f"its stamp is {self._lag:.3g} s old when it arrives, and state_timeout is "
            f"{self._settings.state_timeout:g} s. Synchronise the driver's clock with this one."
        )
