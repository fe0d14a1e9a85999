"""The Panda and the UR5 of example-robot-data, against MuJoCo. Run by `make test-robots`."""

from importlib.metadata import distribution

import pytest
from mujoco_arm import Arm, assert_kept_and_used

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


@pytest.mark.parametrize("solver", ["osqp", "daqp"])
@pytest.mark.parametrize("name", CASES)
def test_bang_bang_commands_use_each_limit_and_break_none(tmp_path, name, solver):
    assert_kept_and_used(Arm(tmp_path, CASES[name], solver=solver), 5.0, seeds=(0, 3, 5))


@pytest.mark.parametrize("name", CASES)
def test_a_gentle_controller_passes_untouched(tmp_path, name):
    arm = Arm(tmp_path, CASES[name])
    assert list(arm.run(arm.gentle, 4.0)[1]) == ["passed"]
