"""Publishes one of the test signals as `desired_command`."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from backup_cbf_ros.analysis.signals import READ_THE_STATE, make_signal
from backup_cbf_ros.model import Array, load_model
from backup_cbf_ros.nodes.common.joint_state import MalformedMessage, StateInterfaces, read_array
from backup_cbf_ros.nodes.common.parameters import declare

PARAMETERS: dict[str, tuple[Any, str]] = {
    "model": (None, "A model file's path, or a bundled name"),
    "signal": (None, "zero, push, pull, bang_bang, pump or random; by default the scenario's"),
    "state_interfaces": (None, "One JOINT/FIELD per state, to read joint_states, not state"),
    "rate": (200.0, "Commands published per second"),
    "seed": (0, "Seeds the random signal"),
    "subscribers": (0, "The signal starts once desired_command has this many subscribers"),
}


class CommandSourceNode(Node):
    """A signal's time is the number of commands so far over the rate, so no clock can upset it."""

    def __init__(self) -> None:
        super().__init__("command_source")
        values = declare(self, PARAMETERS, read_only=True)
        model = load_model(values.text("model"))
        name = values.text("signal") if values.is_set("signal") else model.scenario.signal
        self._signal = make_signal(name, model, values.integer("seed"))
        self._rate = values.real("rate", above=0)
        self._count, self._subscribers = 0, values.integer("subscribers")
        self._labels = model.states
        self._state: Array | None = None
        interfaces = values.texts("state_interfaces") or model.state_interfaces
        self._joints = StateInterfaces(interfaces, model.states) if interfaces else None
        if name in READ_THE_STATE:
            topic = (JointState, "joint_states") if interfaces else (Float64MultiArray, "state")
            any_publisher = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
            self.create_subscription(*topic, self._on_state, any_publisher)
        self._desired = self.create_publisher(Float64MultiArray, "desired_command", 1)
        self.create_timer(1 / self._rate, self._on_timer)
        self.get_logger().info(f"publishing the signal '{name}' for {model.name}")

    def _on_state(self, message: Any) -> None:
        # The filter reports bad states. Here the last good one will do.
        with suppress(MalformedMessage):
            joints = self._joints
            if state := joints.read(message) if joints else read_array(message.data, self._labels):
                self._state = np.array(state)

    def _on_timer(self) -> None:
        if not self._count and self._desired.get_subscription_count() < self._subscribers:
            return
        command = self._signal(self._count / self._rate, self._state)
        self._desired.publish(Float64MultiArray(data=command.tolist()))
        self._count += 1
