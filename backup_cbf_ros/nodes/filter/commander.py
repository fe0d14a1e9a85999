"""Decides what the driver gets at each tick of one activation. Needs no ROS."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

from backup_cbf_ros import Result, SafetyFilter
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.nodes.filter.intake.inputs import Inputs
from backup_cbf_ros.nodes.filter.settings import Settings

# Seconds of being heard after which start-up is over, even if no controller has come up.
START_UP_TIME = 2.0


class Mode(Enum):
    WAITING = "waiting for the first state"
    FILTERING = "filtering"
    STOPPED = "stopped until states return"
    LATCHED = "stopped until reactivated"


@dataclass(frozen=True)
class Tick:
    """One command and what it came from. `result` is None for the stop command.

    `follows_on` is false if the machine was stopped or put elsewhere since the tick before.
    """

    now: float
    command: Array
    state_age: float
    result: Result | None
    follows_on: bool = True


class Commander:
    """While it `is_starting_up`, a stop does not latch: the other nodes are still coming up."""

    def __init__(
        self, safety: SafetyFilter, settings: Settings, inputs: Inputs, is_starting_up: bool = False
    ) -> None:
        self.mode = Mode.WAITING
        self._is_starting_up = is_starting_up
        self._heard_since = math.inf
        self._leaps = inputs.belief.leaps
        self._last_command: Array | None = None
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
        inputs = self._inputs
        state, age = inputs.fresh_state(now), max(now - inputs.state_time, 0.0)
        if state is None and self.mode is Mode.WAITING:
            return None
        if self._is_starting_up and inputs.is_driven:
            self._heard_since = min(self._heard_since, now)
            has_controller = state is not None and inputs.fresh_desired(now) is not None
            self._is_starting_up = not has_controller and now - self._heard_since < START_UP_TIME
        if state is None or self.mode is Mode.LATCHED:
            latches = self.mode is Mode.LATCHED or (
                self._settings.latch_stop and not self._is_starting_up
            )
            self.mode, self._last_command = Mode.LATCHED if latches else Mode.STOPPED, None
            return Tick(now, self._settings.stop_command, age, None)
        follows_on = self.mode is not Mode.STOPPED and self._leaps == inputs.belief.leaps
        if not follows_on:
            self._leaps = inputs.belief.leaps
            self.restart(self._last_command)
        result = self._safety.step(state, inputs.fresh_desired(now), now=now, age=age)
        self.mode, self._last_command = Mode.FILTERING, result.u
        return Tick(now, result.u, age, result, follows_on)
