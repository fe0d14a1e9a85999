import math
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib.resources import files

import pytest
from node_parts import configured

from backup_cbf_ros import load_model
from backup_cbf_ros.nodes.common.parameters import ParameterError, Parameters
from backup_cbf_ros.nodes.filter.settings import _stop_command


def test_integers_and_lone_values_are_accepted_for_reals_and_lists():
    _, settings = configured(rate=200, delay=0, state_timeout=1, stop_command=1)
    assert (settings.period, settings.state_timeout) == (0.005, 1.0)
    assert settings.stop_command.tolist() == [1.0]


def test_defaults_stop_with_zeros_and_allow_one_period_of_lateness():
    _, settings = configured(stop_command=[], state_interfaces=[""])
    assert settings.stop_command.tolist() == [0.0]
    assert settings.timing_bound == 0.01
    assert settings.interfaces is None


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("model", "", "is not set"),
        ("model", 3, "must be a string"),
        ("rate", -5, "must be more than 0, not -5"),
        ("rate", "fast", "must be a finite number"),
        ("rate", True, "must be a finite number"),
        ("rate", 1e12, "must be at most"),
        ("delay", -0.01, "must be at least 0"),
        ("max_lateness", math.nan, "must be a finite number"),
        ("state_timeout", 5, "must be at most 1"),
        ("command_timeout", math.inf, "must be a finite number"),
        ("check_states", "no", "must be true or false"),
        ("command_type", "JointState", "must be array or joint_state, not 'JointState'"),
        ("desired_type", 1, "must be a string"),
        ("latch_stop", 1, "must be true or false"),
        ("realtime_priority", 100, "must be from 0 to 99"),
        ("realtime_priority", True, "must be a whole number"),
        ("cpu_affinity", [0, -1], "must list CPU numbers, but has -1"),
        ("cpu_affinity", 0.5, "must list CPU numbers"),
        ("lock_memory", "yes", "must be true or false"),
        ("stop_command", [0, 0], r"needs one number for each of \[torque\], but has 2"),
        ("stop_command", [math.nan], "must be a list of finite numbers"),
        ("stop_command", [-1.2], "is .* outside .*-1.1 <= torque <= 1.2"),
        ("state_interfaces", ["a/position"], r"needs one entry for each of \[angle, rate\]"),
        ("state_interfaces", ["a/position", "a/position"], "names 'a/position' twice"),
        ("state_interfaces", ["position", "a/velocity"], "has 'position'"),
    ],
)
def test_a_bad_parameter_is_named_with_the_reason(name, value, reason):
    with pytest.raises(ParameterError, match=f"parameter '{name}' {reason}"):
        configured(**{name: value})


@pytest.mark.parametrize(
    ("interfaces", "reason"),
    [
        (None, r"must be set .* one JOINT/effort for each of \[torque\]"),
        (["a/position"], "has 'a/position', but each entry must be JOINT/effort$"),
        (["a/effort", "b/effort"], "needs one entry"),
    ],
)
def test_efforts_by_name_need_a_joint_for_each_input(interfaces, reason):
    with pytest.raises(ParameterError, match=f"parameter 'command_interfaces' {reason}"):
        configured(desired_type="joint_state", command_interfaces=interfaces)


def test_a_stop_command_is_required_where_zero_is_outside_the_limits(tmp_path):
    text = (files("backup_cbf_ros.bundled") / "pendulum.yaml").read_text(encoding="utf-8")
    path = tmp_path / "one_way.yaml"
    path.write_text(text.replace("-1.1 <= torque", "0.1 <= torque"), encoding="utf-8")
    with pytest.raises(ParameterError, match="limits exclude zero"):
        _stop_command(Parameters({}), load_model(path))


def test_a_stop_command_is_required_where_the_model_asks_for_one():
    model = replace(configured()[0].model, needs_stop_command=True)
    with pytest.raises(ParameterError, match="must be set for this model"):
        _stop_command(Parameters({}), model)


def test_without_ros_the_node_says_what_to_do(tmp_path):
    shutil.copytree(str(files("backup_cbf_ros")), tmp_path / "backup_cbf_ros")
    # With -S and -E, Python sees neither installed packages nor a sourced ROS.
    ran = subprocess.run(
        [sys.executable, "-S", "-E", "-m", "backup_cbf_ros.nodes.safety_filter"],
        cwd=tmp_path,
        timeout=60,
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 2
    assert ran.stderr.startswith("error: this node needs ROS 2")
    assert ran.stderr.count("\n") == 1
