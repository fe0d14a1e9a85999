"""The launch files and their parameter files. Launching needs the package built and sourced."""

import os
import re
import shutil
import signal
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml
from ros_support import Ros
from simulated_machines import write_lift

# isort: split
from filter_rig import DESIRED, array, joint_state
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

ROOT = Path(__file__).parent.parent


def why_not_launchable():
    if not (find_spec("launch_ros") and shutil.which("ros2")):
        return "needs launch_ros and the ros2 command, which only a ROS distribution has"
    from ament_index_python import get_packages_with_prefixes

    if "backup_cbf_ros" not in get_packages_with_prefixes():
        return "needs the package to be built with colcon, and sourced"
    return ""


needs_launch = pytest.mark.skipif(bool(why_not_launchable()), reason=why_not_launchable())


@contextmanager
def launch(ros, name, *arguments):
    process = ros.spawn(["ros2", "launch", "-n", str(ROOT / "launch" / name), *arguments])
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)  # on SIGTERM, launch would leave its nodes running
        ros.wait_for_exit(process)


def pid_of(ros, process, node):
    """The id that launch logs for a node that it has started."""
    started = re.compile(rf"\[{node}-\d+\]: process started with pid \[(\d+)\]")
    return int(ros.wait(lambda: started.search(process.log), f"{node} to start")[1])


def test_the_pendulums_parameter_file_reaches_each_node_in_a_nested_namespace(tmp_path):
    options = ("-r", "__ns:=/left/arm", "--params-file", str(ROOT / "config/pendulum.yaml"))
    with Ros(tmp_path) as ros:
        ros.start("simulator", *options)
        source = ros.start("command_source", *options)
        ros.start("safety_filter", *options, autostart=True)
        margins = ros.record(Float64, "/left/arm/safety_filter/margins/angle_min")
        ros.wait(lambda: len({margin.data for margin in margins}) > 5, "moving margins")
        ros.wait_for_log(source, "bang_bang")


@pytest.mark.parametrize("namespace", ["/", "/left/arm"])
def test_the_filters_parameter_file_starts_it_in_any_namespace(tmp_path, namespace):
    options = ("-r", f"__ns:={namespace}", "--params-file", str(ROOT / "config/safety_filter.yaml"))
    with Ros(tmp_path) as ros:
        ros.start("safety_filter", *options, model="pendulum")
        assert ros.lifecycle_state(f"{namespace.rstrip('/')}/safety_filter") == "active"


def test_the_manuals_handover_has_commands_ready_while_the_old_route_is_untouched(tmp_path):
    page = (ROOT / "docs/ros2-control.md").read_text(encoding="utf-8")
    files = yaml.safe_load("".join(re.findall(r"```yaml\n(.*?)```", page, re.S)))
    parameters = files["/**/safety_filter"]["ros__parameters"]
    # A busy computer must not latch a stop, and a test must not starve it.
    parameters |= {"model": "pendulum", "latch_stop": False, "realtime_priority": 0}
    remaps = re.findall(r"\w*command:=\S+", page)
    old, new = (f"/{name}/commands" for name in re.findall(r"--(?:de)?activate (\w+)", page))
    with Ros(tmp_path) as ros:
        states = ros.node.create_publisher(JointState, "/joint_states", 1)
        own_node = ros.node.create_publisher(Float64MultiArray, old, 1)
        commands = ros.record(Float64MultiArray, new)
        ros.start("safety_filter", *(word for r in remaps for word in ("-r", r)), **parameters)
        ros.wait(
            lambda: commands and commands[-1].data[0] == DESIRED,
            "the desired command on the new controller's topic",
            each=lambda: (states.publish(joint_state()), own_node.publish(array(DESIRED))),
        )
        assert ros.node.count_publishers(old) == ros.node.count_publishers(new) == 1


@needs_launch
def test_the_pendulum_moves_in_the_root_namespace_and_ctrl_c_ends_it_cleanly(tmp_path):
    with Ros(tmp_path) as ros:
        with launch(ros, "pendulum.launch.py", "signal:=pull") as process:
            margins = ros.record(Float64, "/safety_filter/margins/angle_min")
            desired = ros.record(Float64MultiArray, "/desired_command")
            ros.wait(lambda: desired and len({margin.data for margin in margins}) > 5)
            assert list(desired[0].data) == pytest.approx([-1.65])
            assert ros.node.count_publishers("/joint_states") == 1
        assert process.returncode == 0
        assert process.log.count("process has finished cleanly") == 3


