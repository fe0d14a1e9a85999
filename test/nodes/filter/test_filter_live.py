"""A real node process, whose live parameters are set at launch, by service and by topic."""

import itertools
import math

import numpy as np
import pytest
from filter_rig import WARN, array, joint_state
from live_models import pendulum, swing
from rcl_interfaces.srv import GetParameters
from rosgraph_msgs.msg import Clock
from scipy.integrate import solve_ivp
from std_msgs.msg import Float64

PERIOD = 0.02


def parameter(rig, name):
    return (
        rig.call(GetParameters, "safety_filter/get_parameters", names=[name]).values[0].double_value
    )


def publisher(rig, name):
    out = rig.node.create_publisher(Float64, f"safety_filter/live/{name}", 1)
    rig.until(out.get_subscription_count, "the live topic")
    return out


def test_parameter_and_topic_agree_and_a_refused_value_changes_nothing(interpreted, rig, tmp_path):
    rig.launch(model=str(pendulum(tmp_path)), **{"live.phi_max": 1})
    margins = rig.record(Float64, "safety_filter/margins/angle_max")

    def until_limit_is(limit):
        start = len(margins)
        rig.until(lambda: any(abs(m.data - limit + 0.8) < 1e-9 for m in margins[start:]), limit)

    rig.state, rig.desired = joint_state(position=(0.8,)), array(-math.sin(0.8))
    until_limit_is(1)
    out = publisher(rig, "phi_max")
    out.publish(Float64(data=0.6))
    until_limit_is(0.6)
    assert parameter(rig, "live.phi_max") == 0.6
    rig.until_report("command", WARN, "recovering")

    assert rig.set_parameter("live.phi_max", 1.5).successful
    until_limit_is(1.5)
    rig.until_driver_gets(-math.sin(0.8))
    out.publish(Float64(data=math.nan))
    rig.until_logged("phi_max must be a number from 0.6 to 1.75, got nan")
    assert "from 0.6 to 1.75" in rig.set_parameter("live.phi_max", 2.0).reason
    assert not rig.set_parameter("live.phi_max", "wide").successful
    rig.until_logged("got 'wide'")
    assert parameter(rig, "live.phi_max") == 1.5
    until_limit_is(1.5)

    # What was set outlasts a new configuration.
    assert all(map(rig.transition, ("deactivate", "cleanup", "configure", "activate")))
    assert (parameter(rig, "live.phi_max"), parameter(rig, "live.speed")) == (1.5, 2)
    until_limit_is(1.5)


@pytest.mark.long
@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"live.phi_max": 3.0}, "phi_max must be a number from 0.6 to 1.75"),
        ({"live.phi_mx": 1.0}, "Did you mean 'phi_max'?"),
        ({"stop_command": [1.15]}, "It must suit every live value"),
    ],
)
def test_a_bad_value_at_launch_fails_configure(interpreted, rig, tmp_path, overrides, words):
    rig.launch(model=str(pendulum(tmp_path)), **overrides)
    rig.until_logged(words)
    assert rig.lifecycle_state() == "unconfigured"


@pytest.mark.long
def test_a_plant_is_brought_back_by_the_topic_and_let_out_by_the_parameter(
    interpreted, rig, tmp_path
):
    """The test is the plant, and steps the clock once it has each command."""
    rig.launch(model=str(pendulum(tmp_path)), use_sim_time=True, rate=1 / PERIOD)
    rig.state = rig.desired = None
    clock, x = rig.node.create_publisher(Clock, "/clock", 10), np.array([1.1, 0.0])
    steps = itertools.count()

    def angles(seconds):
        for k in itertools.islice(steps, round(seconds / PERIOD)):
            state = joint_state(position=x[:1], velocity=x[1:], stamp=k * PERIOD)

            def publish(state=state):
                rig.desired_out.publish(array(5))
                rig.state_out.publish(state)
                clock.publish(Clock(clock=state.header.stamp))

            rig.wait(lambda k=k: len(rig.received) > k, "a command", each=publish)
            command = rig.received[k].data
            x[:] = solve_ivp(lambda _, y, u=command: swing()(y, u), (0, PERIOD), x, rtol=1e-9).y[
                :, -1
            ]
            yield x[0]

    publisher(rig, "phi_max").publish(Float64(data=0.8))
    rig.until(lambda: parameter(rig, "live.phi_max") == 0.8, "the new value")
    back = list(angles(7))
    assert max(back) <= 1.1
    assert 0.75 < min(back) <= max(back[-50:]) <= 0.8
    assert rig.set_parameter("live.phi_max", 1.3).successful
    assert 1.25 < max(angles(6)) <= 1.3


def test_on_the_compiled_tick_it_filters_and_follows_a_parameter(rig, tmp_path):
    rig.launch(model=str(pendulum(tmp_path)), solver="compiled")
    rig.state, rig.desired = joint_state(position=(0,)), array(5)
    rig.until_driver_gets(1.2)
    assert rig.set_parameter("live.top", 1.1).successful
    rig.until_driver_gets(1.1)
    assert "Cannot compile" not in rig.filter.log
