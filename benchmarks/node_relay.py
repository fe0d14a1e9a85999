"""The node that a user would write instead: two callbacks, a timer and a clip on the power.

The clip costs next to nothing. It makes each command depend on a state, as a filter's does.
"""

import contextlib

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray


class Relay(Node):
    def __init__(self) -> None:
        super().__init__("relay", automatically_declare_parameters_from_overrides=True)
        self.power = self.get_parameter("power").value
        self.state: JointState | None = None
        self.desired: Float64MultiArray | None = None
        # With a deeper queue it would work through old states whenever it fell behind.
        newest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(JointState, "joint_states", self.take_state, newest)
        self.create_subscription(Float64MultiArray, "desired_command", self.take_desired, newest)
        self.commands = self.create_publisher(Float64MultiArray, "command", 1)
        self.create_timer(1 / self.get_parameter("rate").value, self.tick)

    def take_state(self, message: JointState) -> None:
        self.state = message

    def take_desired(self, message: Float64MultiArray) -> None:
        self.desired = message

    def tick(self) -> None:
        if self.state is None or self.desired is None:
            return
        pairs = zip(self.desired.data, self.state.velocity, strict=True)
        clipped = [self.power / v if u * v > self.power else u for u, v in pairs]
        self.commands.publish(Float64MultiArray(data=clipped))


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Relay())
