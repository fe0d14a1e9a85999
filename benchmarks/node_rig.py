"""One node as a child process, with this process as its driver and its controller."""

import os
import subprocess
import sys
import time
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from node_feeds import Feed
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

from backup_cbf_ros.model import Array
from backup_cbf_ros.nodes.filter.loop import take_all

FILTER = ["-m", "backup_cbf_ros.nodes.safety_filter"]
RELAY = [str(Path(__file__).with_name("node_relay.py"))]
# The driver runs this much faster than the node. At the same rate, the chance phase between the two
# would decide the latency; this way a run covers every phase.
DETUNING = 1.013
# Seconds: for the first command, which may wait for the compiler, and for the node to end.
PATIENCE, GRACE = 180.0, 5.0
DEPTH = 4096


@dataclass(frozen=True)
class Stretch:
    """What the driver saw. Times are the system's, in seconds."""

    duration: float
    sent: Array  # when each state was published
    received: Array  # when each command reached the driver's middleware
    commands: Array  # the first value of each
    cpu: float  # seconds that the node used, in all its threads
    other_cpu: float  # seconds that all but the node and the driver used
    memory: float  # MB resident at the end


class Rig:
    """Never spins: an executor here would take a core from the node under test."""

    def __init__(self, node: Node, child: subprocess.Popen, log: Path, joints: Sequence[str]):
        self._node, self._child, self._log = node, child, log
        self._state, self._desired = JointState(name=list(joints)), Float64MultiArray()
        self._states_out = node.create_publisher(JointState, "joint_states", 10)
        self._desired_out = node.create_publisher(Float64MultiArray, "desired_command", 10)
        self._commands_in = node.create_subscription(Float64MultiArray, "command", _ignore, DEPTH)
        self._diagnostics_in = node.create_subscription(DiagnosticArray, "diagnostics", _ignore, 1)
        self._start = time.time()

    def listen_to_margins(self, topics: Sequence[str]) -> None:
        """The filter skips a margin topic that nobody reads, which would flatter it."""
        for topic in topics:
            self._node.create_subscription(Float64, f"safety_filter/margins/{topic}", _ignore, 1)

    def wait_for_commands(self, feed: Feed, rate: float) -> None:
        while not len(self.drive(feed, rate, 0.1).received):
            if time.time() - self._start > PATIENCE:
                raise RuntimeError(f"the node sends no commands:\n{self._log.read_text()}")

    def drive(self, feed: Feed, rate: float, duration: float) -> Stretch:
        sent, received, commands = array("d"), array("d"), array("d")
        period, count = 1 / (rate * DETUNING), len(self._state.name)
        cpu, other_cpu, start = self._cpu(), self._other_cpu(), time.time()
        while (now := time.time()) < start + duration:
            for message, info in take_all(self._commands_in):
                arrival = info["received_timestamp"] * 1e-9
                feed.take(arrival - self._start, np.array(message.data))
                if arrival >= start:
                    received.append(arrival)
                    commands.append(message.data[0])
            state, desired = feed.next(now - self._start)
            self._state.position = array("d", state[:count])
            self._state.velocity = array("d", state[count:])
            stamp = self._state.header.stamp
            stamp.sec, stamp.nanosec = divmod(int(now * 1e9), 10**9)
            self._desired.data = array("d", desired)
            sent.append(time.time())
            self._states_out.publish(self._state)
            self._desired_out.publish(self._desired)
            time.sleep(period - (time.time() - start) % period)
        if self._child.poll() is not None:
            raise RuntimeError(f"the node has ended:\n{self._log.read_text()}")
        return Stretch(
            duration=sent[-1] - start,  # to the last look for commands
            sent=np.array(sent),
            received=np.array(received),
            commands=np.array(commands),
            cpu=self._cpu() - cpu,
            other_cpu=max(self._other_cpu() - other_cpu, 0.0),
            memory=self._memory(),
        )

    def diagnostics(self) -> dict[str, str]:
        """The values in the filter's latest diagnostics."""
        statuses = [s for message, _ in take_all(self._diagnostics_in) for s in message.status]
        return {item.key: item.value for status in statuses for item in status.values}

    def _cpu(self) -> float:
        fields = Path(f"/proc/{self._child.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def _other_cpu(self) -> float:
        """From the idle time, which Linux measures. Busy time it samples, in step with a node."""
        idle, waiting = map(int, Path("/proc/stat").read_text().split()[4:6])
        busy = os.cpu_count() * time.monotonic() - (idle + waiting) / os.sysconf("SC_CLK_TCK")
        return busy - self._cpu() - time.process_time()

    def _memory(self) -> float:
        status = Path(f"/proc/{self._child.pid}/status").read_text()
        return int(status.split("VmRSS:")[1].split()[0]) / 1024


@contextmanager
def running(
    program: Sequence[str], parameters: Mapping[str, Any], joints: Sequence[str], folder: Path
) -> Iterator[Rig]:
    # Another program on this computer may have picked the same domain.
    namespace = f"/backup_cbf_bench_{os.getpid()}"
    file, log = folder / "parameters.yaml", folder / "node.log"
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": dict(parameters)}}))
    command = [sys.executable, *program, "--ros-args", "--params-file", str(file)]
    command += ["-r", f"__ns:={namespace}", "-r", "/diagnostics:=diagnostics"]
    with ExitStack() as stack:
        output = stack.enter_context(log.open("w"))
        child = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT)
        stack.callback(_end, child)
        node = rclpy.create_node("driver", namespace=namespace, start_parameter_services=False)
        stack.callback(node.destroy_node)
        yield Rig(node, child, log, joints)


def _end(child: subprocess.Popen) -> None:
    child.terminate()
    try:
        child.wait(GRACE)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


def _ignore(message: object) -> None:
    pass
