"""The bundled arm changes no more than a limit requires. MuJoCo is the plant."""

import numpy as np
import pytest
from mujoco_arm import Arm

from backup_cbf_ros import ModelError, SafetyFilter, load_model
from backup_cbf_ros.bundled import DIRECTORY

ARM = {"urdf": str(DIRECTORY / "arm.urdf"), "power": {"min": -30, "max": 40}}
POSE = [0.5, 1.0, 0.7]


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    return Arm(tmp_path_factory.mktemp("arm"), ARM)


def silent(time):
    return None


def test_a_joint_held_at_its_limit_leaves_the_others_alone(arm):
    assert arm.drive_into_limit(1) <= 0.02
    assert -1e-6 <= arm.upper[1] - arm.state[1] <= 1e-3


@pytest.mark.parametrize("solver", ["osqp", "daqp"])
@pytest.mark.parametrize("nearest", ["acceleration", "effort"])
def test_nearest_is_an_end_stops_reaction_or_else_euclidean(tmp_path, interpreted, nearest, solver):
    arm = Arm(tmp_path, ARM | {"nearest": nearest}, solver=solver)
    arm.near_limit(1, -1e-3)
    desired = arm.gravity() + np.array([0, 0.5, 0])
    result = arm.safety.step(arm.state, desired)
    assert result.limiting == ("shoulder_position_max",)
    mass = np.array([arm.inverse_dynamics(unit) - arm.gravity() for unit in np.eye(3)])
    along = np.eye(3)[1] if nearest == "acceleration" else np.linalg.inv(mass)[1]
    change = desired - result.u
    assert change / change[1] == pytest.approx(along / along[1], abs=1e-6)


def test_another_measure_is_refused(tmp_path):
    (tmp_path / "a.yaml").write_text(f"format: 1\nrobot: {ARM | {'nearest': 'torque'}}")
    with pytest.raises(ModelError, match=r"acceleration.*effort"):
        load_model(tmp_path / "a.yaml")


@pytest.mark.parametrize("controller", ["silent", "spring", "floating"])
@pytest.mark.parametrize(("joint", "past"), [(1, 0.001), (1, 0.05), (2, 0.2)])
def test_only_what_is_outside_moves_back_and_only_to_just_inside(arm, joint, past, controller):
    start = arm.near_limit(joint, past)
    desired = {"spring": arm.spring(lambda _: start), "floating": lambda _: arm.gravity()}
    arm.run(desired.get(controller, silent), 0.3 + 4 * past, start)
    assert arm.safety.contains(arm.state)
    assert 0 <= arm.upper[joint] - arm.state[joint] <= 0.005
    assert arm.others_moved(joint) <= 0.002
    assert np.abs(arm.velocities[:, joint]).max() <= 0.11 * arm.velocity[joint]


@pytest.mark.parametrize("controller", ["silent", "floating"])
def test_friction_that_the_model_lacks_does_not_stop_the_way_back(tmp_path, controller):
    arm = Arm(tmp_path, ARM)
    arm.model.dof_frictionloss[:] = 0.5
    start = arm.near_limit(1, 0.02)
    arm.run(silent if controller == "silent" else lambda _: arm.gravity(), 0.5, start)
    assert 0 <= arm.upper[1] - arm.state[1] <= 0.005


def test_with_no_desired_command_the_arm_brakes_and_stays_where_it_stopped(arm):
    used, statuses = arm.run(silent, 0.8, POSE, speed=0.6 * arm.velocity * [1, -1, 1])
    assert list(statuses) == ["backup"]
    assert max(used.values()) <= 1.001
    assert np.abs(arm.velocities[-1]).max() <= 1e-4
    away = np.abs(arm.positions - POSE)
    assert away.max() <= 0.2
    assert (away.max(axis=0) - away[-1]).max() <= 0.002


def test_braking_that_a_limit_holds_back_does_not_swing_back(tmp_path, interpreted):
    arm = Arm(tmp_path, ARM | {"power": {"min": -0.5, "max": 5}})
    used, _ = arm.run(silent, 0.7, POSE, speed=[1.0, 0, 0])
    assert 0.9 <= used["power"] <= 1.001
    assert np.abs(arm.velocities[-1]).max() <= 1e-3
    assert arm.velocities[:, 0].min() >= -0.01


@pytest.mark.parametrize("delay", [0.0, 0.004])
def test_a_load_that_the_filter_does_not_know_is_held_up(tmp_path, delay):
    load = {"link": "hand", "mass": 0.3, "center": [0, 0, 0.02]}
    arm = Arm(tmp_path, ARM, delay=delay, load=load)
    arm.run(silent, 0.6, POSE)
    assert 1e-4 < np.abs(arm.positions - POSE).max() <= 0.05
    assert np.abs(arm.velocities[-1]).max() <= 1e-3


def test_the_held_pose_is_forgotten_by_a_command_and_by_a_reset(arm):
    safety, here, there = arm.safety, [*POSE, 0, 0, 0], [0, 0.5, 0, 0, 0, 0]
    holding = safety.backup_command(there)
    for forget in (safety.reset, lambda: safety.step(there, holding)):
        safety.reset()
        safety.step(here)
        assert safety.step(there).u != pytest.approx(holding, abs=0.1)
        forget()
        assert safety.step(there).u == pytest.approx(holding)


def test_with_no_period_no_pose_is_remembered():
    safety, there = SafetyFilter.from_file("arm"), [0, 0.5, 0, 0, 0, 0]
    safety.step([*POSE, 0, 0, 0])
    assert safety.step(there).u == pytest.approx(safety.backup_command(there))


def test_a_driver_that_adds_gravity_late_never_takes_the_arm_out_of_the_set(tmp_path, interpreted):
    arm = Arm(tmp_path, {"urdf": ARM["urdf"], "driver_adds_gravity": True})
    arm.gravity_every = 5  # steps of the plant: 1 kHz
    used, statuses = arm.run(lambda _: 0.2 * arm.effort, 2.0)
    assert used["position"] > 0.999
    assert "recovering" not in statuses


def test_a_move_that_uses_three_quarters_of_the_power_passes(tmp_path, interpreted):
    arm = Arm(tmp_path, ARM | {"power": {"min": -1.2, "max": 1.2}})
    start, end = [-1.2, 1.2, 0], [arm.upper[0] - 0.4, 1.2, 0]
    seconds = arm.lawful_seconds(start, end, 0.75)
    used, statuses = arm.run(arm.move(start, end, seconds), seconds, start)
    assert used["power"] > 0.7
    assert list(statuses) == ["passed"]
