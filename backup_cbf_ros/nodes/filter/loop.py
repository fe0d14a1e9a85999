"""The topics of one configuration of the filter node, and the tick that connects them."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.nodes.filter.commander import Commander, Mode
from backup_cbf_ros.nodes.filter.intake.inputs import Inputs
from backup_cbf_ros.nodes.filter.reporting.health import Health, Report
from backup_cbf_ros.nodes.filter.reporting.limiting import at_once
from backup_cbf_ros.nodes.filter.reporting.margin_topics import LeastMargins, Rota
from backup_cbf_ros.nodes.filter.settings import Settings

try:
    from rclpy.event_handler import PublisherEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks

# Other publishers' messages share the queue between two ticks, and must not push ours out.
STATE_DEPTH = 64
# A margin message is the only record of its interval, so a slow reader gets some slack.
MARGIN_DEPTH = 10
# Seconds to wait for readers to confirm the stop command. One that has died never does.
ACKNOWLEDGE_TIME = 1.0
# Nothing is sent again to a best-effort subscriber, so the last stop goes out this often, and these
# seconds apart: further than a burst of lost packets is long.
LAST_STOPS, STOP_SPACING = 3, 0.02
# Seconds that discovery may take before a missing subscriber is news.
DISCOVERY_TIME = 2.0


class _Polled(ReentrantCallbackGroup):
    """Hides subscriptions from the executor: a callback costs several times a solve."""

    def can_execute(self, entity: object) -> bool:
        return False


def take_all(subscription: Subscription, raw: bool = False) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The waiting messages with their metadata, oldest first, and no more than one queue full.

    With `raw`, each message is its serialised bytes.
    """
    with subscription.handle:
        for _ in range(subscription.qos_profile.depth):
            taken = subscription.handle.take_message(subscription.msg_type, raw)
            if taken is None:
                return
            yield taken


