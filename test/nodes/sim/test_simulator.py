import math
from itertools import pairwise

import numpy as np
import pytest
from ros_support import Ros
from simulated_machines import GRAVITY, write_lift

# isort: split
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from backup_cbf_ros.analysis.trajectory import Trajectory
from backup_cbf_ros.model import load_model


def seconds(stamp):
    return stamp.sec + stamp.nanosec * 1e-9


def test_in_real_time_the_plant_waits_for_a_well_formed_command_and_then_obeys_it(tmp_path):
    with Ros(tmp_path) as ros:
        process = ros.start("simulator", model=write_lift(tmp_path), rate=100)
        states = ros.record(Float64MultiArray, "state")
        commands = ros.node.create_publisher(Float64MultiArray, "command", 1)

        def send(*data):
            return lambda: commands.publish(Float64MultiArray(data=data))

        ros.wait(lambda: "not finite" in process.log, each=send(math.nan))
        ros.wait(lambda: "2 values" in process.log, each=send(1.0, 2.0))
        seen = len(states)
        ros.wait(lambda: len(states) > seen + 5, each=send(math.nan))
        assert {tuple(state.data) for state in states} == {(1, 0)}
        assert process.log.count("not finite") == 1

        ros.wait(lambda: states[-1].data[1] > 0.2, each=send(GRAVITY + 2))
        height, speed = states[-1].data
        assert height == pytest.approx(1 + speed**2 / 4)
        assert process.end() == 0


def test_in_lockstep_each_command_buys_one_period_and_the_run_is_recorded(tmp_path):
    model, record = write_lift(tmp_path), tmp_path / "run.csv"
    with Ros(tmp_path) as ros:
        process = ros.start(
            "simulator",
            model=model,
            state_interfaces=["mast/position", "winch/velocity"],
            rate=100,
            lockstep=True,
            duration=0.1,
            record=str(record),
        )
        states = ros.record(JointState, "joint_states")
        clocks = ros.record(Clock, "/clock")
        commands = ros.node.create_publisher(Float64MultiArray, "command", 1)
        ros.wait(lambda: len(states) > 20 and clocks and commands.get_subscription_count())
        assert {round(seconds(clock.clock), 9) for clock in clocks} == {0.01}
        assert states[0].name == ["mast", "winch"]
        assert math.isnan(states[0].position[1])

        for tick in range(10):
            now = pytest.approx(0.01 * (tick + 1))
            ros.wait(lambda now=now: seconds(states[-1].header.stamp) == now)
            assert states[-1].velocity[1] == pytest.approx(0.01 * tick)
            commands.publish(Float64MultiArray(data=[GRAVITY + 1]))
        assert ros.wait_for_exit(process) == 0
    trajectory = Trajectory.from_csv(record, load_model(model))
    assert trajectory.states[-1] == pytest.approx([1.005, 0.1])
    assert trajectory.worst == pytest.approx([1, 0.995, GRAVITY - 1, 19 - GRAVITY])


def test_lockstep_goes_on_past_a_filter_that_is_silent_and_stays_in_step_with_it(
    tmp_path, interpreted
):
    shared = {"model": "pendulum", "rate": 100}
    record = tmp_path / "run.csv"
    with Ros(tmp_path) as ros:
        clocks = ros.record(Clock, "/clock")
        plant = ros.start("simulator", **shared, lockstep=True, duration=0.3, record=str(record))
        ros.start("safety_filter", **shared, use_sim_time=True)
        assert ros.transition("configure")
        ros.wait(lambda: clocks and seconds(clocks[-1].clock) > 0.035, "time to pass")
        assert ros.transition("activate")
        assert ros.wait_for_exit(plant) == 0
    assert all(seconds(a.clock) <= seconds(b.clock) for a, b in pairwise(clocks))
    # With no desired command the filter sends the backup's, which shows the state that it answers.
    trajectory = Trajectory.from_csv(record, load_model("pendulum"))
    changes = np.flatnonzero(np.diff(trajectory.commands[:, 0])) + 1
    angle, rate = trajectory.states[changes].T
    assert len(changes) == 29
    assert trajectory.commands[changes, 0] == pytest.approx(-np.sin(angle) - 0.7 * rate, abs=1e-6)


def test_a_bad_parameter_exits_2_without_a_traceback(tmp_path):
    with Ros(tmp_path) as ros:
        process = ros.start("simulator", model="pendulum", model_parameters=["mass=2"])
        assert ros.wait_for_exit(process) == 2
        assert "mass" in process.log
        assert "Traceback" not in process.log
