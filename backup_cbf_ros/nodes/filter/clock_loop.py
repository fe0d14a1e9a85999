"""The filter's loop under `use_sim_time`: one command per period of simulated time."""

from __future__ import annotations

import math
import time
from contextlib import ExitStack
from typing import Any

import rclpy.clock
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.nodes.common.faults import FaultLog
from backup_cbf_ros.nodes.filter.loop import Loop, take_all
from backup_cbf_ros.nodes.filter.pacer import STATE_PATIENCE, Pacer
from backup_cbf_ros.nodes.filter.reporting.health import TIME_ROUNDING, Level, Report
from backup_cbf_ros.nodes.filter.settings import Settings


class ClockLoop(Loop):
    def __init__(
        self, node: Node, safety: SafetyFilter, settings: Settings, resources: ExitStack
    ) -> None:
        super().__init__(node, safety, settings, resources)
        self._pacer = Pacer(settings.period, settings.state_timeout, self._inputs)
        self._last_reported = math.nan
        self._clock_faults = FaultLog(self._warn)
        self._states_in = self._subscribe_to_states(self._on_state)
        # The node's own ROS clock cannot tell a time of zero from no clock, and a ROS timer would
        # fire without waiting for the state.
        self._subscribe(Clock, "/clock", 1, self._on_clock)
        steady = rclpy.clock.Clock(clock_type=rclpy.clock.ClockType.STEADY_TIME)
        timer = node.create_timer(STATE_PATIENCE / 2, self._advance, clock=steady)
        resources.callback(node.destroy_timer, timer)

    def start(self, is_starting_up: bool = False) -> None:
        super().start(is_starting_up)
        self._pacer.start()

    def stop(self) -> None:
        self._pacer.stop()
        super().stop()

    def reports(self) -> list[Report]:
        before, self._last_reported = self._last_reported, self._now()
        if math.isnan(self._last_reported):
            clock = Report("clock", Level.WARN, "use_sim_time is set, but /clock is silent")
        elif self._last_reported == before:
            clock = Report("clock", Level.WARN, "/clock stands still: no commands, no timeouts")
        elif coarse := self._describe_coarse_clock():
            clock = Report("clock", Level.ERROR, coarse)
        else:
            clock = Report("clock", Level.OK, "simulated time")
        return [*super().reports(), clock]

    def _describe_coarse_clock(self) -> str:
        step, settings = self._pacer.clock_step, self._settings
        if not step > settings.timing_bound + TIME_ROUNDING:
            return ""
        return (
            f"/clock advances in steps of {1000 * step:.4g} ms, so commands are held for longer "
            f"than {1000 * settings.timing_bound:.4g} ms and the limits may be broken. Publish it "
            f"at {1 / settings.period:g} Hz or more"
        )

    def _now(self) -> float:
        return self._pacer.now

    def take_inputs(self) -> None:
        self._take_live()  # states are judged by them, also while the node is not active
        for message, _ in take_all(self._states_in):
            self._take_state(message)
        if not math.isnan(self._now()):
            for message, _ in take_all(self._desired_in):
                self._inputs.take_desired_message(message, self._now())

    def _take_state(self, message: Any) -> None:
        now = self._now()
        if reading := self._inputs.read_state(message, 0.0 if math.isnan(now) else now):
            self._pacer.take_state(reading)

    def _on_state(self, message: Any) -> None:
        self._take_state(message)
        self._advance()

    def _on_clock(self, message: Clock) -> None:
        # A state that is waiting may have been sent before this clock, and must be seen that way.
        for state, _ in take_all(self._states_in):
            self._take_state(state)
        if self._pacer.take_clock(message.clock.sec + message.clock.nanosec * 1e-9):
            self._node.get_logger().info(
                "Time jumped back: forgetting earlier inputs and commands."
            )
            self._commander.restart(self._last_sent if self._commander.has_commanded else None)
            self._health.interrupt()
        if coarse := self._describe_coarse_clock():
            self._clock_faults.report("coarse", f"{coarse}.", time.monotonic())
        self._advance()

    def _advance(self) -> None:
        self.take_inputs()
        if not self._pacer.is_ready(time.monotonic()):
            return
        # A simulator that missed the first command would wait for it for ever.
        is_heard = self._commander.has_commanded or self._command_out.get_subscription_count()
        if is_heard and self._tick():
            self._pacer.ticked()