class Loop(ABC):
    """Subclasses say what time it is, take the inputs, and call `_tick` once a period.

    Whatever is created on the node is registered with `resources`, whose closing destroys it.
    """

    def __init__(
        self, node: Node, safety: SafetyFilter, settings: Settings, resources: ExitStack
    ) -> None:
        self._node = node
        self._safety = safety
        self._settings = settings
        self._resources = resources
        self._polled = _Polled()
        self._live_values: deque[Mapping[str, float]] = deque(maxlen=1)
        self._inputs = Inputs(safety.present, settings, self._warn)
        self._is_active = False
        self._begin()
        self._last_sent: Array | None = None
        self._command: Any = Float64MultiArray()
        if settings.command_interfaces is not None:
            self._command = JointState(name=list(settings.command_interfaces.joints))
        self._command_out = self._publish(type(self._command), "command", 1)
        self._margin = Float64()
        self._margins_out = {
            # The executor would check each publisher's default event handlers at every wake-up.
            topic: self._publish(
                Float64,
                f"~/margins/{topic}",
                MARGIN_DEPTH,
                event_callbacks=PublisherEventCallbacks(use_default_callbacks=False),
            )
            for topic in self._margins.topics
        }
        if settings.desired_interfaces is None:
            self._desired_in = self._subscribe(Float64MultiArray, "desired_command", 1)
        else:
            self._desired_in = self._subscribe(JointState, "desired_command", STATE_DEPTH)

    @abstractmethod
    def _now(self) -> float:
        """The time in seconds that ticks, ages and timeouts follow."""

    @abstractmethod
    def take_inputs(self) -> None:
        """Take the messages that are waiting."""

    def start(self, is_starting_up: bool = False) -> None:
        """`is_starting_up` if the whole system is, so that its first hiccups latch no stop."""
        self._begin(is_starting_up)
        self._is_active = True

    def stop(self) -> None:
        """End the activation, with the stop command as its last message if it sent any."""
        was_active, self._is_active, self._inputs.is_driven = self._is_active, False, False
        if not (was_active and self._commander.has_commanded):
            return
        self._send(self._settings.stop_command)
        for _ in range(LAST_STOPS - 1):
            time.sleep(STOP_SPACING)
            self._send(self._settings.stop_command)
        self._send_margins(self._margins.topics)
        # Without this, a process that exits now can take the message with it.
        if not self._command_out.wait_for_all_acked(Duration(seconds=ACKNOWLEDGE_TIME)):
            self._warn("Sent stop_command, but not every subscriber has confirmed it.")

    def set_live(self, values: Mapping[str, float]) -> None:
        """Any thread may leave checked values, one for every live parameter, for the next tick."""
        self._live_values.append(values)

    def when_idle(self, job: Iterator[None]) -> None:
        """Run `job` out of the way of the commands. It yields wherever it can be put aside."""
        at_once(job)

    def reports(self) -> list[Report]:
        is_unheard = not self._command_out.get_subscription_count()
        is_news = is_unheard and (
            self._inputs.is_driven or time.monotonic() - self._begun > DISCOVERY_TIME
        )
        unheard = self._command_out.topic_name if is_news else ""
        return self._health.reports(self._commander.mode, self._now(), unheard)

    def _begin(self, is_starting_up: bool = False) -> None:
        settings = self._settings
        self._begun = time.monotonic()
        self._commander = Commander(self._safety, settings, self._inputs, is_starting_up)
        self._health = Health(self._safety, settings, self._inputs, self._warn, self.when_idle)
        self._margins = LeastMargins(self._safety.model)
        self._rota = Rota(self._margins.topics, settings.margin_rate * settings.period)

    def _take_live(self) -> None:
        if self._live_values:
            self._safety.set_parameters(self._live_values.pop())

    def _tick(self) -> bool:
        """Send one command, if there is one to send. Everything else comes after it."""
        started = time.perf_counter()
        self._take_live()
        now = self._now()
        if self._commander.mode is Mode.FILTERING and self._inputs.fresh_state(now) is None:
            self.take_inputs()  # it may be this node that stalled, since it last took them
        tick = self._commander.decide(now)
        if tick is None:
            return False
        solve_time = time.perf_counter() - started
        self._send(tick.command)
        self._health.record(tick, self._commander.mode, self._now(), solve_time)
        if tick.result is not None and self._settings.margin_rate > 0:
            self._margins.add(tick.result)
            if self._health.end_margins is not None:
                self._margins.add_limits(self._health.end_margins)
        if not self._inputs.is_driven:
            self._inputs.is_driven = self._command_out.get_subscription_count() > 0
        self._send_margins(self._rota.next_tick())
        return True

    def _send(self, command: Array) -> None:
        self._last_sent, values = command, array("d", command.tolist())
        if self._settings.command_interfaces is None:
            self._command.data = values
        else:
            self._command.effort = values
            self._command.header.stamp = self._node.get_clock().now().to_msg()
        self._command_out.publish(self._command)

    def _send_margins(self, topics: Iterable[str]) -> None:
        for topic in topics:
            least, publisher = self._margins.take(topic), self._margins_out[topic]
            if least is not None and publisher.get_subscription_count():
                self._margin.data = least[0]
                publisher.publish(self._margin)

    def _warn(self, text: str) -> None:
        def log() -> Iterator[None]:
            self._node.get_logger().warning(text)
            yield

        self.when_idle(log())

    def _publish(self, message_type: type, topic: str, depth: int, **options: Any) -> Publisher:
        publisher = self._node.create_publisher(message_type, topic, depth, **options)
        self._resources.callback(self._node.destroy_publisher, publisher)
        return publisher

    def _subscribe(
        self, message_type: type, topic: str, depth: int, callback: Callable | None = None
    ) -> Subscription:
        """Without a callback, the messages wait for `take_all`."""
        subscription = self._node.create_subscription(
            message_type,
            topic,
            callback or (lambda message: None),
            # Best effort matches every publisher.
            QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT),
            callback_group=None if callback else self._polled,
        )
        self._resources.callback(self._node.destroy_subscription, subscription)
        return subscription

    def _subscribe_to_states(self, callback: Callable | None = None) -> Subscription:
        if self._settings.interfaces is None:
            return self._subscribe(Float64MultiArray, "state", STATE_DEPTH, callback)
        return self._subscribe(JointState, "joint_states", STATE_DEPTH, callback)
