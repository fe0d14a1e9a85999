import math

import numpy as np
import pytest
from simulated_machines import cart, plain_model

from backup_cbf_ros.analysis.signals import make_signal
from backup_cbf_ros.model import SIGNALS

CART = plain_model(cart, bounds=[(-1, 2)])
TIMES = np.linspace(0, 10, 201)


@pytest.mark.parametrize("name", SIGNALS)
def test_every_signal_that_a_model_file_may_name_works_before_any_state_is_known(name):
    command = make_signal(name, CART)(0.0, None)
    assert command.shape == (1,)
    assert np.isfinite(command).all()


@pytest.mark.parametrize(("name", "value"), [("zero", 0), ("push", 3), ("pull", -1.5)])
def test_constant_signals_cannot_be_changed_by_their_caller(name, value):
    signal = make_signal(name, CART)
    signal(0.0, None)[0] = 99
    assert signal(1.0, None) == [value]


@pytest.mark.parametrize("bounds", [(0, 10), (2, 20), (-9, -4), (0, math.inf), (-math.inf, -50)])
def test_limits_that_exclude_zero_or_are_one_sided_are_still_overdriven(bounds):
    model = plain_model(cart, bounds=[bounds])
    (low,), (high,) = (make_signal(name, model)(0.0, None) for name in ("pull", "push"))
    assert math.isfinite(high - low)
    assert low < high
    assert low < bounds[0] or math.isinf(bounds[0])
    assert high > bounds[1] or math.isinf(bounds[1])


def test_bang_bang_visits_every_corner():
    signal = make_signal("bang_bang", plain_model(cart, bounds=[(-1, 2), (-4, 4)]))
    corners = {tuple(signal(time, None)) for time in TIMES}
    assert corners == {(-1.5, -6), (-1.5, 6), (3, -6), (3, 6)}


@pytest.mark.parametrize(("gain", "speed", "expected"), [(1, 1, 3), (1, -1, -1.5), (-1, 1, -1.5)])
def test_pump_accelerates_the_way_the_machine_moves(gain, speed, expected):
    model = plain_model(lambda x, u: [x[1], 7 + gain * u[0]])
    assert make_signal("pump", model)(0.0, np.array([-5.0, speed])) == [expected]


def test_random_depends_on_the_seed_and_the_time_alone():
    def values(seed, times):
        signal = make_signal("random", CART, seed)
        return [signal(time, None)[0] for time in times]

    first = values(1, TIMES)
    assert values(1, TIMES[::-1])[::-1] == first
    assert values(2, TIMES) != first
    assert -1.5 <= min(first) < -1
    assert 2 < max(first) <= 3


def test_an_unknown_signal_is_refused_with_the_choices():
    with pytest.raises(ValueError, match=r"'shove'.*bang_bang"):
        make_signal("shove", CART)
