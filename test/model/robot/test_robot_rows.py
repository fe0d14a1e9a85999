"""A robot's rows, against finite differences and against the same machine as equations."""

import numpy as np
import pytest
from filters import FailingSolver, shared_filter
from hypothesis import given, settings
from hypothesis import strategies as st
from model_parts import Kernels, backup_controller, numeric
from scipy.integrate import solve_ivp

from backup_cbf_ros import SafetyFilter, load_model
from backup_cbf_ros.analysis.check import check
from backup_cbf_ros.analysis.simulate import simulate
from backup_cbf_ros.bundled import DIRECTORY

pytest.importorskip("pinocchio")

# Out of Pinocchio's order, with every key that changes the dynamics.
ARM = f"""
format: 1
robot:
  urdf: {DIRECTORY / "arm.urdf"}
  joints: [elbow, waist, shoulder]
  power: {{min: -30, max: 40}}
  limits: {{elbow: {{position: [-1, 1.5], power: {{max: 10}}}}}}
  gravity: [1, 2, -9]
  payload: {{link: hand, mass: 0.5, center: [0.01, 0.02, 0.05]}}
  rotor_inertia: {{elbow: 0.1, waist: 0.03}}
  backup: {{gain: 4, horizon: 1, points: 12}}
  driver_adds_gravity: ADDS
"""

# Unit inertia about the pivot, and a unit gravity torque when horizontal.
PENDULUM_URDF = """<robot name="pendulum">
  <link name="base"/>
  <link name="rod"><inertial><origin xyz="0 0 0.5"/><mass value="2"/>
    <inertia ixx="0.5" iyy="0.5" izz="0.1" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <joint name="pivot" type="revolute"><parent link="base"/><child link="rod"/><axis xyz="0 1 0"/>
    <limit lower="-1.75" upper="1.75" velocity="5" effort="1.2"/></joint>
</robot>"""
PENDULUM_ROBOT = """
format: 1
robot:
  urdf: pendulum.urdf
  gravity: [0, 0, -1]
  power: {min: -0.7, max: 0.2}
  backup: {gain: 0.7, horizon: 8, points: 100, speed: 0.02}
gains: {constraints: 15, backup_set: 1}
"""


