"""Decides what the driver gets at each tick of one activation. Needs no ROS."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from backup_cbf_ros import Result, SafetyFilter
from backup_cbf_ros.model.base import Array
from backup_cbf_ros.nodes.inputs import Inputs
from backup_cbf_ros.nodes.settings import Settings


class Mode(Enum):
    WAITING = "waiting for the first state"
    FILTERING = "filtering"
    STOPPED = "stopped until states return"
    LATCHED = "stopped until reactivated"


@dataclass(frozen=True)
class Tick:
    """One command and what it came from. `result` is None for the stop command."""

    now: float
    command: Array
    state_age: float
    result: Result | None


class Commander:
    def __init__(self, safety: SafetyFilter, settings: Settings, inputs: Inputs) -> None:
        self.mode = Mode.WAITING
        self._safety = safety
        self._settings = settings
        self._inputs = inputs
        self.restart()

    @property
    def has_commanded(self) -> bool:
        return self.mode is not Mode.WAITING

    def restart(self, held: Array | None = None) -> None:
        """Forget past commands. The driver holds `held`, or else the stop command."""
        self._safety.reset(in_flight=self._settings.stop_command if held is None else held)

    def decide(self, now: float) -> Tick | None:
        """The command to send at `now`, or None to send nothing."""
        state = self._inputs.fresh_state(now)
        age = max(now - self._inputs.state_time, 0.0)
        if state is None and self.mode is Mode.WAITING:
            return None
        if state is None or self.mode is Mode.LATCHED:
            self.mode = Mode.LATCHED if self._settings.latch_stop else Mode.STOPPED
            return Tick(now, self._settings.stop_command, age, None)
        if self.mode is Mode.STOPPED:
            self.restart()
        result = self._safety.step(state, self._inputs.fresh_desired(now), now=now, age=age)
        self.mode = Mode.FILTERING
        return Tick(now, result.u, age, result)
