"""The bundled arm at 500 Hz, with MuJoCo as the plant."""

import numpy as np
import pytest
from mujoco_arm import Arm, assert_kept_and_used

from backup_cbf_ros.bundled import DIRECTORY

ARM = {"urdf": str(DIRECTORY / "arm.urdf"), "power": {"min": -30, "max": 40}}
VARIANTS = {
    "plain": {},
    "payload": {
        "payload": {"link": "hand", "mass": 1.0, "center": [0, 0.02, 0.05]},
        "joints": ["elbow", "waist", "shoulder"],
        "rotor_inertia": {"elbow": 0.05},
    },
    "driver_adds_gravity": {"driver_adds_gravity": True, "gravity": [2, 0, -9.6]},
}


@pytest.mark.parametrize(
    ("variant", "options"),
    [*((name, {}) for name in VARIANTS), ("plain", {"solver": "daqp", "delay": 0.004})],
)
def test_bang_bang_commands_use_each_limit_and_break_none(request, tmp_path, variant, options):
    if variant != "plain":
        request.getfixturevalue("interpreted")
    assert_kept_and_used(Arm(tmp_path, ARM | VARIANTS[variant], **options), 3.0)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_gentle_controller_passes_untouched(tmp_path, variant, interpreted):
    arm = Arm(tmp_path, ARM | VARIANTS[variant])
    used, statuses = arm.run(arm.gentle, 1.5)
    assert list(statuses) == ["passed"]
    assert used["velocity"] > 0.1


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_arm_stands_still_with_no_desired_command(tmp_path, variant, interpreted):
    arm = Arm(tmp_path, ARM | VARIANTS[variant])
    arm.run(lambda time: None, 0.5, start=[0.5, 1.0, 0.7])
    assert arm.state == pytest.approx([0.5, 1.0, 0.7, 0, 0, 0], abs=1e-6)


def test_the_arm_comes_back_from_past_a_limit_and_keeps_the_others(tmp_path):
    arm = Arm(tmp_path, ARM)
    used, statuses = arm.run(lambda time: 1.5 * arm.effort, 1.5, start=[2.7, 1.6, 0.0])
    assert statuses["recovering"]
    assert (np.abs(arm.state[:3]) <= arm.upper + 1e-4).all()
    assert max(used["velocity"], used["power"]) <= 1.001
