"""Real node processes for tests: in a private domain, on loopback, and ended by their id.

    with Ros(tmp_path) as ros:
        process = ros.start("safety_filter", model="pendulum", autostart=True)
        commands = ros.record(Float64MultiArray, "command")
        ros.wait(lambda: commands, "a command")

Importing this module skips the importing test file where ROS is missing.
"""

import fcntl
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
import yaml

rclpy = pytest.importorskip("rclpy", reason="needs ROS 2: source it, or install the extra 'ros'")

# Only a test that is failing waits this long, so it can be generous to a busy computer.
PATIENCE = 60.0
POLL = 0.01
# Far from the low numbers that robots use, and below the ports that Linux hands out at random.
DOMAINS = range(60, 100)
LOOPBACK = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}
if os.environ.get("ROS_DISTRO") == "humble":
    LOOPBACK["ROS_LOCALHOST_ONLY"] = "1"
# Each of these could connect a test to other computers.
NETWORK_SETTINGS = (
    "ROS_DISCOVERY_SERVER",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)


def claim_domain():
    """A domain that no other test uses, and the open file whose lock reserves it."""
    for offset in range(len(DOMAINS)):
        domain = DOMAINS[(os.getpid() + offset) % len(DOMAINS)]
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        lock = (Path(tempfile.gettempdir()) / f"backup-cbf-test-{os.getuid()}-{domain}").open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
        else:
            return domain, lock
    raise RuntimeError("every test domain is in use")


class Process(subprocess.Popen):
    """A child whose output goes to a file, so that it never blocks on a full pipe."""

    def __init__(self, command, environment, log_file):
        self.log_file = log_file
        with log_file.open("w") as output:
            super().__init__(command, env=environment, stdout=output, stderr=subprocess.STDOUT)

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    def end(self):
        """Ask the process to end, insist if it does not, and return its exit status."""
        self.send_signal(signal.SIGTERM)
        try:
            return self.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            self.kill()
            return self.wait()


class Ros:
    """A private ROS graph, with `node` as the test's own node in it."""

    def __init__(self, folder):
        from rclpy.executors import SingleThreadedExecutor

        self.folder = Path(folder)
        self.processes = []
        self.domain, self._lock = claim_domain()
        # rclpy reads these from the environment only.
        os.environ.update(LOOPBACK)
        for name in NETWORK_SETTINGS:
            os.environ.pop(name, None)
        self.environment = {
            **os.environ,
            "ROS_DOMAIN_ID": str(self.domain),
            "ROS_LOG_DIR": str(self.folder / "ros-log"),
            "PYTHONUNBUFFERED": "1",
        }
        self.context = rclpy.Context()
        self.context.init(args=[], domain_id=self.domain, initialize_logging=False)
        self.node = rclpy.create_node(
            "test", context=self.context, enable_rosout=False, start_parameter_services=False
        )
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self._clients = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.end()
            print(f"--- {' '.join(map(str, process.args))}\n{process.log}")  # shown on failure
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.try_shutdown()
        self._lock.close()

    def start(self, program, /, *ros_args, **parameters):
        """Start one of the package's nodes by name, or a script by its Path."""
        if isinstance(program, Path):
            command = [sys.executable, str(program)]
        else:
            command = [sys.executable, "-m", f"backup_cbf_ros.nodes.{program}"]
        command += ["--ros-args", *ros_args]
        if parameters:
            file = self.folder / f"parameters-{len(self.processes)}.yaml"
            file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
            command += ["--params-file", str(file)]
        return self.spawn(command)

    def spawn(self, command):
        """Start any command in this graph."""
        log_file = self.folder / f"process-{len(self.processes)}.log"
        self.processes.append(Process(command, self.environment, log_file))
        return self.processes[-1]

    def wait(self, condition, what="the condition", *, each=None):
        """Spin until `condition()` is true and return its value. Calls `each()` every POLL s."""
        deadline, next_call = time.monotonic() + PATIENCE, 0.0
        while not (value := condition()):
            now = time.monotonic()
            if now > deadline:
                pytest.fail(f"gave up waiting for {what}")
            if each and now >= next_call:
                each()
                next_call = now + POLL
            self.executor.spin_once(timeout_sec=POLL)
        return value

    def wait_for_log(self, process, text):
        self.wait(lambda: process.poll() is not None or text in process.log, f"the log '{text}'")
        assert text in process.log

    def wait_for_exit(self, process):
        self.wait(lambda: process.poll() is not None, "the process to exit")
        return process.returncode

    def record(self, message_type, topic, qos=10_000):
        """A list that grows by each message on the topic while the test waits."""
        messages = []
        self.node.create_subscription(message_type, topic, lambda m: messages.append(m), qos)
        return messages

    def call(self, service_type, name, **fields):
        is_new = name not in self._clients
        if is_new:
            self._clients[name] = self.node.create_client(service_type, name)
        client = self._clients[name]
        self.wait(client.service_is_ready, f"the service {name}")
        # A server that has not yet discovered the client drops its answer. An empty request
        # changes nothing, so it can be repeated until one is answered.
        greetings = []
        while is_new and not any(greeting.done() for greeting in greetings):
            assert len(greetings) < PATIENCE, f"{name} does not answer"
            greetings.append(client.call_async(service_type.Request()))
            due = time.monotonic() + 1
            self.wait(lambda due=due: greetings[-1].done() or time.monotonic() > due)
        future = client.call_async(service_type.Request(**fields))
        self.wait(future.done, f"an answer from {name}")
        return future.result()

    def transition(self, transition, node="safety_filter"):
        """Request a lifecycle transition by label or by id. Returns whether it succeeded."""
        from lifecycle_msgs.msg import Transition
        from lifecycle_msgs.srv import ChangeState

        key = "label" if isinstance(transition, str) else "id"
        request = Transition(**{key: transition})
        return self.call(ChangeState, f"{node}/change_state", transition=request).success

    def lifecycle_state(self, node="safety_filter"):
        from lifecycle_msgs.srv import GetState

        return self.call(GetState, f"{node}/get_state").current_state.label

    def set_parameter(self, name, value, node="safety_filter"):
        """Returns the result, with `successful` and `reason`."""
        from rcl_interfaces.srv import SetParameters
        from rclpy.parameter import Parameter

        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]
