"""The filter, a drawn plant and a hostile source, as three processes in lockstep."""

import numpy as np
import pytest
from bounded_cart import RATE, SLEW, write_cart
from ros_support import Ros

# isort: split
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

from backup_cbf_ros import load_model
from backup_cbf_ros.analysis.trajectory import Trajectory

pytestmark = pytest.mark.usefixtures("interpreted")


def start(ros, model, **plant):
    shared = {"model": model, "rate": RATE}
    simulator = ros.start("simulator", **shared, lockstep=True, wait_for_desired=True, **plant)
    shared["use_sim_time"] = True
    ros.start("command_source", **shared, subscribers=2)
    return simulator, ros.start("safety_filter", **shared, autostart=True, max_lateness=0)


@pytest.mark.long
def test_a_drawn_plant_keeps_its_limits_and_its_slew(tmp_path):
    model, record = write_cart(tmp_path), tmp_path / "run.csv"
    with Ros(tmp_path) as ros:
        simulator, safety = start(ros, model, seed=2, duration=2, record=str(record))
        assert ros.wait_for_exit(simulator) == 0
    trajectory = Trajectory.from_csv(record, load_model(model))
    assert trajectory.safe
    assert trajectory.states[:, 0].max() > 0.7
    assert np.abs(np.diff(trajectory.commands[:, 0])).max() <= SLEW / RATE + 1e-6
    assert "drawn with seed 2: drag = " in simulator.log
    assert "outside its bounds" not in safety.log
    assert "Ignoring" not in safety.log
    assert "was held for" not in safety.log


@pytest.mark.long
def test_a_plant_beyond_its_bounds_shows_in_diagnostics(tmp_path):
    with Ros(tmp_path) as ros:
        arrays = ros.record(DiagnosticArray, "/diagnostics")
        _, safety = start(ros, write_cart(tmp_path), model_parameters=["slope=-1"])

        def warnings():
            statuses = (status for array in arrays for status in array.status)
            return [s for s in statuses if s.name.endswith("model") and s.values]

        status = ros.wait(warnings, "a report of the excess")[0]
        ros.wait_for_log(safety, "raise uncertainty.disturbance of v")
    assert status.level == DiagnosticStatus.WARN
    assert "uncertainty.disturbance of v by at least" in status.message
