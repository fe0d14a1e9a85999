import math

import numpy as np
import pytest
from simulated_machines import cart, plain_model

from backup_cbf_ros.analysis.plant import DivergedError, Plant
from backup_cbf_ros.analysis.trajectory import Trajectory


def follow(plant, period, ticks):
    samples = [sample for k in range(ticks) for sample in plant.advance((k + 1) * period)]
    return Trajectory.from_samples(samples)


def test_an_oscillator_stays_on_its_exact_solution():
    plant = Plant(plain_model(lambda x, u: [x[1], -100 * x[0]]), [1, 0])
    follow(plant, 0.005, 400)
    assert plant.state == pytest.approx([math.cos(20), -10 * math.sin(20)], abs=1e-7)


def test_a_time_constant_far_below_the_period_is_followed():
    plant = Plant(plain_model(lambda x, u: [1e4 * (u[0] - x[0])], states=1), [0], command=[0.5])
    plant.advance(0.01)
    assert plant.state == pytest.approx([0.5], abs=1e-9)


@pytest.mark.parametrize("delay", [0, 0.003, 0.01, 0.025])
def test_each_command_acts_from_its_delay_until_the_next_one_does(delay):
    plant = Plant(plain_model(cart), [0, 0], delay=delay, command=[-1])
    for k, command in enumerate([2, 5, 3]):
        plant.send([command])
        plant.advance(0.01 * (k + 1))
    plant.advance(0.1)
    assert plant.state[1] == pytest.approx(-delay + 0.02 + 0.05 + 3 * (0.08 - delay), abs=1e-12)


def test_without_delay_the_command_held_before_the_first_is_never_judged():
    plant = Plant(plain_model(cart), [0, 0], command=[99])
    plant.send([1])
    assert follow(plant, 0.01, 1).commands.max() == 1


@pytest.mark.parametrize("peak_time", [0.0004, 0.0031, 0.005, 0.0098])
def test_a_limit_that_is_broken_only_between_ticks_is_found(peak_time):
    # Thrown upward against 1000 m/s², to a top that is 1e-5 over the limit.
    start = [1 + 1e-5 - 500 * peak_time**2, 1000 * peak_time]
    trajectory = follow(Plant(plain_model(cart), start, command=[-1000]), 0.01, 1)
    assert trajectory.margins[0] > 0
    assert trajectory.margins[-1] > 0
    assert trajectory.worst == pytest.approx([-1e-5], abs=1e-10)
    assert not trajectory.safe


def test_a_long_hold_does_not_step_over_an_obstacle():
    model = plain_model(cart, lambda x, u: [0.5 - math.exp(-(((x[0] - 0.37) / 0.02) ** 2))])
    assert follow(Plant(model, [0, 1]), 1.0, 1).worst == pytest.approx([-0.5], abs=1e-8)


def test_an_undefined_margin_counts_as_broken():
    model = plain_model(cart, lambda x, u: [np.sqrt(x[0])])
    assert follow(Plant(model, [0.001, -1]), 0.01, 1).broken == [True]


@pytest.mark.parametrize("f", [lambda x, u: x**2, lambda x, u: np.sqrt(-x)], ids=["escape", "nan"])
def test_dynamics_that_cannot_be_integrated_raise(f):
    with pytest.raises(DivergedError, match="cannot be integrated past"):
        Plant(plain_model(f, states=1), [1]).advance(2.0, measure=False)


@pytest.mark.parametrize("start", [[1], [1, 2, 3], [0, math.nan]])
def test_a_bad_start_is_refused(start):
    with pytest.raises(ValueError, match="each of x0, x1"):
        Plant(plain_model(cart), start)
