"""The filter's loop on hardware: ticks and watchdogs on the steady clock."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from sensor_msgs.msg import JointState

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.nodes import wire
from backup_cbf_ros.nodes.loop import Loop, take_all
from backup_cbf_ros.nodes.settings import Settings
from backup_cbf_ros.nodes.slack import Chores, Collector

# A pass through rclpy's executor costs more than a tick. At high rates one timer callback therefore
# makes the ticks of about this many seconds, which is also how long a service call may wait.
BURST_TIME = 0.02
# A tick that seems this share of a period early, through rounding, still counts as made.
EARLY = 0.05


class SteadyLoop(Loop):
    def __init__(
        self, node: Node, safety: SafetyFilter, settings: Settings, resources: ExitStack
    ) -> None:
        super().__init__(node, safety, settings, resources)
        self._states_in = self._subscribe_to_states()
        self._last_taken = self._now()
        self._burst = max(round(BURST_TIME / settings.period), 1)
        self._timer = self._steady_timer(self._burst * settings.period, self._on_timer)
        self._timer.cancel()
        self._chores, self._collector = Chores(), Collector()
        self._in_burst = False

    def start(self) -> None:
        super().start()
        self._collector.take_over()
        self._timer.reset()

    def stop(self) -> None:
        self._timer.cancel()
        try:
            super().stop()
        finally:
            self._collector.hand_back()
            self._chores.finish()

    def when_idle(self, job: Iterator[None]) -> None:
        self._chores.add(job)
        if not self._is_active:
            self._chores.finish()
        elif not self._in_burst:
            self._chores.work(self._time_to_burst)

    def _now(self) -> float:
        return time.monotonic()

    def _on_timer(self) -> None:
        if not self._is_active:
            return
        self._in_burst = True
        try:
            self._run_burst()
        finally:
            self._in_burst = False
        self._chores.work(self._time_to_burst)

    def _time_to_burst(self) -> float:
        return self._timer.time_until_next_call() * 1e-9

    def _run_burst(self) -> None:
        period = self._settings.period
        burst_end = self._time_to_burst() + self._now()
        while True:
            self.take_inputs()
            ticked = self._now()
            self._tick()
            # Even with no time to spare: a node that is overloaded must say so, and not grow.
            self._collector.collect_if_due()
            self._chores.step()
            # Like a timer, skip the ticks that were missed instead of making them up.
            ticks_left = min(math.ceil((burst_end - ticked) / period - EARLY), self._burst) - 1
            if ticks_left < 1:
                return
            time.sleep(max(burst_end - ticks_left * period - self._now(), 0.0))

    def take_inputs(self) -> None:
        # Without simulated time, stamps and the middleware's arrival times are system time.
        system_time, now = time.time(), self._now()
        offset = system_time - now
        for message, info in self._take(self._states_in):
            if reading := self._inputs.read_state(message, now):
                arrival = self._arrival(info, offset)
                self._inputs.take_state(reading, arrival, arrival + offset)
        for message, info in self._take(self._desired_in):
            self._inputs.take_desired(message.data, self._arrival(info, offset))
        self._last_taken = now

    def _take(self, subscription: Subscription) -> Iterator[tuple[Any, dict[str, Any]]]:
        """As `take_all`, but faster."""
        read = wire.joint_state if subscription.msg_type is JointState else wire.multi_array
        for data, info in take_all(subscription, raw=True):
            try:
                message = read(data) or deserialize_message(data, subscription.msg_type)
            except (RuntimeError, MemoryError):  # the latter for a length that is nonsense
                text = f"Ignoring a message on {subscription.topic_name} that cannot be decoded."
                self._inputs.rejected.report("undecodable", text, self._now())
            else:
                yield message, info

    def _arrival(self, info: dict[str, Any], offset: float) -> float:
        """When a message came, on the steady clock.

        It came since the queue was last emptied. That bounds the answer when the system time has
        been stepped, or when the middleware reports no arrival time.
        """
        reported = info["received_timestamp"] * 1e-9 - offset
        return min(max(reported, self._last_taken), self._now())
