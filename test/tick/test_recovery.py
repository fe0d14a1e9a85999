"""The pendulum outside its safe set, and under a model that is wrong."""

import math

import numpy as np
import pytest
from by_hand import PHI, Pendulum, drive
from filters import shared_filter


@pytest.mark.long
@pytest.mark.parametrize("gravity", [0.95, 1.05])
@pytest.mark.parametrize("desired", [3.0, -3.0, None])
def test_wrong_gravity_and_noise_cost_little_overshoot(gravity, desired):
    safety = shared_filter("pendulum", period=0.005)
    random = np.random.default_rng(0)
    plant = Pendulum([0.3, 0.05], gravity=gravity)
    for noise in random.normal(size=(5000, 2)) * (1e-3, 5e-3):
        plant.send(safety.step(plant.state + noise, desired).u[0])
        plant.run(0.005)
    assert plant.widest <= PHI + 0.06


@pytest.mark.parametrize("delay", [0.0, 0.02])
@pytest.mark.parametrize(
    "start", [(1.9, 0), (-2.2, 0.3), (-1.9, 0), (1.5, 0.4), (0, 1.5), (2.3, 0)]
)
def test_the_filter_steers_back_against_the_desired_command(start, delay):
    safety = shared_filter("pendulum", period=0.005, delay=delay)
    assert safety.step(start, [0.0]).status == "recovering"
    plant = Pendulum(start, delay)
    drive(safety, plant, lambda plant: math.copysign(3.0, plant.angle), 15.0)
    assert abs(plant.angle) <= PHI
    assert safety.contains(plant.state)


@pytest.mark.parametrize("desired", [None, 3.0])
@pytest.mark.parametrize("past", [0.001, 0.03, 0.2])
def test_the_way_back_is_slow_and_ends_just_inside(past, desired):
    safety, plant, fastest = shared_filter("pendulum", period=0.005), Pendulum([PHI + past, 0]), 0
    for _ in range(2000):
        result = safety.step(plant.state, desired)
        plant.send(result.u[0])
        plant.run(0.005)
        fastest = max(fastest, abs(plant.state[1]))
    assert result.status != "recovering"
    assert 0 <= PHI - plant.angle <= 0.15 * past
    assert fastest <= past


@pytest.mark.parametrize("speed", [30.01, 31, 34])
def test_a_motor_that_is_too_fast_and_pushed_on_gets_back_inside(speed):
    safety, state = shared_filter("dc_motor", period=0.005), np.array([-45.0, speed])
    statuses, speeds = [], []
    for _ in range(200):
        result = safety.step(state, [3.0])
        state = state + 0.005 * np.array([state[1], (result.u[0] - 0.004 * state[1] - 0.2) / 0.02])
        statuses.append(result.status.value)
        speeds.append(state[1])
    assert (statuses[0], set(statuses[100:])) == ("recovering", {"filtered"})
    assert 29.5 < min(speeds) <= max(speeds[100:]) <= 30
