"""The bundled arms with live limits and a live payload, in MuJoCo."""

import numpy as np
import pytest
import yaml
from cell import Cell
from mujoco_arm import Arm
from uncertain_arm import UncertainArm

from backup_cbf_ros import bundled

FIRST = {"speed": 2.5, "reach": 2.5, "top": 15, "watts": 30, "mass": 0}
RANGES = {"speed": [0.3, 2.5], "reach": [0.5, 2.5], "top": [6, 15], "watts": [10, 30]}
POSE, CENTER = np.array([0, 0.5, 0]), [0.06, 0, 0.08]


def bundled_robot(name):
    robot = yaml.safe_load((bundled.DIRECTORY / f"{name}.yaml").read_text("utf-8"))["robot"]
    if "rotor_inertia" in robot:
        robot["rotor_inertia"] = dict.fromkeys(("waist", "shoulder", "elbow"), 0.1)
    return robot | {"urdf": str(bundled.DIRECTORY / "arm.urdf")}


def simulated(folder, robot, top, mass=0):
    """The plant carries this `mass`, and a geared one is at the edge of its bounds besides."""
    if "uncertainty" in robot:  # shares of 0.5 kg, and of 0.1 N·m
        return UncertainArm(folder, robot, load=1 + mass / 0.5, friction=4, top=top)
    return Arm(
        folder, robot, load={"link": "hand", "mass": mass or 1e-9, "center": CENTER}, top=top
    )


def build(folder, name, mass=0, **keys):
    robot = bundled_robot(name) | {
        "limits": {"waist": {"velocity": "speed", "position": [-2.5, "reach"], "effort": "top"}},
        "power": {"min": "-watts", "max": "watts + 10"},
        "payload": {"link": "hand", "mass": "mass", "center": CENTER},
        **keys,
    }
    top = {"parameters": FIRST, "live": RANGES | {"mass": [0, 0.8]}}
    return simulated(folder, robot, top, mass)


@pytest.fixture(scope="module", params=["arm", pytest.param("geared_arm", marks=pytest.mark.long)])
def built(request, tmp_path_factory):
    return build(tmp_path_factory.mktemp("live"), request.param)


@pytest.fixture
def arm(built):
    change(built, **FIRST)
    return built


def change(arm, **values):
    arm.safety.set_parameters(values)
    watts = arm.safety.parameters["watts"]
    arm.power = {"min": -watts, "max": watts + 10}


def pushing(arm, effort, at=np.inf, **values):
    """The waist is pushed, and the other joints hold their pose. `values` come in `at` a time."""
    holding = arm.spring(lambda _: POSE)

    def desired(time):
        if time >= at:
            change(arm, **values)
        return np.r_[effort, holding(time)[1:]]

    return desired


def is_geared(arm):
    return isinstance(arm, UncertainArm)


def test_lowered_limits_are_kept_and_raised_ones_are_used(arm):
    for speed, reach, seconds in ((0.8, 0.5, 1.6), (2.5, 2.0, 1.8)):
        change(arm, speed=speed, reach=reach)
        used, statuses = arm.run(pushing(arm, 20), seconds, POSE)
        assert speed - (0.35 if is_geared(arm) else 0.06) < arm.velocities[:, 0].max() <= speed
        assert reach - (0.08 if is_geared(arm) else 0.01) < arm.positions[:, 0].max() <= reach
        assert max(used.values()) <= 1
        assert not statuses["recovering"]


