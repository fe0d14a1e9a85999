"""The user's own constraints, on MuJoCo's arm. The hand's height is worked out by hand."""

import numpy as np
import pytest
import yaml
from mujoco_arm import PERIOD, Arm
from uncertain_arm import UncertainArm, bounds

from backup_cbf_ros import SafetyFilter, bundled

ROBOT = {"urdf": str(bundled.DIRECTORY / "arm.urdf"), "backup": {"gain": 4}}
GEARED = (
    ROBOT | bounds("hand") | {"rotor_inertia": dict.fromkeys(("waist", "shoulder", "elbow"), 0.1)}
)
CONSTRAINTS = {
    "low_and_slow": "elbow.velocity^2 <= 4 * hand.z - 1",
    "shared": "waist.effort^2 + elbow.effort^2 <= 64",
}


@pytest.mark.parametrize(
    ("kind", "robot", "unused"),
    [(Arm, ROBOT, 0.05), pytest.param(UncertainArm, GEARED, 0.5, marks=pytest.mark.long)],
    ids=["exact", "with bounds"],
)
def test_they_are_kept_and_used(tmp_path, kind, robot, unused, interpreted):
    arm, path, commands, limiting = kind(tmp_path, robot), tmp_path / "own.yaml", [], set()
    path.write_text(yaml.safe_dump({"format": 1, "robot": robot, "constraints": CONSTRAINTS}))
    arm.safety = safety = SafetyFilter.from_file(path, period=PERIOD, solver="daqp")
    step = safety.step

    def noted(*arguments):
        result = step(*arguments)
        commands.append(result.u)
        limiting.update(result.limiting if len(commands) % 20 == 0 else ())
        return result

    safety.step = noted
    arm.run(lambda time: [20 * np.cos(9 * time), 40, 20], 1.5, [0, 0.2, 0.2])
    (_, shoulder, elbow), speeds = arm.positions.T, arm.velocities[:, 2]
    height = 0.2 + 0.4 * np.cos(shoulder) + 0.3 * np.cos(shoulder + elbow)
    assert -1e-3 <= (4 * height - 1 - speeds**2).min() <= unused
    assert 0.4 * 64 <= np.square(commands)[:, [0, 2]].sum(axis=1).max() <= 64 + 1e-6
    assert limiting >= set(CONSTRAINTS)
