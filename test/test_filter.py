"""The filter with no period, against the paper."""

import csv
import math
import subprocess
import sys
from pathlib import Path

import by_hand
import numpy as np
import pytest
from filters import FailingSolver, shared_filter
from hypothesis import given, settings
from hypothesis import strategies as st

from backup_cbf_ros import SafetyFilter, Status
from backup_cbf_ros.solvers import SOLVERS, Solution

FINITE = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-4, 4)


def backup_torque(angle, rate):
    return -math.sin(angle) - 0.7 * rate


def assert_paper_answer(safety, state, desired, torque):
    result = safety.step(state, [desired])
    if torque is None:
        assert result.status == "backup"
        assert result.reason == "the solver found no safe command"
        assert result.u[0] == pytest.approx(backup_torque(*state), abs=1e-12)
    else:
        assert result.u[0] == pytest.approx(torque, abs=1e-8)
        assert result.status == ("passed" if abs(torque - desired) < 1e-10 else "filtered")


@pytest.mark.parametrize("solver", SOLVERS)
def test_matches_the_reference_table(solver):
    safety = shared_filter("pendulum_paper", solver=solver)
    with (Path(__file__).parent / "data" / "pendulum_paper.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    assert len(rows) == 600
    assert any(row[3] == "" for row in rows)
    for angle, rate, desired, torque in rows:
        state = [float(angle), float(rate)]
        assert_paper_answer(safety, state, float(desired), float(torque) if torque else None)


@pytest.mark.parametrize("solver", SOLVERS)
def test_matches_a_hand_derivation_all_over_the_safe_set(solver):
    safety = shared_filter("pendulum_paper", solver=solver)
    samples = np.random.default_rng(1).uniform((-1.8, -2.2, -3), (1.8, 2.2, 3), (4000, 3))
    for angle, rate, desired in samples:
        inside = by_hand.in_paper_set(angle, rate)
        assert safety.contains([angle, rate]) == inside
        if inside:
            torque = by_hand.paper_torque(angle, rate, desired)
            assert_paper_answer(safety, [angle, rate], desired, torque)
        else:
            assert safety.step([angle, rate], [desired]).status == "recovering"


@pytest.mark.parametrize("options", [{}, {"period": 0.005, "delay": 0.02}, {"solver": "daqp"}])
@settings(max_examples=400)
@given(angle=FINITE, rate=FINITE, desired=st.none() | st.floats() | st.floats(-4, 4))
def test_the_torque_is_inside_its_limits_whatever_comes(options, angle, rate, desired):
    result = shared_filter("pendulum", **options).step([angle, rate], desired)
    assert -1.1 <= result.u[0] <= 1.2


@pytest.mark.parametrize("desired", [1e3, 1e9, 1e308, -1e308])
def test_a_huge_desired_command_still_gets_the_nearest_safe_one(desired):
    state = [0.5, 0.3]
    torque = by_hand.paper_torque(*state, desired)
    assert_paper_answer(shared_filter("pendulum_paper"), state, desired, torque)


@pytest.mark.parametrize("options", [{}, {"period": 0.005}])
def test_a_safe_command_passes_bit_for_bit(options):
    desired = np.array([0.1 + 0.2])
    result = shared_filter("pendulum", **options).step([0.1, 0.1], desired)
    assert result.status is Status.PASSED
    assert result.u.tobytes() == desired.tobytes()
    assert not np.shares_memory(result.u, desired)


@pytest.mark.parametrize("desired", [None, [math.nan], [math.inf]])
def test_a_missing_desired_command_gives_the_backup(desired):
    result = shared_filter("pendulum").step([0.4, 0.2], desired)
    assert (result.status, result.reason) == ("backup", "no desired command")
    assert result.u[0] == pytest.approx(backup_torque(0.4, 0.2))


@pytest.mark.parametrize(
    "answer",
    [
        lambda target: None,
        lambda target: Solution(target, [], np.zeros(0)),
        lambda target: Solution(target * math.nan, [], np.zeros(0)),
        lambda target: Solution(np.array([1.0 + 1e-6]), [], np.zeros(0)),
        lambda target: Solution(np.array([0.5, 0.5]), [], np.zeros(0)),
    ],
)
def test_a_wrong_answer_from_the_solver_never_reaches_the_motor(answer):
    safety = SafetyFilter.from_file("pendulum", solver=FailingSolver(answer))
    result = safety.step([0.0, 0.2], [3.0])
    assert result.status == "backup"
    assert result.u[0] == pytest.approx(backup_torque(0.0, 0.2))


def test_a_failed_solver_outside_the_set_gives_the_backup_within_its_limits():
    outside = SafetyFilter.from_file("pendulum", solver=FailingSolver()).step([1.9, 1.0], [3.0])
    assert (outside.status, outside.u[0]) == ("recovering", -1.1)
    assert "solver" in outside.reason


@pytest.mark.parametrize("options", [{}, {"solver": "daqp"}, {"period": 0.005, "delay": 0.01}])
@pytest.mark.parametrize("desired", [0.1, 3.0])
def test_the_callers_arrays_are_neither_changed_nor_kept(options, desired):
    safety = shared_filter("pendulum", **options)
    safety.reset([0.05])
    expected = safety.step([0.4, 0.2], [desired])
    memory = np.array([0.4, desired, 0.2, 0.05])
    view = memory.view()
    view.flags.writeable = False
    safety.reset(view[3:])
    memory[3] = math.nan
    result = safety.step(view[::2], view[1:2])
    memory[:] = math.nan
    assert (result.u[0], result.margins) == (expected.u[0], expected.margins)


def test_a_result_has_the_margins_and_outlives_later_steps():
    safety = shared_filter("pendulum")
    result = safety.step([0.4, 0.2], [0.1])
    backup = safety.step([0.4, 0.2], None)
    safety.step([-1.0, 0.5], [3.0])
    assert result.u[0] == 0.1
    assert backup.u[0] == pytest.approx(backup_torque(0.4, 0.2))
    assert result.margins == pytest.approx(
        {
            "angle_min": 2.15,
            "angle_max": 1.35,
            "torque_min": 1.2,
            "torque_max": 1.1,
            "power_min": 0.72,
            "power_max": 0.18,
        }
    )


@pytest.mark.parametrize("state", [[0.0], [0, 0, 0], [[0, 0]], [math.nan, 0], [0, math.inf], "up"])
def test_a_bad_state_is_refused(state):
    with pytest.raises(ValueError, match="the state must"):
        shared_filter("pendulum").step(state, [0.0])


def test_a_desired_command_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match=r"length 1 \(torque\)"):
        shared_filter("pendulum").step([0, 0], [0, 0])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"period": 0}, "period"),
        ({"period": 200}, "at most 60 s"),
        ({"period": math.nan}, "period"),
        ({"delay": 0.01}, "needs a period"),
        ({"period": 0.01, "delay": -1}, "delay"),
        ({"solver": "magic"}, "osqp"),
        ({"method": "magic"}, "projection"),
    ],
)
def test_a_bad_option_names_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        SafetyFilter.from_file("pendulum", **options)


@pytest.mark.parametrize("age", [-1e-3, 1.7e9, math.nan])
def test_an_age_that_cannot_be_one_is_refused(age):
    with pytest.raises(ValueError, match="age from 0 to 1 s"):
        shared_filter("pendulum", period=0.005).step([0, 0], [0], age=age)


def test_the_library_imports_no_ros():
    code = (
        "import sys; from backup_cbf_ros import SafetyFilter;"
        "SafetyFilter.from_file('pendulum').step([0, 0], [3]); sys.exit('rclpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
