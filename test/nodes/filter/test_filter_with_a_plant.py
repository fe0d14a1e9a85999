"""The filter process in front of a plant process that knows nothing of this package."""

import json
from pathlib import Path

import numpy as np
import pytest
from filter_rig import INTERFACES, array

PLANT = Path(__file__).with_name("independent_plant.py")
EXACT = 1e-6
LATENESS = 0.05  # s: enough for most busy computers
# In real time a command reaches the plant up to a period after the filter assumes, and within a
# period the power moves by at most |torque| * |acceleration| * period = 1.2 * 2.2 * 0.005.
TRANSPORT = 0.014


def run(rig, *, start, desired, duration, lockstep=True, gravity=1.0, **parameters):
    """Returns the plant's own record: time, angle, rate, torque, age of the command."""
    output = rig.folder / "trajectory.json"
    rig.launch(
        "-r",
        "command:=effort_controller/commands",
        state_interfaces=INTERFACES,
        stop_command=None,
        autostart=False,
        use_sim_time=lockstep,
        command_timeout=1e6,  # the test publishes at its own pace, not the plant's
        **parameters,
    )
    rig.state, rig.desired = None, array(desired)
    assert rig.lifecycle_state() == "unconfigured"
    assert rig.transition("configure")
    rig.until(rig.desired_out.get_subscription_count, "the filter to subscribe")
    plant = rig.start(
        PLANT,
        start=start,
        duration=duration,
        lockstep=lockstep,
        gravity=gravity,
        output=str(output),
    )
    assert rig.transition("activate")
    rig.until(lambda: plant.poll() is not None, "the plant to finish")
    assert plant.returncode == 0
    for transition in ("deactivate", "cleanup", "shutdown"):
        assert rig.transition(transition)
    assert rig.lifecycle_state() == "finalized"
    record = np.array(json.loads(output.read_text())).T
    assert np.all((record[3] >= -1.1) & (record[3] <= 1.2))
    return record


def assert_within_limits(angle, rate, torque, tolerance):
    assert np.all(np.abs(angle) <= 1.75 + tolerance)
    assert np.all((-0.7 - tolerance <= rate * torque) & (rate * torque <= 0.2 + tolerance))


def test_the_authors_case_uses_the_power_limit_and_keeps_it_between_ticks(rig):
    _, angle, rate, torque, _ = run(rig, start=[-1.7, 1.9], desired=0.0, duration=4.5)

    assert_within_limits(angle, rate, torque, EXACT)
    assert (rate * torque).min() < 0.9 * -0.7
    for false_alarm in ("sending stop_command", "stamp", "departs", "over the bound", "recovering"):
        assert false_alarm not in rig.filter.log


@pytest.mark.long
def test_a_hard_push_brings_the_angle_close_to_its_limit_and_no_further(rig):
    _, angle, rate, torque, _ = run(rig, start=[1.6, 0.05], desired=5.0, duration=3.0)

    assert_within_limits(angle, rate, torque, EXACT)
    assert angle.max() > 1.7


@pytest.mark.long
def test_a_plant_with_the_wrong_gravity_is_reported(rig):
    run(rig, start=[1.0, 0.0], desired=-0.8, duration=4.5, gravity=0.8)

    assert rig.filter.log.count("The plant departs from the model") == 1


@pytest.mark.long
def test_limits_hold_in_real_time_for_as_long_as_the_computer_keeps_the_timing_bound(rig):
    _, angle, rate, torque, held = run(
        rig, start=[-1.2, 1.2], desired=5.0, duration=3.0, lockstep=False, max_lateness=LATENESS
    )

    assert np.any(torque != 0), "the plant only ever got the stop command"
    # The other half of the bound is for a command's way to the plant.
    in_time = np.maximum.accumulate(held) <= LATENESS / 2
    assert_within_limits(angle[in_time], rate[in_time], torque[in_time], TRANSPORT)