def write(folder, text, name="model.yaml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize("adds_gravity", ["false", "true"])
def test_rows_match_finite_differences(tmp_path, interpreted, adds_gravity):
    model = load_model(write(tmp_path, ARM.replace("ADDS", adds_gravity)))
    kernels, control = Kernels(model), backup_controller(model)
    faces = numeric(model, model.backups[0].faces)

    def barriers(state):
        values = []
        for decay in np.exp(-4 * np.linspace(0, 1, 12)):
            point = np.concatenate((state[:3] + (1 - decay) / 4 * state[3:], decay * state[3:]))
            command = control(point)
            assert model.derivative(point, command)[3:] == pytest.approx(-4 * point[3:])
            values.append(model.margins(point, command))
        return np.concatenate((*values, faces(point)))

    random = np.random.default_rng(0)
    for _ in range(5):
        state, command = random.uniform(-1, 1, 6), random.uniform(-10, 10, 3)
        step = 1e-6 * model.derivative(state, command)
        rates = (barriers(state + step) - barriers(state - step)) / 2e-6
        rows = kernels.rows(state)
        count = len(rates)
        assert rows.values == pytest.approx(
            barriers(state), abs=0.201 * (adds_gravity == "true") + 1e-9
        )
        slacks = kernels.slacks(state, command)[:count]
        assert slacks == pytest.approx(rates + 20 * rows.values, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("gain", "points"), [(0.3, ""), (0.3, ", points: 2"), (6, "")])
def test_no_limit_dips_below_its_level_between_flow_points(tmp_path, interpreted, gain, points):
    text = ARM.replace("ADDS", "false").replace("4, horizon: 1, points: 12", f"{gain}{points}")
    model = load_model(write(tmp_path, text))
    # So short a period leaves the margin for the gaps on its own.
    kernels, control = Kernels(model, period=1e-6), backup_controller(model)
    decays = np.linspace(1, np.exp(-gain * model.backups[0].horizon), 60)
    random, deepest = np.random.default_rng(0), 0.0
    for q, v in random.uniform(-1, 1, (100, 2, 3)) * [[1.5], [2.5]]:
        rows = kernels.rows(np.append(q, v))
        values, levels = (
            each[: -len(model.backups[0].face_texts)].reshape(-1, len(model.limits)).min(axis=0)
            for each in (rows.values, rows.levels)
        )
        flow = [np.append(q + (1 - decay) / gain * v, decay * v) for decay in decays]
        least = np.min([model.margins(x, control(x)) for x in flow], axis=0)
        assert (least - levels)[levels > 0].min() >= -1e-9
        deepest = max(deepest, (values - least)[levels > 0].max())
    assert deepest > 0.01


@pytest.mark.parametrize("horizon", ["1.0e-20", "1000"])
def test_an_arm_at_rest_is_safe_whatever_the_horizon(tmp_path, interpreted, horizon):
    text = ARM.replace("ADDS", "true").replace("horizon: 1, points: 12", f"horizon: {horizon}")
    safety = SafetyFilter.from_file(write(tmp_path, text), period=0.002)
    assert safety.step([0.1, 0.2, 0.3, 0, 0, 0], [0, 0, 0]).status == "passed"


@pytest.mark.parametrize("adds_gravity", ["false", "true"])
def test_a_held_command_moves_the_arm_as_scipy_integrates_it(tmp_path, adds_gravity):
    model = load_model(write(tmp_path, ARM.replace("ADDS", adds_gravity)))
    kernels, random = Kernels(model, period=0.002), np.random.default_rng(0)
    kernels.advance(np.full(6, 1e300), np.zeros(3), 0.002)  # an overflow leaves no trace
    for _ in range(5):
        state, command = random.uniform(-2, 2, 6), random.uniform(-10, 10, 3)
        exact = solve_ivp(
            lambda _, x, u=command: model.derivative(x, u),
            (0, 0.002),
            state,
            "DOP853",
            [0.0007, 0.001, 0.002],
            rtol=1e-13,
            atol=1e-13,
        ).y.T
        path, next_state = kernels.hold(state, command)
        assert path[1] == pytest.approx(exact[1], abs=1e-8)
        assert next_state == pytest.approx(exact[2], abs=1e-9)
        assert kernels.advance(state, command, 0.0007) == pytest.approx(exact[0], abs=1e-11)


def test_the_prediction_over_a_long_delay_is_exact_enough_for_the_power_limit(interpreted):
    run = simulate(load_model("arm"), signal="random", duration=2, rate=200, delay=0.02)
    assert run.trajectory.safe


@pytest.mark.parametrize(("period", "tolerance"), [(None, 1e-9), (0.005, 1e-5)])
def test_a_one_joint_robot_gives_the_commands_of_the_same_equations(
    tmp_path, interpreted, period, tolerance
):
    write(tmp_path, PENDULUM_URDF, "pendulum.urdf")
    robot = SafetyFilter.from_file(write(tmp_path, PENDULUM_ROBOT), period=period)
    text = (DIRECTORY / "pendulum.yaml").read_text(encoding="utf-8")
    text = text.replace("  torque: -1.1 <=", "  speed: -5 <= rate <= 5\n  torque: -1.2 <=")
    equations = SafetyFilter.from_file(write(tmp_path, text, "same.yaml"), period=period)
    for *state, desired in np.random.default_rng(0).uniform(-1, 1, (300, 3)) * (1.8, 1.5, 3):
        robot.reset(), equations.reset()
        first, second = robot.step(state, desired), equations.step(state, desired)
        assert first.status == second.status
        if first.status != "recovering":
            assert first.u == pytest.approx(second.u, abs=tolerance)


@pytest.mark.parametrize("adds_gravity", ["false", "true"])
@pytest.mark.parametrize("solver", ["osqp", FailingSolver()])
def test_the_total_effort_is_inside_its_limits_whatever_comes(tmp_path, adds_gravity, solver):
    path = write(tmp_path, ARM.replace("ADDS", adds_gravity))
    safety = SafetyFilter.from_file(path, period=0.002, solver=solver)
    on_effort = [limit.topic == "effort" for limit in safety.model.limits]
    number = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-3, 3)

    @settings(max_examples=100)
    @given(st.tuples(*[number] * 6), st.none() | st.tuples(*[number] * 3))
    def holds(state, desired):
        assert safety.step(state, desired).margin_values[on_effort].min() >= 0

    holds()


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ("payload: {link: hand, mass: 4}", "cannot hold this pose against gravity"),
        ("backup: {speed: 0.5}\n  power: {max: 5}", "Lower `backup.speed`"),
    ],
)
def test_check_tells_of_poses_that_the_motors_cannot_hold(tmp_path, keys, hint):
    text = f"format: 1\nrobot:\n  urdf: {DIRECTORY / 'arm.urdf'}\n  {keys}"
    report = check(load_model(write(tmp_path, text)), advice=False)
    assert {flaw.kind for flaw in report.flaws} == {"outside_constraint"}
    assert any(hint in flaw.hint for flaw in report.flaws)


def test_the_baselines_say_that_they_need_equations():
    with pytest.raises(ValueError, match="not a robot"):
        shared_filter("arm", method="cbf")
