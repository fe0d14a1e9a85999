"""The simulator's topics and its clock."""

from __future__ import annotations

import gc
import math

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from backup_cbf_ros.analysis.plant import DivergedError
from backup_cbf_ros.model import Array
from backup_cbf_ros.nodes.common.joint_state import MalformedMessage, StateInterfaces, read_array
from backup_cbf_ros.nodes.common.parameters import declare
from backup_cbf_ros.nodes.common.process import CRASHED
from backup_cbf_ros.nodes.sim.lockstep import Lockstep
from backup_cbf_ros.nodes.sim.machine import PARAMETERS, Machine

NANOSECONDS = 1_000_000_000
COMMAND, DESIRED = "command", "desired_command"
# The filter commands nothing until it has a state. Ticks without one let the desired commands get
# flowing, so that the run does not open with braking.
BLIND_TICKS = 2


class SimulatorNode(Node):
    """Takes `command`, and publishes `joint_states` or `state`."""

    def __init__(self) -> None:
        super().__init__("simulator")
        values = declare(self, PARAMETERS, read_only=True)
        self._machine = Machine(values)
        model = self._machine.model
        interfaces = values.texts("state_interfaces") or model.state_interfaces
        self._joints = StateInterfaces(interfaces, model.states) if interfaces else None
        topic = (JointState, "joint_states") if interfaces else (Float64MultiArray, "state")
        self._states = self.create_publisher(*topic, 1)
        self._faults_logged: set[str] = set()
        self._lockstep: Lockstep | None = None
        if values.flag("lockstep"):
            self._own_the_clock(values.flag("wait_for_desired"))
        else:
            self._follow_the_clock(values.flag("use_sim_time"))
        # A full collection over SciPy's modules takes long enough for the state to go stale.
        gc.freeze()
        if (draw := self._machine.plant.draw).seed is not None:
            self.get_logger().info(f"The plant is {draw}")
        self.get_logger().info(f"{model.name} stands still until the first command")

    def _follow_the_clock(self, use_sim_time: bool) -> None:
        # Setting the system's clock must not make the plant jump.
        self._pace = self.get_clock() if use_sim_time else Clock(clock_type=ClockType.STEADY_TIME)
        self._then = self._pace.now().nanoseconds
        self.create_timer(1 / self._machine.rate, self._on_timer, clock=self._pace)
        any_publisher = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(Float64MultiArray, COMMAND, self._on_command, any_publisher)

    def _on_timer(self) -> None:
        stamp = self.get_clock().now()
        self._catch_up()
        self._publish(self._machine.measure(), stamp)

    def _catch_up(self) -> None:
        then, self._then = self._then, self._pace.now().nanoseconds
        self._advance(max(self._then - then, 0) / NANOSECONDS)

    def _own_the_clock(self, wait_for_desired: bool) -> None:
        self._period = round(NANOSECONDS / self._machine.rate)
        self._now = self._period  # a stamp of zero would mean "no stamp"
        self._clock_topic = self.create_publisher(ClockMessage, "/clock", 1)
        self._measured = self._machine.measure()
        self._blind_ticks = BLIND_TICKS if wait_for_desired else 0
        self._has_heard_desired = False
        topics = [COMMAND, DESIRED] if wait_for_desired else [COMMAND]
        self._lockstep = Lockstep(self, topics, self._publish_tick, self._step)
        self.create_subscription(Float64MultiArray, COMMAND, self._on_command, 1)
        if wait_for_desired:
            self.create_subscription(Float64MultiArray, DESIRED, self._on_desired, 1)

    def _step(self) -> None:
        # The first state belongs to a time that the filter has seen. With no stamp, it could
        # otherwise overtake its clock, and the filter would count a period too many.
        if not (self._has_heard_desired and self._blind_ticks == 1):
            self._now += self._period
        if self._has_heard_desired:
            self._blind_ticks = max(self._blind_ticks - 1, 0)
        self._advance(self._period / NANOSECONDS)
        # Start-up takes any number of ticks, and must not use up the seeded noise.
        if self._machine.moving or self._measured is None:
            self._measured = self._machine.measure()
        self._publish_tick()

    def _publish_tick(self) -> None:
        now = Time(nanoseconds=self._now)
        if not self._blind_ticks:
            self._publish(self._measured, now)
        self._clock_topic.publish(ClockMessage(clock=now.to_msg()))

    def _on_desired(self, _: Float64MultiArray) -> None:
        self._has_heard_desired = True
        if self._lockstep:
            self._lockstep.answered(DESIRED)

    def _on_command(self, message: Float64MultiArray) -> None:
        if not self._lockstep:
            self._catch_up()
        try:
            self._machine.command(read_array(message.data, self._machine.model.inputs))
        except MalformedMessage as fault:
            if fault.kind not in self._faults_logged:
                self._faults_logged.add(fault.kind)
                self.get_logger().warning(f"ignoring a command: {fault}")
        if self._lockstep:
            self._lockstep.answered(COMMAND)

    def _advance(self, seconds: float) -> None:
        try:
            self._machine.advance(seconds)
        except (DivergedError, OSError) as error:
            self.get_logger().error(str(error))
            raise SystemExit(CRASHED) from None
        if self._machine.finished:
            self.get_logger().info(f"finished after {self._machine.plant.time:g} s")
            raise SystemExit(0)

    def _publish(self, state: Array | None, stamp: Time) -> None:
        if state is None:
            return
        if self._joints is None:
            self._states.publish(Float64MultiArray(data=state.tolist()))
            return
        joints = self._joints.joints
        fields = {field: [math.nan] * len(joints) for _, field in self._joints.entries}
        for (joint, field), value in zip(self._joints.entries, state.tolist(), strict=True):
            fields[field][joints.index(joint)] = value
        message = JointState(name=list(joints), **fields)
        message.header.stamp = stamp.to_msg()
        self._states.publish(message)
