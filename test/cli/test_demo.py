"""The demo as a user runs it: a process that starts three more."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest
from ros_support import PATIENCE, POLL
from simulated_machines import write_lift

from backup_cbf_ros.cli.children import Child, private_environment
from backup_cbf_ros.cli.demo_graph import tidy_on_signals

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds processes through /proc")
FOREVER = ("--duration", "5000")


def wait(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(POLL)
    return value


class Demo(subprocess.Popen):
    def __init__(self, folder, *arguments):
        self.folder = folder
        super().__init__(
            [sys.executable, "-m", "backup_cbf_ros.cli", "demo", *arguments],
            cwd=folder,
            env={**os.environ, "TMPDIR": str(folder)},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            # A shell's background jobs inherit an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def __exit__(self, *error):
        self.terminate()
        super().__exit__(*error)

    def nodes(self):
        """The living processes that use this demo's folder, by node. Orphans count too."""
        found = {}
        for file in Path("/proc").glob("[0-9]*/cmdline"):
            with suppress(OSError):
                words = file.read_text(errors="replace").split("\0")
                if "--ros-args" in words and any(w.startswith(f"{self.folder}/") for w in words):
                    found[words[2].rpartition(".")[2]] = int(file.parent.name)
        return found

    def wait_for_motion(self):
        wait(lambda: any(f.read_text().count("\n") > 1 for f in self.folder.glob("*/*.csv")))

    def finish(self):
        return self.communicate(timeout=5 * PATIENCE)[0]


def worst_values(output):
    rows = [line.split() for line in output.splitlines() if line.rstrip().endswith("kept")]
    return {row[0]: float(row[3]) for row in rows}


@pytest.mark.long
def test_the_authors_case_keeps_its_limits_although_the_filter_is_starved_of_time(tmp_path):
    with Demo(tmp_path) as demo:
        demo.wait_for_motion()
        node = demo.nodes()["safety_filter"]
        os.kill(node, signal.SIGSTOP)
        time.sleep(1)  # in real time, the pendulum would be past saving by now
        os.kill(node, signal.SIGCONT)
        output = demo.finish()
    assert demo.returncode == 0, output
    worst = worst_values(output)
    assert len(worst) == 6
    assert 1.7 < worst["angle_max"] <= 1.75
    assert -1.1 <= worst["torque_min"] < -1.05
    assert -0.7 <= worst["power_min"] < -0.6
    assert [file.name for file in tmp_path.iterdir()] == ["demo.png"]
    assert not demo.nodes()


@pytest.mark.long
def test_a_model_that_needs_a_stop_command_runs_with_delay(tmp_path):
    with Demo(tmp_path, "--model", write_lift(tmp_path), "--delay", "0.02") as demo:
        output = demo.finish()
    assert demo.returncode == 0, output
    assert 1.9 < worst_values(output)["height_max"] <= 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.long
def test_a_signal_during_start_up_leaves_no_process_and_no_file(tmp_path, number):
    with Demo(tmp_path, *FOREVER) as demo:
        wait(lambda: len(demo.nodes()) == 3)
        demo.send_signal(number)
        output = demo.finish()
    assert demo.returncode == 128 + number
    assert "Traceback" not in output
    assert not demo.nodes()
    assert not list(tmp_path.iterdir())


def test_a_signal_whose_exception_was_dropped_is_not_lost():
    with tidy_on_signals(threading.Event()) as heed:
        heed()
        with suppress(SystemExit):
            signal.raise_signal(signal.SIGTERM)
        with pytest.raises(SystemExit, match=str(128 + signal.SIGTERM)):
            heed()
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.long
def test_the_nodes_end_when_the_demo_is_killed_outright(tmp_path):
    with Demo(tmp_path, *FOREVER) as demo:
        demo.wait_for_motion()
        assert len(demo.nodes()) == 3
        demo.kill()
        wait(lambda: not demo.nodes())


@pytest.mark.long
@pytest.mark.parametrize(
    ("node", "number", "message"),
    [
        ("safety_filter", signal.SIGKILL, "safety_filter was ended by signal 9"),
        ("simulator", signal.SIGTERM, "simulator was stopped before the end"),
    ],
)
def test_a_node_that_ends_early_is_reported_and_gives_no_verdict(tmp_path, node, number, message):
    with Demo(tmp_path, *FOREVER) as demo:
        demo.wait_for_motion()
        os.kill(demo.nodes()[node], number)
        output = demo.finish()
    assert demo.returncode == 2
    assert message in output
    assert "kept" not in output
    assert not demo.nodes()


@pytest.mark.parametrize("node", ["simulator", "safety_filter"])  # one exits, the other lives on
def test_a_node_that_refuses_its_parameters_is_quoted(tmp_path, node):
    child = Child(node, {"model": "pendulum", "rate": -1, "autostart": True}, tmp_path)
    try:
        assert "'rate' must be more than 0" in wait(child.problem)
    finally:
        child.end()


def test_the_nodes_never_get_the_users_domain_or_peers(tmp_path):
    for domain in map(str, range(102)):
        users = {"ROS_DOMAIN_ID": domain, "ROS_STATIC_PEERS": "127.0.0.2"}
        nodes = private_environment({**users, "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}, tmp_path)
        assert nodes["ROS_DOMAIN_ID"] not in (domain, "0")
        assert nodes["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert "ROS_STATIC_PEERS" not in nodes
