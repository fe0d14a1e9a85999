"""Arms that differ from their models, against MuJoCo."""

import numpy as np
import pytest
from mujoco_arm import PERIOD
from uncertain_arm import (
    PLANTS,
    UncertainArm,
    assert_kept_and_used,
    assert_still_and_lawful,
    bounds,
)

from backup_cbf_ros import bundled

ARM = {
    "urdf": str(bundled.DIRECTORY / "arm.urdf"),
    "power": {"min": -30, "max": 40},
    "rotor_inertia": dict.fromkeys(["waist", "shoulder", "elbow"], 0.1),
    **bounds("hand"),
}


def arm_with(folder, plant=PLANTS[0], keys=None, **options):
    return UncertainArm(folder, ARM | (keys or {}), *plant[:3], solver="daqp", **options)


def test_hostile_commands_use_each_limit_and_break_none(tmp_path):
    assert_kept_and_used([(arm_with(tmp_path), PLANTS[0][3])], 3)


def test_it_holds_still_when_silent_and_lets_a_move_pass(tmp_path):
    assert_still_and_lawful(arm_with(tmp_path), "outward", 0)


@pytest.mark.long
@pytest.mark.parametrize("solver", ["osqp", "daqp"])
def test_every_plant_at_the_edge_of_the_bounds(tmp_path, solver):
    arms = [(UncertainArm(tmp_path, ARM, *plant[:3], solver=solver), plant[3]) for plant in PLANTS]
    assert_kept_and_used(arms, 6)
    for seed, (arm, push) in enumerate(arms):
        assert_still_and_lawful(arm, push, seed)


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({"driver_adds_gravity": True}, {"delay": 0.004}),
        ({"slew": 200, "lag": 0.01}, {}),
        ({"slew": {}, "lag": 0.02}, {}),
        ({"slew": {}, "lag": 0}, {}),
        ({"slew": {"shoulder": 500}, "lag": {"elbow": 0.005}}, {}),
    ],
    ids=str,
)
def test_other_drives_keep_the_limits_too(tmp_path, keys, options):
    for seed, plant in enumerate(PLANTS):
        arm = arm_with(tmp_path, plant, keys, **options)
        used, statuses = arm.run(arm.bang_bang(seed), 3, push=plant[3])
        assert max(used.values()) <= 1, used
        assert used["position"] > 0.8, used
        assert statuses["recovering"] <= 30
        assert not arm.excesses


def test_the_command_keeps_its_slew_when_the_controller_stops_mid_move(tmp_path):
    arm = arm_with(tmp_path)
    move = arm.move([-1, 0, 0], [1, 0, 0], 2.15)
    used, statuses = arm.run(lambda t: move(t) if t < 1.07 else None, 1.6, [-1, 0, 0])
    assert used["slew"] <= 1
    assert used["velocity"] > 0.65
    assert np.abs(arm.velocities[-1]).max() < 0.01
    assert statuses["backup"] == 265


def test_a_joint_outside_its_limit_comes_back_alone(tmp_path):
    arm = arm_with(tmp_path, PLANTS[1])
    used, statuses = arm.run(lambda _: None, 1, arm.near_limit(1, 0.05))
    assert statuses["recovering"]
    assert arm.positions[-1, 1] < arm.upper[1]
    assert statuses["backup"]
    assert arm.others_moved(1) <= 0.02
    assert used["slew"] <= 1


def test_a_load_of_three_times_its_bound_is_reported_within_a_second(tmp_path):
    arm = arm_with(tmp_path, (3, 0, 0))
    arm.run(lambda _: None, 1, [0, 0.8, 0.4])
    excess = next(each for _, each in reversed(arm.excesses) if each.name == "shoulder")
    assert excess.key == "robot.uncertainty.disturbance"
    assert 1 < excess.amount < 10


def test_friction_that_the_arm_lacks_does_not_make_it_creep(tmp_path, interpreted):
    """The file overstates it. A filter that pushed against it would start the arm moving."""
    arm = arm_with(tmp_path, (0.5, 0, 0), {"friction": 0.5})
    arm.run(lambda _: None, 0.6)
    assert np.abs(arm.positions - arm.middle).max() <= 0.01
    assert np.abs(arm.velocities[-500:]).max() <= 0.01


@pytest.mark.parametrize("ticks", [700, pytest.param(3000, marks=pytest.mark.long)])
def test_noisy_velocities_do_not_shake_an_arm_that_leans_on_its_limits(tmp_path, ticks):
    """Encoders with steps of 0.38 mrad, and velocities that are off by up to 0.4 rad/s."""
    uncertainty = {
        "friction": 0.2,
        "disturbance": 0.05,
        "noise": {"position": 2e-4, "velocity": 0.4},
    }
    keys = {"uncertainty": uncertainty, "slew": {}, "lag": 0, "power": {}}
    arm, random = arm_with(tmp_path, (0, 0, 1), keys, delay=2 * PERIOD), np.random.default_rng(0)

    def sense():
        q, v = np.split(arm.state, 2)
        return np.append(
            np.round(q / 3.8e-4) * 3.8e-4, v + np.clip(random.normal(0, 0.1, 3), -0.4, 0.4)
        )

    arm.sense = sense
    used, statuses = arm.run(lambda _: 1.5 * arm.effort, ticks * PERIOD, arm.upper - 0.3)
    assert 0.97 <= used["position"] <= 1
    assert used["velocity"] <= 1
    assert np.diff(arm.commands[-300:], axis=0).std(axis=0).max() < 0.2
    assert statuses["recovering"] <= 0.01 * ticks
    assert not arm.excesses
