"""The Panda and the UR5 of example-robot-data, against MuJoCo. Run by `make test-robots`."""

import json
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pytest
import scenes
import uncertain_arm
from c_filter import CFilter, side_by_side
from mujoco_arm import Arm, assert_kept_and_used

from backup_cbf_ros import SafetyFilter, load_model

ROBOTS = distribution("example-robot-data").locate_file(
    "cmeel.prefix/share/example-robot-data/robots"
)
POWER = {"power": {"min": -30, "max": 40}}
PANDA = {"urdf": str(ROBOTS / "panda_description/urdf/panda.urdf"), **POWER}
PANDA["joints"] = [f"panda_joint{number}" for number in range(1, 8)]
CASES = {
    "panda": PANDA,
    "panda_adding_gravity": PANDA | {"driver_adds_gravity": True},
    "ur5": {"urdf": str(ROBOTS / "ur_description/urdf/ur5_robot.urdf"), **POWER},
}


@pytest.mark.parametrize("solver", ["osqp", "daqp", "compiled"])
@pytest.mark.parametrize("name", CASES)
def test_bang_bang_commands_use_each_limit_and_break_none(tmp_path, name, solver):
    assert_kept_and_used(Arm(tmp_path, CASES[name], solver=solver), 5.0, seeds=(0, 3, 5))


@pytest.mark.parametrize("name", CASES)
def test_a_gentle_controller_passes_untouched(tmp_path, name):
    arm = Arm(tmp_path, CASES[name])
    assert list(arm.run(arm.gentle, 4.0)[1]) == ["passed"]


@pytest.mark.parametrize("rotor", [0, 0.1])
@pytest.mark.parametrize("name", ["panda", "ur5"])
def test_a_limit_of_one_joint_leaves_the_others_alone(tmp_path, name, rotor):
    joints = Arm(tmp_path, CASES[name]).safety.model.inputs
    arm = Arm(tmp_path, CASES[name] | {"rotor_inertia": dict.fromkeys(joints, rotor)})
    for joint in range(len(joints)):
        assert arm.drive_into_limit(joint) <= 0.06
        arm.run(lambda _: None, 0.8, arm.near_limit(joint, 0.05))
        assert arm.safety.contains(arm.state)
        assert arm.others_moved(joint) <= 0.02


def test_a_silent_panda_holds_half_a_kilogram_that_it_does_not_know(tmp_path):
    arm = Arm(tmp_path, PANDA, load={"link": "panda_hand", "mass": 0.5, "center": [0, 0, 0.1]})
    for pose in arm.middle + 0.8 * arm.half * np.random.default_rng(0).uniform(-1, 1, (5, 7)):
        arm.run(lambda _: None, 5.0, pose)
        assert np.abs(arm.positions - pose).max() <= 0.05


@pytest.mark.parametrize("name", CASES)
def test_moves_that_use_three_quarters_of_a_limit_pass(tmp_path, name):
    arm, random, most = Arm(tmp_path, CASES[name]), np.random.default_rng(0), 0
    for _ in range(4):
        offsets = np.minimum(arm.half, 2.5) * random.uniform(-0.7, 0.7, (2, len(arm.half)))
        seconds = arm.lawful_seconds(*arm.middle + offsets, 0.75)
        used, statuses = arm.run(
            arm.move(*arm.middle + offsets, seconds), seconds, arm.middle + offsets[0]
        )
        assert statuses["passed"] >= 0.99 * statuses.total()
        most = max(most, used["power"])
    assert most > 0.7


@pytest.mark.parametrize("solver", ["osqp", "daqp"])
def test_a_panda_at_the_edge_of_its_bounds(tmp_path, solver):
    rotors = dict(zip(PANDA["joints"], [0.3] * 4 + [0.1] * 3, strict=True))
    robot = PANDA | {"power": {"min": -80, "max": 80}, "rotor_inertia": rotors}
    robot |= uncertain_arm.bounds("panda_hand")
    arms = [
        (uncertain_arm.UncertainArm(tmp_path, robot, *plant[:3], solver=solver), plant[3])
        for plant in uncertain_arm.PLANTS
    ]
    uncertain_arm.assert_kept_and_used(arms, 5)
    for seed, (arm, push) in enumerate(arms):
        uncertain_arm.assert_still_and_lawful(arm, push, seed)


CELL = {
    "planes": {"table": {"point": [0, 0, 0], "normal": [0, 0, 1]}},
    "obstacles": {
        "post": {"from": [0.3, 0.35, 0], "to": [0.3, 0.35, 1.2], "radius": 0.01},
        "bin": {"center": [0.3, -0.45, 0.35], "size": [0.3, 0.2, 0.7]},
    },
    "self_collision": True,
}
HOMES = {
    "panda": [[0, -0.785, 0, -2.356, 0, 1.571, 0.785], [0, 0, 0, -1.571, 0, 1.571, 0.785]],
    "ur5": [[0, -1.571, 0, -1.571, 0, 0], [-0.3, -1.571, 1.571, -1.571, -1.571, 0]],
}


@pytest.mark.parametrize("clearance", [0, 0.02, 0.04])
@pytest.mark.parametrize("name", HOMES)
def test_shapes_from_meshes_keep_the_clearance_and_allow_the_clear_poses(tmp_path, name, clearance):
    workspace, path = CELL | {"clearance": clearance}, tmp_path / "cell.yaml"
    path.write_text(json.dumps({"format": 1, "robot": CASES[name] | {"workspace": workspace}}))
    model = load_model(path)
    assert len(model.mechanism.scene.shapes) <= 16
    assert scenes.is_allowed(model, HOMES[name]).all()
    scenes.assert_safe_and_roomy(model, workspace, 1500)


@pytest.mark.parametrize("name", ["panda", "panda_in_cell"])
def test_the_exported_c_agrees_with_python_where_backups_tie(tmp_path, name):
    path = Path(__file__).parents[3] / "benchmarks" / f"{name}.yaml"
    c, python = CFilter(tmp_path, path, 500), SafetyFilter.from_file(path, period=0.002)
    for signal in ("push", "bang_bang"):
        found = side_by_side(c, python, signal, 700)
        assert found.trajectory.safe
        assert found.share_within(1e-2) >= 0.95
