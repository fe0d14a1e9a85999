"""States that cannot be true, and true ones that only look odd. Time is stepped."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from node_parts import PERIOD, parts
from turntable import write_turntable

from backup_cbf_ros.nodes.filter.commander import Mode
from backup_cbf_ros.nodes.filter.intake.inputs import Reading

pytestmark = pytest.mark.usefixtures("interpreted")
PIVOT = ["pivot/position", "pivot/velocity"]


class Driver:
    """Hands states to a node's parts, one each period, and notes what they believe."""

    def __init__(self, period=PERIOD, **parameters):
        self.node = parts(**parameters)
        self.inputs, self.log = self.node.inputs, self.node.log
        self.inputs.is_driven = True
        self.period, self.now = period, 100.0

    def send(self, state, places=None, advance=True):
        self.now += self.period * advance
        self.inputs.take_state(Reading(list(state), self.now, places), self.now, self.now)
        return self.inputs.fresh_state(self.now)

    def said(self, text):
        return any(text in line for line in self.log)


def arm(**parameters):
    pytest.importorskip("pinocchio")
    return Driver(**{"model": "arm", "stop_command": [0, 0, 0], **parameters})


def swing(time, size=0.8, middle=0.0):
    return [middle + size * math.sin(time), size * math.cos(time)]


def arm_swing(time):
    (a, da), (b, db), (c, dc) = swing(2 * time), swing(time, 0.3, 0.6), swing(3 * time, 0.2)
    return [a, b, c, 2 * da, db, 3 * dc]


@pytest.mark.parametrize("interfaces", [PIVOT, None])
def test_a_reading_frozen_in_motion_is_as_old_as_its_first_appearance(interfaces):
    driver = Driver(state_interfaces=interfaces)
    for k in range(20):
        driver.send(swing(k * PERIOD))
    last, frozen_at = swing(19 * PERIOD), driver.now
    fresh = [driver.send(last) is not None for _ in range(40)]
    assert all(fresh[:19])
    assert not any(fresh[21:])
    assert driver.inputs.state_time == frozen_at
    assert "frozen in motion" in driver.inputs.why_stale(driver.now)
    assert driver.send(swing(60 * PERIOD)) == swing(60 * PERIOD)


@pytest.mark.parametrize("rate", [0.0, 0.011, -0.02])
def test_a_reading_frozen_at_rest_is_a_machine_at_rest(rate):
    driver = Driver()
    assert all(driver.send([0.3, rate]) for _ in range(1000))
    assert driver.log == []


def test_a_motor_at_a_steady_speed_is_not_frozen():
    driver = Driver(model="dc_motor")
    model = driver.node.safety.model
    steady = [0.0 if "angle" in name else 1.0 for name in model.states]
    is_turning = any("angle" in name for name in model.states)
    for k in range(200):
        assert driver.send([k * PERIOD if is_turning and not x else x for x in steady])
    assert driver.log == []


def test_one_frozen_joint_is_named():
    driver = arm()
    for k in range(100):
        state = arm_swing(k * PERIOD)
        state[1::3] = arm_swing(min(k, 50) * PERIOD)[1::3]
        believed = driver.send(state)
    assert believed is None
    assert f"the reading of {driver.node.safety.model.inputs[1]} is frozen" in driver.log[0]


def test_a_simulator_may_show_its_moving_start_until_it_is_commanded():
    driver = Driver()
    driver.inputs.is_driven = False
    assert all(driver.send([-1.7, 1.9]) for _ in range(200))
    driver.inputs.is_driven = True
    assert [driver.send([-1.7, 1.9]) for _ in range(30)][-1] is None


@pytest.mark.parametrize("every", [2, 3, 10])
@pytest.mark.parametrize("make", [Driver, arm])
def test_stray_zeros_are_never_believed_even_where_the_machine_passes_through_zero(make, every):
    driver = make()
    truth = swing if make is Driver else arm_swing
    for k in range(1, 1500):
        state = truth(k * PERIOD)
        assert driver.send(state) == state
        if k % (every - 1) == 0:
            assert driver.send([0.0] * len(state), advance=False) == state
    assert driver.said("Does another node publish these joints?")
    assert not driver.said("persists")


def test_a_stray_first_message_is_soon_outvoted():
    driver = Driver()
    believed = [driver.send([0.8, 0.0] if k % 10 else [0.0, 0.0]) for k in range(100)]
    assert believed[2:] == [[0.8, 0.0]] * 98


def test_a_stray_publisher_does_not_take_over_when_the_driver_dies():
    driver = Driver()
    for k in range(1, 100):
        driver.send([0.8, 0.0] if k % 10 else [0.0, 0.0])
    driver.period = 10 * PERIOD
    believed = [driver.send([0.0, 0.0]) for _ in range(100)]
    assert [0.0, 0.0] not in believed
    assert believed[-1] is None


@pytest.mark.parametrize("period", [0.001, 0.005, 0.02])
@pytest.mark.parametrize("target", [lambda t: [0.0, 0.0], lambda t: swing(t, 0.5, -1.0)])
@pytest.mark.parametrize("had_strays", [False, True])
def test_a_jump_that_persists_is_believed_before_the_state_goes_stale(period, target, had_strays):
    driver = Driver(period)
    for k in range(1, 100):
        driver.send([0.0, 0.0] if had_strays and k % 10 == 5 else [0.8, 0.0])
    believed = [driver.send(target(k * period)) for k in range(round(0.2 / period))]
    assert believed[0] == [0.8, 0.0]
    assert None not in believed
    assert believed[-1] == target((len(believed) - 1) * period)


