"""The filter node as a process, with the test as its driver and its controller."""

import math

from ros_support import Ros  # isort: skip (it skips the test where the imports below would fail)

from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

INTERFACES = ["pivot/position", "pivot/velocity"]
# Three commands that cannot be mistaken for each other. The plant is at rest at ANGLE.
ANGLE = 0.3
STOP = 0.125
DESIRED = -0.25
BACKUP = -math.sin(ANGLE)
OK, WARN, ERROR = b"\0", b"\1", b"\2"


def joint_state(name=("pivot",), position=(ANGLE,), velocity=(0.0,), stamp=0.0):
    message = JointState(name=list(name), position=list(position), velocity=list(velocity))
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(stamp * 1e9), 10**9)
    return message


def array(*values):
    return Float64MultiArray(data=[float(value) for value in values])


def is_backup(command):
    # The filter predicts over the state's age, which moves the backup command a little.
    return command not in (STOP, DESIRED) and abs(command - BACKUP) < 0.04


class Rig(Ros):
    """`state` and `desired` are published over and over while `until` waits; None for silence."""

    def launch(self, *ros_args, program="safety_filter", prefix="", has_joints=False, **overrides):
        parameters = {
            "model": "pendulum",
            "state_interfaces": INTERFACES,
            "stop_command": [STOP],
            "autostart": True,
            **overrides,
        }
        parameters = {name: value for name, value in parameters.items() if value is not None}
        self.filter = self.start(program, *ros_args, **parameters)
        self.received = self.record(Float64MultiArray, f"{prefix}command")
        self.diagnostics = self.record(DiagnosticArray, "/diagnostics")
        self.desired = array(DESIRED)
        self.desired_out = self.node.create_publisher(
            Float64MultiArray, f"{prefix}desired_command", 10
        )
        has_joints = has_joints or "state_interfaces" in parameters
        self.state = joint_state() if has_joints else array(ANGLE, 0)
        topic = prefix + ("joint_states" if has_joints else "state")
        self.state_out = self.node.create_publisher(type(self.state), topic, 10)
        return self

    @property
    def commands(self):
        """What the driver has received. Unpacking fails on any length but one."""
        return [value for (value,) in (message.data for message in self.received)]

    def feed(self):
        if self.desired is not None:
            self.desired_out.publish(self.desired)
        if self.state is not None:
            self.state_out.publish(self.state() if callable(self.state) else self.state)

    def until(self, condition, what):
        def holds():
            assert self.filter.poll() is None, "the filter has exited"
            return condition()

        return self.wait(holds, what, each=self.feed)

    def until_driver_gets(self, wanted, times=3):
        """Wait for that command, or one that passes that test, several times in a row."""
        matches = wanted if callable(wanted) else lambda command: command == wanted
        start = len(self.received)

        def arrived():
            latest = self.received[start:][-times:]
            return len(latest) == times and all(matches(message.data[0]) for message in latest)

        self.until(arrived, f"the command {wanted}")

    def until_logged(self, text):
        self.until(lambda: text in self.filter.log, f"the log '{text}'")

    def until_report(self, component, level=None, text=""):
        """The first such diagnostic status from now on."""
        start = len(self.diagnostics)

        def found():
            for message in self.diagnostics[start:]:
                for status in message.status:
                    is_it = status.name.endswith(f": {component}") and text in status.message
                    if is_it and level in (None, status.level):
                        return status
            return None

        return self.until(found, f"diagnostics on {component}: '{text}'")

    def final_commands(self):
        """All that the driver gets from a filter that has exited."""
        self.wait(lambda: self.commands[-3:] == [STOP] * 3, "the stop command")
        for _ in range(20):
            self.executor.spin_once(timeout_sec=0)
        return self.commands


def values(status):
    return {item.key: item.value for item in status.values}
