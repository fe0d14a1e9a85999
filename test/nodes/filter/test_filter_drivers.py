"""A real node process behind drivers that misbehave, or that speak JointState."""

import math
import time

import pytest
from filter_rig import ANGLE, DESIRED, ERROR, OK, STOP, WARN, array, joint_state, values
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState


def swinging():
    now = time.monotonic()
    return joint_state(position=[ANGLE + 0.1 * math.sin(now)], velocity=[0.1 * math.cos(now)])


def test_a_driver_that_freezes_in_motion_gets_the_stop_command_until_it_thaws(rig):
    rig.launch(state_timeout=0.5)
    rig.state = swinging
    rig.until_driver_gets(DESIRED)
    rig.state = lambda: joint_state(velocity=[0.1], stamp=time.time())
    rig.until_report("command", ERROR, "the reading of pivot is frozen in motion")
    rig.until_driver_gets(STOP)
    rig.state = lambda: joint_state(stamp=time.time())
    rig.until_driver_gets(DESIRED)


def test_zeros_from_a_second_publisher_move_nothing(rig):
    # With no desired command, the command is -sin of the angle that the filter believes.
    rig.launch(state_timeout=1, stop_command=[-1.0])
    rig.desired, stray = None, rig.node.create_publisher(JointState, "joint_states", 10)
    count = iter(range(1, 10**9))

    def states():
        if next(count) % 10 == 0:
            stray.publish(joint_state(position=[0.0]))
            time.sleep(0.01)  # so that a tick finds it to be the newest
        return joint_state(position=[1.2])

    rig.state = joint_state(position=[1.2])
    rig.until_driver_gets(lambda command: -1 < command < -0.8, times=20)
    rig.state = states
    for _ in range(2):
        report = rig.until_report("inputs", WARN, "impossible jump")
    assert int(values(report)["doubted state: impossible jump"]) > 0
    assert max(rig.commands) < -0.5
    assert "pivot/position jumped from 1.2 to 0" in rig.filter.log

    rig.state = joint_state(position=[-0.5])
    rig.until_driver_gets(lambda command: command > 0.4)


def test_a_driver_without_velocities_is_stopped_and_told_why(rig):
    rig.launch()
    rig.until_driver_gets(DESIRED)
    rig.state = lambda: joint_state(position=[ANGLE + 0.5 * math.sin(time.monotonic())])
    rig.until_report("command", ERROR, "pivot/velocity reads exactly zero")
    rig.until_driver_gets(STOP)


@pytest.mark.long
def test_messages_that_waited_for_activation_draw_no_command(rig):
    rig.launch(autostart=False, state_timeout=1)
    assert rig.transition("configure")
    rig.until_logged("The state's stamp is zero")
    rig.state = None
    rig.until_report("command", WARN, "not active")
    rig.state_out.publish(joint_state())
    assert rig.transition("activate")
    rig.until_report("command", WARN, "waiting")
    assert rig.commands == []


def test_commands_that_nobody_hears_are_reported(rig):
    rig.launch("-r", "command:=elsewhere")
    rig.until_report("command", WARN, "nobody subscribes to /elsewhere")
    rig.until_logged("Commands go nowhere")
    rig.record(type(array()), "elsewhere")
    rig.until_report("command", OK)


def test_efforts_come_and_go_by_joint_name(interpreted, rig):
    pytest.importorskip("pinocchio")
    from backup_cbf_ros import SafetyFilter

    safety = SafetyFilter.from_file("arm")
    names, pose = list(safety.model.inputs), [0.2, 0.5, 0.1]
    efforts = (safety.backup_command([*pose, 0, 0, 0]) + 0.01).tolist()
    process = rig.start(
        "safety_filter",
        model="arm",
        stop_command=[1.0, 2.0, 3.0],
        command_type="joint_state",
        desired_type="joint_state",
        autostart=True,
    )
    received = rig.record(JointState, "command")
    states = rig.node.create_publisher(JointState, "joint_states", 10)
    desired = rig.node.create_publisher(JointState, "desired_command", 10)

    def feed():
        for name, position in zip(names, pose, strict=True):  # a message for each joint
            states.publish(joint_state([name], [position], [0.0]))
        desired.publish(JointState(name=["grip", *names[::-1]], effort=[9.0, *efforts[::-1]]))
        desired.publish(JointState(name=["grip"], effort=[9.0]))

    rig.wait(lambda: received and list(received[-1].effort) == efforts, "the efforts", each=feed)
    assert process.end() == 0
    rig.wait(lambda: list(received[-1].effort) == [1, 2, 3], "the stop command")
    for message in received:
        assert (message.name, len(message.position), len(message.velocity)) == (names, 0, 0)
        assert message.header.stamp.sec > 0


def test_a_coarse_clock_is_an_error_that_gives_the_rate_it_needs(rig):
    rig.launch(use_sim_time=True)
    clock, ticks = rig.node.create_publisher(Clock, "/clock", 1), iter(range(1, 10**9))

    def states():
        state = joint_state(stamp=next(ticks) / 10)
        clock.publish(Clock(clock=state.header.stamp))
        return state

    rig.state = states
    rig.until_report("clock", ERROR, "steps of 100 ms")
    rig.until_logged("Publish it at 200 Hz or more")
