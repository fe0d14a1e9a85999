"""`check` and `sets` on models that state bounds."""

import numpy as np
import pytest
from by_hand import PAPER_AREA, THETA, K
from wrong_machines import PENDULUM_BOUNDS, bundled_with

from backup_cbf_ros import ModelError, SafetyFilter, bundled, load_model
from backup_cbf_ros.analysis.check import check
from backup_cbf_ros.analysis.sets import SAFE_SET, measure_sets


def test_a_backup_set_that_the_bounds_leave_too_fast_is_a_flaw_that_names_them(tmp_path):
    slower = bundled_with(tmp_path, "pendulum", uncertainty=PENDULUM_BOUNDS)
    report = check(load_model(slower), advice=False)
    assert report.sound
    assert "the bounds take this much room from the states: angle 0.0" in report.notes[0]
    slower.write_text(slower.read_text().replace("0.03", "0.07"))
    (flaw,) = check(load_model(slower), advice=False).flaws
    assert (flaw.kind, flaw.subject) == ("outside_constraint", "torque_min")
    assert "`uncertainty.disturbance`" in flaw.hint


def test_a_slew_that_the_backup_cannot_keep_shrinks_the_set(tmp_path):
    """The backup's torque changes at (K² − cos angle) × rate, within 98% of the slew."""
    start = np.random.default_rng(0).uniform(-1, 1, (20_000, 2, 1)) * [[1.75], [2.2]]
    rate = start[:, 1] * np.exp(-K * THETA)
    angle = start[:, 0] + (start[:, 1] - rate) / K
    torque = -np.sin(angle) - K * rate
    is_kept = (np.abs(angle) <= 1.75) & (np.abs(torque - 0.05) <= 1.15)
    is_kept &= (np.abs(rate * torque + 0.25) <= 0.45) & (
        np.abs((K**2 - np.cos(angle)) * rate) <= 0.49
    )
    model = load_model(bundled_with(tmp_path, "pendulum", actuators={"torque": {"slew": 0.5}}))
    area = measure_sets(model, subsets=[]).sizes[SAFE_SET].value
    assert area == pytest.approx(3.5 * 4.4 * is_kept.all(axis=1).mean(), rel=0.03)
    assert area < 0.9 * PAPER_AREA


@pytest.mark.parametrize(
    ("bounds", "key"),
    [
        ({"disturbance": {"rate": 2}, "noise": {"angle": 0.001}}, "uncertainty.disturbance"),
        ({"disturbance": {"rate": 0.01}, "noise": {"angle": 2}}, "uncertainty.noise"),
        ({"noise": {"rate": 0.001}, "parameters": {"G": [0, 9]}}, "uncertainty.parameters"),
    ],
)
def test_bounds_that_leave_no_set_are_refused_with_the_one_to_blame(tmp_path, bounds, key):
    model = load_model(bundled_with(tmp_path, "pendulum", uncertainty=bounds))
    for use in (check, measure_sets, lambda model: SafetyFilter(model, period=0.005)):
        with pytest.raises(ModelError, match="leave no safe set") as refusal:
            use(model)
        assert refusal.value.key == key


@pytest.mark.long
@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("mass: 0.5", "mass: 20", "payload"),
        ("disturbance: 0.2", "disturbance: 9", "disturbance"),
        ("2.0e-5, velocity: 0.002", "2.0, velocity: 0.002", "noise.position"),
    ],
)
def test_so_are_a_robots(tmp_path, old, new, key):
    text = (bundled.DIRECTORY / "geared_arm.yaml").read_text(encoding="utf-8").replace(old, new)
    path = tmp_path / "arm.yaml"
    path.write_text(text.replace("arm.urdf", str(bundled.DIRECTORY / "arm.urdf")), encoding="utf-8")
    with pytest.raises(ModelError, match="leave no safe set") as refusal:
        SafetyFilter.from_file(path, period=0.002)
    assert refusal.value.key == f"robot.uncertainty.{key}"
