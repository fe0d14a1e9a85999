"""Designed backups keep the limits under hostile commands, and leave room to move."""

import bare_models
import numpy as np
import pytest
from bare_models import designed

from backup_cbf_ros import bundled
from backup_cbf_ros.analysis.simulate import simulate
from backup_cbf_ros.model.rewriting import rewritten

pytestmark = pytest.mark.long

RUNS = [("push", 0), ("pull", 1), ("bang_bang", 2), ("pump", 3), ("random", 0), ("random", 1)]
PUSHED = "uncertainty: {disturbance: {rate: 0.05}, noise: {angle: 0.001, rate: 0.005}}\n"
SLOW = "actuators: {torque: {slew: 20, lag: 0.01}}\n"


def farthest(model, start=None):
    """The largest size of the first state in any run."""
    runs = [simulate(model, start, signal=signal, seed=seed) for signal, seed in RUNS]
    assert all(run.safe for run in runs)
    assert not any("recovering" in run.counts for run in runs)
    return max(np.abs(run.trajectory.states[:, 0]).max() for run in runs)


@pytest.mark.parametrize(
    ("name", "more", "start", "limit"),
    [
        ("pendulum", "", None, 1.75),
        ("pendulum", PUSHED + SLOW, (0, 0), 1.75),
        ("dc_motor", "", None, 50),
        ("gantry_crane", "", None, 1),
        ("planar_drone", "", None, 4),
    ],
    ids=["pendulum", "uncertain pendulum", "motor", "crane", "drone"],
)
def test_bundled_model_without_its_backup(tmp_path, name, more, start, limit):
    text = rewritten(bundled.DIRECTORY / f"{name}.yaml", {("backup",): None}, tmp_path / "m.yaml")
    assert farthest(designed(tmp_path, text + more).model, start) > 0.95 * limit


@pytest.mark.parametrize(
    ("name", "limit"),
    [("STICK", 2), ("HOVERCRAFT", 2), ("MAGNET", 0.015), ("TANKS", 0.88), ("CAR", 100)],
)
def test_other_machine(tmp_path, name, limit):
    assert farthest(designed(tmp_path, getattr(bare_models, name)).model) > 0.95 * limit