@needs_launch
def test_another_model_runs_its_own_scenario_through_the_state_topic(tmp_path):
    arguments = (f"model:={write_lift(tmp_path)}", "namespace:=left/arm")
    with Ros(tmp_path) as ros, launch(ros, "pendulum.launch.py", *arguments):
        states = ros.record(Float64MultiArray, "/left/arm/state")
        ros.wait(lambda: any(state.data[0] > 1.2 for state in states), "the lift to rise")


@needs_launch
def test_the_filter_alone_uses_the_topics_that_it_is_given(tmp_path):
    arguments = ("model:=pendulum", "namespace:=arm", "state:=/x", "command:=/driver/commands")
    with Ros(tmp_path) as ros, launch(ros, "safety_filter.launch.py", *arguments):
        commands = ros.record(Float64MultiArray, "/driver/commands")
        states = ros.node.create_publisher(Float64MultiArray, "/x", 1)
        ros.wait(lambda: commands, each=lambda: states.publish(Float64MultiArray(data=[0.3, 0.0])))
        assert ros.lifecycle_state("/arm/safety_filter") == "active"


@needs_launch
@pytest.mark.parametrize(
    ("arguments", "message"),
    [((), "give model:="), (("model:=pendulum", "params_file:=typo.yaml"), "no file typo.yaml")],
)
def test_the_filter_is_not_launched_on_settings_that_nobody_chose(tmp_path, arguments, message):
    with Ros(tmp_path) as ros, launch(ros, "safety_filter.launch.py", *arguments) as process:
        assert ros.wait_for_exit(process) != 0
        assert message in process.log


@needs_launch
@pytest.mark.parametrize(
    ("file", "node"),
    [
        ("safety_filter.launch.py", "safety_filter"),
        ("pendulum.launch.py", "safety_filter"),
        ("pendulum.launch.py", "simulator"),
    ],
)
@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, 1), (signal.SIGTERM, 0)])
def test_launch_fails_unless_the_node_ended_cleanly(tmp_path, file, node, number, status):
    with Ros(tmp_path) as ros, launch(ros, file, "model:=pendulum") as process:
        ros.wait(lambda: ros.node.count_publishers("/command"), "the filter")
        ros.wait(lambda: node in ros.node.get_node_names(), node)
        os.kill(pid_of(ros, process, node), number)
        assert ros.wait_for_exit(process) == status


@needs_launch
@pytest.mark.parametrize("file", ["safety_filter.launch.py", "pendulum.launch.py"])
def test_launch_fails_if_the_filter_refuses_its_parameter_file(tmp_path, file):
    (path := tmp_path / "bad.yaml").write_text("/**/safety_filter: {ros__parameters: {a: [1, x]}}")
    arguments = ("model:=pendulum", f"params_file:={path}")
    with Ros(tmp_path) as ros, launch(ros, file, *arguments) as process:
        assert ros.wait_for_exit(process) == 1
        assert "failed with exit code 2" in process.log


@needs_launch
@pytest.mark.parametrize("is_running", [False, True])
def test_ctrl_c_is_a_clean_exit_even_while_the_filter_starts(tmp_path, is_running):
    with Ros(tmp_path) as ros:
        with launch(ros, "safety_filter.launch.py", "model:=pendulum") as process:
            pid_of(ros, process, "safety_filter")
            if is_running:
                assert ros.lifecycle_state() == "active"
        assert process.returncode == 0


@needs_launch
def test_a_killed_filter_does_not_take_down_the_launch_file_that_includes_it(tmp_path):
    (parent := tmp_path / "machine.launch.xml").write_text(f"""
        <launch>
          <let name="model" value="pendulum"/>
          <include file="{ROOT}/launch/safety_filter.launch.py"/>
          <node pkg="backup_cbf_ros" exec="simulator" args="--ros-args -p model:=pendulum"/>
        </launch>""")
    with Ros(tmp_path) as ros:
        with launch(ros, parent) as process:
            os.kill(pid_of(ros, process, "safety_filter"), signal.SIGKILL)
            ros.wait_for_log(process, "failed with exit code -9")
            states = ros.record(Float64MultiArray, "/state")
            ros.wait(lambda: len(states) > 20, "states from the driver")
        assert process.returncode == 1
        assert process.log.count("process has finished cleanly") == 1
