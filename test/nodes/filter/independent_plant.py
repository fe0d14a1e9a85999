"""A 200 Hz pendulum driver in plain rclpy, which shares no code with the package.

It stands still until its first command and holds each command until the next. After `duration`
seconds it writes rows of (time, angle, rate, torque, age of the command) to `output` and exits.
With `lockstep` it owns /clock and takes one step for each command.
"""

import json
import math
import time
from pathlib import Path

import rclpy
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

PERIOD_NS = 5_000_000
SUBSTEP = 5e-4
REPEAT = 0.2  # s between repeats of the last state and clock, in case either was lost


class Plant(Node):
    def __init__(self):
        super().__init__("plant", automatically_declare_parameters_from_overrides=True)
        self.angle, self.rate = self.get_parameter("start").value
        self.lockstep = self.get_parameter("lockstep").value
        self.duration = self.get_parameter("duration").value
        self.gravity = self.get_parameter("gravity").value
        self.torque = None
        self.time = self.held = 0.0
        self.steps = 0
        self.rows = []
        self.wall = time.monotonic()
        self.states = self.create_publisher(JointState, "joint_states", 10)
        self.clock = self.create_publisher(Clock, "/clock", 10) if self.lockstep else None
        self.create_subscription(Float64MultiArray, "effort_controller/commands", self.take, 10)
        self.create_timer(REPEAT if self.lockstep else PERIOD_NS * 1e-9, self.publish)

    def take(self, message):
        self.catch_up()
        (self.torque,), self.held = message.data, 0.0
        if self.lockstep:
            self.integrate(PERIOD_NS * 1e-9)
            self.steps += 1
            self.publish()

    def catch_up(self):
        before, self.wall = self.wall, time.monotonic()
        if self.torque is not None and not self.lockstep:
            self.integrate(self.wall - before)

    def integrate(self, seconds):
        count = max(math.ceil(seconds / SUBSTEP), 1)
        h = seconds / count
        self.note()
        for _ in range(count):  # Runge-Kutta-Nyström, fourth order
            a = self.gravity * math.sin(self.angle) + self.torque
            b = (
                self.gravity * math.sin(self.angle + h / 2 * self.rate + h * h / 8 * a)
                + self.torque
            )
            c = self.gravity * math.sin(self.angle + h * self.rate + h * h / 2 * b) + self.torque
            self.angle += h * self.rate + h * h / 6 * (a + 2 * b)
            self.rate += h / 6 * (a + 4 * b + c)
            self.time, self.held = self.time + h, self.held + h
            self.note()

    def note(self):
        self.rows.append((self.time, self.angle, self.rate, self.torque, self.held))

    def publish(self):
        now = Time(nanoseconds=self.steps * PERIOD_NS) if self.lockstep else self.get_clock().now()
        self.catch_up()
        message = JointState(
            name=["wheel", "pivot"], position=[9.0, self.angle], velocity=[math.nan, self.rate]
        )
        message.header.stamp = now.to_msg()
        self.states.publish(message)
        if self.lockstep:
            self.clock.publish(Clock(clock=now.to_msg()))


if __name__ == "__main__":
    rclpy.init()
    plant = Plant()
    while plant.time < plant.duration:
        rclpy.spin_once(plant)
    Path(plant.get_parameter("output").value).write_text(json.dumps(plant.rows))
