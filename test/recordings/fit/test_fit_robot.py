"""The arms are MuJoCo's, and so are the values that a fit must find."""

import collections
import re
from dataclasses import replace

import numpy as np
import pytest
from bags import write_arm_bag
from mujoco_arm import PERIOD, mujoco
from recorded_arm import JOINTS, RealArm, write_arm
from typer.testing import CliRunner

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.cli.main import app
from backup_cbf_ros.model import load_model
from backup_cbf_ros.model.loading import load_text
from backup_cbf_ros.model.rewriting import rewritten
from backup_cbf_ros.recordings.fit import fit
from backup_cbf_ros.recordings.stretch import RecordingError


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_arm(tmp_path_factory.mktemp("arm"))


@pytest.fixture(scope="module")
def arm(path):
    return RealArm(path)


@pytest.fixture(scope="module")
def recording(arm):
    return arm.record(8)


def fitted(path, *stretches):
    found = fit(load_model(path), stretches)
    return found, load_text(rewritten(path, found.changes, path), path)


@pytest.fixture(scope="module")
def result(path, recording):
    return fitted(path, recording)


def true_efforts(arm, q, v, a):
    """Without dry friction."""
    data, inertial = mujoco.MjData(arm.model), np.zeros(len(q))
    data.qpos[:], data.qvel[:] = q, v
    mujoco.mj_forward(arm.model, data)
    mujoco.mj_mulM(arm.model, data, inertial, a)
    return inertial + data.qfrc_bias - data.qfrc_passive


def assert_within_bounds(arm, model):
    """At states that the recording never saw, the true arm is within what the file says."""
    random, bounds = np.random.default_rng(5), model.uncertainty
    q, v = (random.uniform(-1, 1, (50, 6)) * size for size in (arm.half, arm.velocity / 2))
    true = np.array([true_efforts(arm, *each) for each in zip(q, v, -4 * v, strict=True)])
    misses = np.abs(model.mechanism.dynamics.efforts(q, v, -4 * v) - true)
    rubbing = np.abs(bounds.friction_size - arm.friction * arm.effort)
    assert (np.quantile(misses, 0.95, axis=0) + rubbing <= bounds.disturbance).all()


