"""The filter's loop on hardware: ticks and watchdogs on the steady clock."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from sensor_msgs.msg import JointState

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.nodes.filter.intake import wire
from backup_cbf_ros.nodes.filter.intake.stamps import arrival_time
from backup_cbf_ros.nodes.filter.loop import Loop, take_all
from backup_cbf_ros.nodes.filter.settings import Settings
from backup_cbf_ros.nodes.filter.slack import Chores, Collector
from backup_cbf_ros.nodes.filter.ticker import Ticker

# Seconds between looks at the inputs while the node is not active. Bad messages then show in the
# log before anyone activates it, and no turn of a joint goes uncounted.
IDLE_PERIOD = 0.05


class SteadyLoop(Loop):
    """From `start` to `stop`, only the ticker's thread touches the filter and its records."""

    def __init__(
        self, node: Node, safety: SafetyFilter, settings: Settings, resources: ExitStack
    ) -> None:
        super().__init__(node, safety, settings, resources)
        self._states_in = self._subscribe_to_states()
        self._last_taken = self._now()
        self._chores, self._collector = Chores(), Collector()
        self._ticker = Ticker(settings.period, self._on_tick, self._chores.work, self._on_failure)
        self._failure: BaseException | None = None
        self._alarm = node.create_guard_condition(self._raise_failure)
        resources.callback(node.destroy_guard_condition, self._alarm)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._idle_timer = node.create_timer(IDLE_PERIOD, self._on_idle, clock=steady)
        resources.callback(node.destroy_timer, self._idle_timer)

    def start(self, is_starting_up: bool = False) -> None:
        super().start(is_starting_up)
        self._idle_timer.cancel()
        self._collector.take_over()
        # Not every middleware says how long a message has been waiting.
        self.take_inputs()
        self._inputs.expire()
        try:
            self._ticker.start()
        except RuntimeError:  # the system has no thread to spare
            self.stop()
            raise

    def stop(self) -> None:
        self._ticker.stop()
        try:
            super().stop()
        finally:
            self._collector.hand_back()
            self._chores.finish()
            self._idle_timer.reset()

    def when_idle(self, job: Iterator[None]) -> None:
        self._chores.add(job)
        if not self._is_active:
            self._chores.finish()

    def _now(self) -> float:
        return time.monotonic()

    def _on_idle(self) -> None:
        if not self._is_active:
            self.take_inputs()

    def _on_tick(self) -> None:
        self.take_inputs()
        self._tick()
        # Even with no time to spare: a node that is overloaded must say so, and not grow.
        self._collector.collect_if_due()
        self._chores.step()

    def _on_failure(self, error: BaseException) -> None:
        """Hand the error to the executor, so that it ends the node as any callback's would."""
        self._failure = error
        self._alarm.trigger()

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def take_inputs(self) -> None:
        self._take_live()  # states are judged by them, also while the node is not active
        # Without simulated time, stamps and the middleware's arrival times are system time.
        system_time, now = time.time(), self._now()
        offset = system_time - now
        for message, info in self._take(self._states_in):
            if reading := self._inputs.read_state(message, now):
                arrival = self._arrival(info, offset, now)
                self._inputs.take_state(reading, arrival, arrival + offset)
        for message, info in self._take(self._desired_in):
            self._inputs.take_desired_message(message, self._arrival(info, offset, now))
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

    def _arrival(self, info: dict[str, Any], offset: float, now: float) -> float:
        """When a message came, on the steady clock."""
        received = (info.get("received_timestamp") or 0) * 1e-9 - offset
        sent = (info.get("source_timestamp") or 0) * 1e-9 - offset
        return arrival_time(received, sent, self._last_taken, now, self._now())