@pytest.mark.parametrize("period", [0.001, 0.005, 0.02])
def test_velocities_that_read_zero_while_a_joint_moves_stop_the_machine(period):
    driver = arm(period=period)
    angle, time = 0.5, 0.0
    while driver.send([angle, 0.6, 0, 0, 0, 0]):
        time += period
        angle = 0.5 + 10 * time**2 / 2
        assert time < 0.2
    joint = driver.node.safety.model.inputs[0]
    assert driver.said(f"{joint}/velocity reads exactly zero while {joint}/position moves")
    assert not any(driver.send([angle, 0.6, 0, 0, 0, 0]) for _ in range(500))
    assert driver.send([angle, 0.6, 0, 0.001, 0, 0])


def test_a_creep_below_the_resolution_of_the_velocity_is_no_fault():
    driver = arm()
    assert all(driver.send([0.02 * k * PERIOD, 0.6, 0, 0, 0, 0]) for k in range(2000))
    assert driver.log == []


@pytest.mark.parametrize("make", [Driver, arm])
@pytest.mark.parametrize("noise", [(4e-4, 0.07), (0.002, 0.0), (0.005, 0.1)])
@pytest.mark.parametrize("steps", [(1e-12, 1e-12), (3.8e-4, 0.011)])
def test_noise_at_rest_is_no_fault(make, noise, steps):
    driver = make()
    count = len(driver.node.safety.model.states) // 2
    size, step = np.repeat(noise, count), np.repeat(steps, count)
    for row in np.random.default_rng(0).normal(size=(4000, 2 * count)):
        assert driver.send((np.round(size * row / step) * step).tolist())
    assert driver.log == []


def test_without_the_check_every_state_is_believed():
    driver = Driver(check_states=False)
    states = [[0.8, 0.0], [0.0, 0.0], *[[0.3, 1.0]] * 50, *([0.01 * k, 0.0] for k in range(50))]
    assert [driver.send(state) for state in states] == states


def message(names, position, velocity, stamp):
    header = SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=stamp * 1e9))
    return SimpleNamespace(header=header, name=names, position=position, velocity=velocity)


def test_joints_from_several_messages_make_a_state_as_old_as_the_oldest():
    driver = arm()
    inputs, (a, b, c) = driver.inputs, driver.node.safety.model.inputs

    def send(now, *fields):
        inputs.take_state(inputs.read_state(message(*fields, now), now), now, now)

    send(1.0, [c, "other", a], [0.3, 9, 0.1], [0.03, 9, 0.01])
    assert inputs.fresh_state(1.0) is None
    assert inputs.why_stale(1.0) == f"none comes for {b}."
    send(1.004, [b], [0.2], [0.02])
    assert inputs.fresh_state(1.004) == [0.1, 0.2, 0.3, 0.01, 0.02, 0.03]
    assert inputs.state_time == pytest.approx(1.0)
    for k in range(1, 300):
        send(1.004 + k * PERIOD, [b], [0.2], [0.02])
    assert inputs.fresh_state(2.5) is None
    assert inputs.why_stale(2.5) == f"none comes for {a}, {c}."
    assert driver.said(f"none for {[a, c]}")


def test_a_reset_is_believed_when_the_joints_come_in_several_messages():
    driver = arm()
    for pose in ([0.5, 0.6, 0.7], [-0.5, -0.2, 1.4]):
        for _ in range(40):
            driver.send([pose[0], 0.0], (0, 3))
            believed = driver.send([*pose[1:], 0.0, 0.0], (1, 2, 4, 5), advance=False)
        assert believed == [*pose, 0, 0, 0]


def test_states_that_are_stamped_too_late_say_so():
    node = parts()
    node.inputs.take_state(Reading([0.3, 0.0], 9.7), 10.0, 10.0)
    assert node.commander.decide(10.0) is None
    reports = {each.component: each for each in node.health.reports(node.commander.mode, 10.0)}
    for text in (node.log[0], reports["command"].message, reports["inputs"].message):
        assert "its stamp is 0.3 s old when it arrives, and state_timeout is 0.1 s" in text


def test_what_came_before_activation_is_not_fresh():
    driver = Driver()
    driver.send([0.3, 0.0])
    driver.inputs.take_desired([0.1], driver.now)
    driver.inputs.expire()
    assert driver.inputs.fresh_state(driver.now) is driver.inputs.fresh_desired(driver.now) is None
    assert driver.send([0.3, 0.0])


def test_the_turns_of_a_wrapped_joint_are_counted_through_a_stop_and_strays(tmp_path):
    driver = Driver(model=str(write_turntable(tmp_path)), stop_command=[0.0])
    for k in range(1200):
        angle = 2.0 * k * PERIOD - 1
        if 400 < k < 440:  # it crosses the seam unseen
            driver.now += PERIOD
        else:
            driver.send([math.remainder(angle, math.tau), 2.0])
        if k % 10 == 9 and not 400 < k < 440:
            driver.send([0.0, 0.0], advance=False)
        tick = driver.node.commander.decide(driver.now)
        assert (k == 439) <= (driver.node.commander.mode is Mode.STOPPED)
        assert 400 < k < 440 or tick.result.state[0] == pytest.approx(angle, abs=0.02)