def assert_possible(found):
    for key, value in found.changes.items():
        if key[:2] == ("robot", "inertials"):
            xx, yy, zz, xy, xz, yz = value["inertia"]
            low, middle, high = np.linalg.eigvalsh([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
            assert min(value["mass"], low) > 0
            assert low + middle >= high
    for key in ("rotor_inertia", "damping", "friction"):
        assert min(found.changes["robot", key].values()) >= 0


def test_the_fitted_arm_moves_as_the_true_one_where_it_never_went(arm, result):
    found, model = result
    assert_within_bounds(arm, model)
    assert (model.uncertainty.disturbance <= 0.02 * arm.effort).all()
    assert (found.after < 0.05 * found.before).all()
    assert_possible(found)


def test_friction_lag_delay_and_noise_are_found(arm, result):
    found, model = result
    bounds = model.uncertainty
    assert bounds.friction_size == pytest.approx(arm.model.dof_frictionloss, rel=0.05)
    assert model.mechanism.dynamics.damping == pytest.approx(arm.model.dof_damping, rel=0.1)
    assert bounds.actuators.lag == pytest.approx(arm.lag, abs=5e-4)
    assert found.timed.response.delay == pytest.approx(arm.delay * PERIOD, abs=5e-4)
    in_deviations = bounds.noise / np.repeat(arm.noise, 6)
    assert ((in_deviations > 3) & (in_deviations < 7)).all()


def test_what_no_motion_shows_stays_as_in_the_urdf(result):
    # The first link only turns about its own axis, so its mass takes no effort.
    link = result[0].changes["robot", "inertials", "waist_link"]
    assert link["mass"] == pytest.approx(JOINTS["waist"][5], rel=0.02)
    assert link["center"] == pytest.approx(JOINTS["waist"][6], abs=2e-3)


@pytest.mark.long
def test_a_joint_that_never_moved_is_named_and_gets_a_wide_bound(path, arm):
    still = np.array([1, 1, 1, 1, 1, 0])
    found, model = fitted(path, arm.record(5, swing=still, steps=0.03 * still))
    for figure, motion in (("inertia", "brake harder"), ("friction", "both ways")):
        assert any(f"{figure} of 'flange'." in each and motion in each for each in found.untold)
    assert found.changes["robot", "rotor_inertia"]["flange"] == pytest.approx(0.06, rel=0.2)
    assert found.changes["robot", "uncertainty", "rotor_inertia"]["flange"] >= arm.rotors
    assert_within_bounds(arm, model)
    assert_possible(found)


@pytest.mark.long
def test_a_knock_moves_neither_the_figures_nor_the_bound_and_is_reported(path, recording, result):
    commands = recording.commands.copy()
    commands[2000:2010, 2] += 40  # to the fit, the arm fails to answer this
    found, model = fitted(path, replace(recording, commands=commands))
    usual = result[1].uncertainty
    assert model.uncertainty.friction_size == pytest.approx(usual.friction_size, rel=0.03)
    assert model.uncertainty.disturbance[2] <= 1.5 * usual.disturbance[2]
    (spikes,) = (each for each in found.disturbance.spikes if each.channel == 2)
    assert spikes.largest > 15
    assert float(spikes.place.split()[0]) == pytest.approx(4.02, abs=0.05)


@pytest.mark.long
def test_a_known_payload_and_a_stated_bound_on_one_stay(path, arm, recording):
    loaded = path.with_name("loaded.yaml")
    loaded.write_text(
        path.read_text() + "  payload: {link: flange_link, mass: 0.6, center: [0.03, 0.02, 0.08]}\n"
        "  uncertainty: {payload: {link: flange_link, mass: 0.2}, disturbance: 30}\n"
    )
    found, model = fitted(loaded, recording)
    assert_within_bounds(arm, model)
    assert found.changes["robot", "inertials", "flange_link"]["mass"] < 0.5
    assert "payload.mass" in model.uncertainty.machines.names
    assert model.uncertainty.disturbance.max() < 5


@pytest.mark.long
def test_a_load_that_the_driver_does_not_carry_is_bounded_and_named(tmp_path):
    path = write_arm(tmp_path)
    path.write_text(path.read_text() + "  driver_adds_gravity: true\n")
    arm = RealArm(path, adds_gravity=True)
    found, model = fitted(path, arm.record(5))
    level = np.array([0, np.pi / 2, 0, 0, 0, 0])
    lacking = true_efforts(arm, level, 0, np.zeros(6)) - arm.believed(level)
    assert (np.abs(lacking) <= model.uncertainty.disturbance).all()
    assert model.uncertainty.friction_size == pytest.approx(arm.model.dof_frictionloss, rel=0.1)
    assert any("driver adds the wrong gravity" in each for each in found.untold)


def test_an_arm_at_rest_is_refused(path, arm):
    with pytest.raises(RecordingError, match="at rest"):
        fit(load_model(path), [arm.record(4, swing=0, steps=0)])


@pytest.mark.parametrize("heavier", [0.35, pytest.param(2.5, marks=pytest.mark.long)])
def test_a_robot_of_another_size_is_refused(tmp_path, recording, heavier):
    with pytest.raises(RecordingError, match="not of the model's robot"):
        fit(load_model(write_arm(tmp_path, heavier)), [recording])


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        pytest.param(
            lambda it: replace(it, commands=it.commands[:, ::-1]),
            "recording is of this machine",
            marks=pytest.mark.long,
        ),
        (lambda it: replace(it, commands=0 * it.commands), "every command in this recording is 0"),
        (lambda it: replace(it, states=it.states[:, ::-1]), "is not the rate of"),
        (lambda it: replace(it, times=it.times[:900], states=it.states[:900]), "at least 3 s"),
    ],
)
def test_a_recording_that_makes_no_sense_is_refused(path, recording, spoil, said):
    with pytest.raises(RecordingError, match=said):
        fit(load_model(path), [spoil(recording)])


@pytest.mark.long
def test_from_half_a_minute_of_bag_the_arm_keeps_its_limits_and_uses_them(path, arm, tmp_path):
    run, output = arm.record(30), tmp_path / "fitted.yaml"
    bag = write_arm_bag(
        tmp_path / "bag", arm.joints, run.times, run.states, run.command_times, run.commands
    )
    said = CliRunner().invoke(app, ["fit", str(path), str(bag), "--output", str(output)])
    assert said.exit_code == 0, said.output
    assert "passes `check`" in said.output
    delay = float(re.search(r"delay:=(\S+)", said.output)[1])
    safety = SafetyFilter.from_file(output, period=PERIOD, delay=delay, solver="daqp")
    for seed in range(3):
        *used, results = arm.attack(safety, 4, seed)
        assert 0.9 <= min(used) <= max(used) <= 1
        assert collections.Counter(each.status.value for each in results)["recovering"] == 0
        assert not any(each.excesses for each in results)