def test_effort_and_power_follow_their_present_limits(arm):
    change(arm, top=6, watts=10)
    efforts, step = [], arm.safety.step
    used, _ = arm.run(lambda time: [20 * (-1) ** (time // 0.5), 30, -12], 1.5, POSE)
    assert (0.1 if is_geared(arm) else 0.9) < used["power"] <= 1.001
    for state in np.random.default_rng(0).uniform(-2, 2, (30, 6)):  # most are outside the safe set
        efforts.append(abs(step(state, [20, 0, 0]).u[0]))
    assert max(efforts) <= 6
    assert is_geared(arm) or max(efforts) == 6


def test_a_speed_that_is_lowered_in_motion_is_soon_kept(arm):
    arm.run(pushing(arm, 20, at=0.4, speed=0.5), 1.2, POSE - [2, 0, 0])
    speeds = arm.velocities[:, 0]
    assert speeds[len(speeds) // 3] > 2
    assert speeds.min() >= -0.01
    assert 0.2 < speeds[-len(speeds) // 4 :].min() <= speeds[-len(speeds) // 4 :].max() <= 0.5


@pytest.mark.parametrize("is_pushed", [True, False])
def test_a_limit_that_is_lowered_past_the_pose_brings_it_back_calmly(arm, is_pushed):
    change(arm, reach=1.0)
    desired = pushing(arm, 20) if is_pushed else lambda _: None
    _, statuses = arm.run(desired, 1.8, np.r_[1.2, POSE[1:]])
    angles = arm.positions[:, 0]
    assert 0 < statuses["recovering"] < 0.8 * statuses.total()
    assert angles.max() <= 1.205
    assert (0.94 if is_geared(arm) else 0.995) < angles.min() <= angles[-1] <= 1
    assert np.abs(arm.velocities).max() < 0.35


def test_a_payload_that_was_picked_up_is_carried_within_the_limits(tmp_path):
    arm = build(tmp_path, "arm", mass=0.8)
    change(arm)
    assert max(arm.run(arm.bang_bang(1), 1.5)[0].values()) > 1.01, "the load must matter"
    change(arm, mass=0.8)
    used, statuses = arm.run(arm.bang_bang(1), 1.5)
    assert max(used.values()) <= 1.001
    assert not statuses["recovering"]


@pytest.mark.long
def test_a_geared_arm_is_told_of_a_payload_in_motion_and_stays_within_its_bounds(tmp_path):
    arm = build(tmp_path, "geared_arm")
    unloaded, hostile = arm.model, arm.bang_bang(1)
    loaded = build(tmp_path, "geared_arm", mass=0.8).model

    def desired(time):
        if time >= 0.6 and arm.model is unloaded:
            arm.model = loaded
            change(arm, mass=0.8)
        return hostile(time)

    change(arm)
    used, _ = arm.run(desired, 3, push="along")
    assert max(used.values()) <= 1, used
    assert not arm.excesses


@pytest.mark.long
def test_a_driver_that_adds_gravity_keeps_a_live_limit_on_the_total(tmp_path):
    arm = build(tmp_path, "arm", driver_adds_gravity=True)
    for top in (6, 9):
        change(arm, top=top)
        assert 0.99 * top < arm.safety.step(np.r_[0, 1.5, 0, 0, 0, 0], [20, 0, 0]).u[0] <= top


@pytest.mark.long
@pytest.mark.parametrize("name", ["arm", "geared_arm"])
def test_a_fixture_that_moved_a_new_clearance_and_a_lower_tool_speed_are_kept(tmp_path, name):
    def workspace(y, gap, most):
        post = {"from": [0.3, y, 0], "to": [0.3, y, 1.0], "radius": 0.01}
        return {
            "clearance": gap,
            "planes": {},
            "obstacles": {"post": post},
            "speed": {"hand": most},
        }

    top = {
        "parameters": {"y": 3, "gap": 0.02, "most": 1},  # at first it is out of reach
        "live": {"y": [0.2, 3], "gap": [0.02, 0.06], "most": [0.5, 1]},
    }
    robot = bundled_robot(name) | {"workspace": workspace("y", "gap", "most")}
    arm = simulated(tmp_path, robot, top)
    for values in ((0.4, 0.02, 1), (0.25, 0.06, 0.5)):
        arm.safety.set_parameters(dict(zip(top["live"], values, strict=True)))
        cell = Cell(arm, robot | {"workspace": workspace(*values)})
        _, statuses = arm.run(cell.to_pose(np.array([2, 1.1, 0.3])), 5, [-0.6, 1.1, 0.3])
        spare, speed = cell.seen()
        assert -1e-3 <= spare["post"] < (0.03 if name == "arm" else 0.1)
        assert (0.9 if name == "arm" else 0.3) < speed <= 1.001
        assert not statuses["recovering"]
        result = arm.safety.step(arm.state, None)
        assert min(result.margins, key=result.margins.get).endswith("post_clearance")
