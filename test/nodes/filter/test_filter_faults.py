"""What the driver receives when the filter's inputs go wrong. The filter runs in real time."""

import math
import re
import signal
import time

import pytest
from filter_rig import (
    ANGLE,
    DESIRED,
    ERROR,
    OK,
    STOP,
    WARN,
    array,
    is_backup,
    joint_state,
    values,
)


def assert_only_sound_commands(rig):
    assert all(-1.1 <= command <= 1.2 for command in rig.commands)


def test_nothing_is_sent_before_activation_or_before_a_state(rig):
    rig.launch(autostart=False)
    assert rig.transition("configure")
    rig.until_report("command", WARN, "not active")
    rig.state = joint_state(velocity=[])
    rig.until_logged("Ignoring a state")
    rig.until_report("command", WARN, "not active")  # by now the last good state is stale
    assert rig.transition("activate")
    rig.until_report("command", WARN, "waiting for the first state")
    assert rig.transition("deactivate")
    rig.until_report("command", WARN, "not active")
    assert rig.commands == []


def test_a_missing_stale_or_malformed_desired_command_gives_the_backup(rig):
    rig.launch().desired = None
    rig.until_driver_gets(is_backup)
    for fault in (None, array(), array(0.1, 0.1), array(math.nan), array(-math.inf)):
        rig.desired = array(DESIRED)
        rig.until_driver_gets(DESIRED)
        rig.desired = fault
        rig.until_driver_gets(is_backup)

    report = rig.until_report("inputs", WARN, "malformed messages")
    assert int(values(report)["rejected desired command: length"]) > 0
    assert rig.filter.log.count("Falling back to backup: no desired command") == 1
    assert rig.filter.log.count("Ignoring a desired command") == 2  # length, not finite
    assert_only_sound_commands(rig)


def test_silence_and_malformed_joint_states_stop_the_driver_until_states_return(rig):
    rig.launch()
    for fault in (
        None,
        joint_state(name=["wheel"]),
        joint_state(velocity=[]),
        joint_state(position=[math.nan]),
        joint_state(velocity=[math.inf]),
        joint_state(name=["wheel", "pivot"]),
        joint_state(name=[], position=[], velocity=[]),
    ):
        rig.state = joint_state()
        rig.until_driver_gets(DESIRED)
        rig.state = fault
        rig.until_driver_gets(STOP, times=10)

    rig.until_report("command", ERROR, "stopped until states return")
    assert rig.filter.log.count("sending stop_command") == 1
    assert rig.filter.log.count("Ignoring a state") == 3  # velocity, not finite, position
    assert_only_sound_commands(rig)


def test_malformed_state_arrays_are_no_sign_of_life(rig):
    rig.launch(state_interfaces=None, check_states=False)
    for fault in (array(ANGLE), array(ANGLE, 0, 0), array(ANGLE, math.nan)):
        rig.state = array(ANGLE, 0)
        rig.until_driver_gets(DESIRED)
        rig.state = fault
        rig.until_driver_gets(STOP, times=10)
    rig.state = array(1e308, -1e308)
    rig.until_report("command", text="recovering")
    assert_only_sound_commands(rig)


def test_other_publishers_of_joint_states_do_not_crowd_ours_out(rig):
    rig.launch()
    others = rig.node.create_publisher(type(rig.state), "joint_states", 100)

    def ours_then_a_burst_of_others():
        rig.state_out.publish(joint_state())
        for _ in range(10):
            others.publish(joint_state(name=["wheel"]))
        return joint_state(name=["wheel"])

    rig.state = ours_then_a_burst_of_others
    rig.until_driver_gets(DESIRED, times=30)
    assert "Ignoring" not in rig.filter.log


def test_a_latched_stop_lasts_until_reactivation(rig):
    rig.launch(latch_stop=True, state_timeout=1)
    rig.until_driver_gets(DESIRED)
    rig.state = None
    rig.until_driver_gets(STOP)
    first_stop = rig.commands.index(STOP)
    rig.state = joint_state()
    rig.until_report("inputs", OK)
    rig.until_report("command", ERROR, "stopped until reactivated")
    assert set(rig.commands[first_stop:]) == {STOP}

    assert rig.transition("deactivate")
    assert rig.transition("activate")
    rig.until_driver_gets(DESIRED)


def test_zero_and_foreign_stamps_are_used_with_one_warning(rig):
    rig.launch()
    for stamp in (lambda: 0.0, time.monotonic, lambda: time.time() + 3600):
        rig.state = lambda stamp=stamp: joint_state(stamp=stamp())
        rig.until_driver_gets(DESIRED)
        rig.state = None
        rig.until_driver_gets(STOP)
    assert rig.filter.log.count("counts from its arrival") == 1


def test_states_that_keep_coming_with_a_frozen_stamp_go_stale(rig):
    rig.launch().state = lambda: joint_state(stamp=time.time())
    rig.until_driver_gets(DESIRED)
    rig.state = joint_state(stamp=time.time())
    rig.until_driver_gets(STOP, times=300)  # past the second at which a stamp could seem foreign


def test_diagnostics_and_log_tell_of_a_late_tick_and_of_old_states(rig):
    rig.launch(state_timeout=1).state = lambda: joint_state(stamp=time.time() - 0.03)
    rig.until_report("timing", WARN, "old states")
    rig.filter.send_signal(signal.SIGSTOP)
    time.sleep(0.05)  # the fault itself, which a busy computer only makes longer
    rig.filter.send_signal(signal.SIGCONT)
    report = rig.until_report("timing", WARN, "late ticks")
    assert int(values(report)["overruns"]) >= 1
    assert float(values(report)["longest hold (ms)"]) > float(values(report)["bound (ms)"]) == 10

    def holds():
        return [float(ms) for ms in re.findall(r"was held for ([\d.]+) ms", rig.filter.log)]

    # A busy computer adds late ticks of its own. Only one that is worse than the last is logged.
    rig.until(lambda: max(holds(), default=0) >= 45, "the stall in the log")
    logged = holds()
    assert logged == sorted(logged)


def test_margins_and_diagnostics_follow_the_namespace_and_give_true_values(rig):
    from std_msgs.msg import Float64

    rig.launch("-r", "__ns:=/left", "-r", "__node:=guard", prefix="/left/")
    expected = {"angle_min": 1.75 + ANGLE, "angle_max": 1.75 - ANGLE, "torque_max": 1.2 - DESIRED}
    names = [*expected, "torque_min", "power_min", "power_max", "safe_set"]
    margins = {name: rig.record(Float64, f"/left/guard/margins/{name}") for name in names}
    rig.until(lambda: all(margins.values()), "every margin topic")
    for name, value in expected.items():
        wanted = pytest.approx(value)
        rig.until(lambda: margins[name][-1].data == wanted, name)  # noqa: B023
    assert margins["safe_set"][-1].data > 0

    report = rig.until_report("limits", OK)
    assert (report.name, report.hardware_id) == ("left/guard: limits", "pendulum")
    assert float(values(report)["angle_max"]) == pytest.approx(1.75 - ANGLE)
    assert int(values(rig.until_report("command"))["passed"]) > 0
