from dataclasses import replace

import numpy as np
import pytest
from bounded_cart import DRAG, LAG, NOISE, RATE, SLEW, WIND, write_cart

from backup_cbf_ros import load_model
from backup_cbf_ros.analysis.draw import draw_plant
from backup_cbf_ros.analysis.plant import Plant
from backup_cbf_ros.analysis.simulate import simulate
from backup_cbf_ros.analysis.trajectory import Trajectory

pytestmark = pytest.mark.usefixtures("interpreted")


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    return load_model(write_cart(tmp_path_factory.mktemp("cart")))


def switches(draw, until):
    """Each disturbance of `v`, and for how long it acts."""
    time, found = 0.0, []
    while time < until - 1e-9:
        pushes, end = draw.disturbance_at(time)
        assert pushes[0] == 0
        found.append((pushes[1], min(end, until) - time))
        time = end
    return np.array(found).T


def test_constants_follow_the_seed_and_favour_both_ends_of_their_range(cart):
    drags = np.array([draw_plant(cart, seed=seed).constants["drag"] for seed in range(200)])
    assert (drags.min(), drags.max()) == pytest.approx(DRAG)
    assert [np.isclose(drags, end).mean() for end in DRAG] == pytest.approx([0.4, 0.4], abs=0.1)
    assert draw_plant(cart, seed=7).constants["drag"] == drags[7]


def test_the_disturbance_reaches_its_bound_and_is_both_fast_and_lasting(cart):
    pushes, lengths = switches(draw_plant(cart), 10)
    assert (pushes.min(), pushes.max()) == (-WIND, WIND)
    assert lengths.min() < 1 / RATE
    assert lengths.max() > 10 / RATE


def test_noise_stays_within_its_bound_and_comes_near_it(cart):
    plant = Plant(cart, [0, 0], draw=draw_plant(cart))
    shares = np.array([plant.measure() for _ in range(500)]) / NOISE
    assert np.abs(shares).max() <= 1
    assert (shares.max(axis=0) > 0.99).all()
    assert (shares.min(axis=0) < -0.99).all()


@pytest.mark.parametrize("steps", [1, 37])
def test_the_plant_feels_the_disturbance_however_its_time_is_cut(cart, steps):
    draw = replace(draw_plant(cart), constants={"drag": 0.0})
    plant = Plant(cart, [0, 0], draw=draw)
    for until in np.linspace(0, 1.1, steps + 1):
        plant.advance(until, measure=False)
    assert plant.state[1] == pytest.approx(np.dot(*switches(draw, 1.1)), abs=1e-9)


def test_the_exact_plant_has_the_lag_and_nothing_else(cart):
    plant, time, drag = Plant(cart, [0, 0], command=[1], delay=0.01), 0.03, 0.2
    plant.send([3])
    plant.advance(0.01)
    speed = plant.state[1]
    plant.advance(0.02)
    plant.advance(0.01 + time)
    lagging, slowing = np.exp(-time / LAG), np.exp(-drag * time)
    gained = 3 * (1 - slowing) / drag - 2 * (lagging - slowing) / (drag - 1 / LAG)
    assert plant.effort == pytest.approx([3 - 2 * lagging])
    assert plant.measure()[1] == pytest.approx(speed * slowing + gained)


def test_power_is_judged_on_the_delivered_effort_and_the_force_on_the_command_too(cart):
    plant = Plant(cart, [0, 1])
    plant.send([5])
    trajectory = Trajectory.from_samples(plant.advance(LAG / 10))
    worst = dict(zip((limit.name for limit in cart.limits), trajectory.worst, strict=True))
    assert worst["force_max"] == -1
    assert worst["power"] == pytest.approx(2 - 5 * (1 - np.exp(-0.1)), abs=1e-3)


def test_limits_are_judged_with_the_true_parameters(tmp_path):
    model = load_model(write_cart(tmp_path, {"force <= 2": "force <= 10 * drag"}))
    draw = replace(draw_plant(model), constants={"drag": 0.1})
    assert Plant(model, [0, 0], draw=draw).margins(np.zeros(1))[-1] == pytest.approx(1)


def test_a_drawn_run_keeps_its_limits_and_its_slew_and_repeats(cart):
    run = simulate(cart, seed=1)
    assert run.safe
    assert run.trajectory.states[:, 0].max() > 0.7
    assert SLEW / 2 < run.slews.worst[0] <= SLEW * (1 + 1e-9)
    assert np.abs(run.measured - run.ticks.states).max(axis=0) == pytest.approx(NOISE, rel=0.05)
    assert run.excesses == ()
    assert (simulate(cart, seed=1, duration=0.2).measured == run.measured[:10]).all()


def test_a_plant_beyond_its_bounds_is_reported_once_with_the_key_to_raise(cart):
    sloping = load_model(cart.source, {"slope": 10 * WIND})
    run = simulate(cart, plant=draw_plant(sloping, "exact"), signal="zero", duration=1.2)
    amounts = {(each.name, each.key): each.amount for _, each in run.excesses}
    assert len(amounts) == len(run.excesses)
    assert 0 < amounts["v", "uncertainty.disturbance"] <= 9 * WIND


def test_an_exact_model_has_only_one_plant():
    model = load_model("pendulum")
    drawn, exact = (simulate(model, duration=0.05, plant=kind) for kind in ("drawn", "exact"))
    assert (drawn.measured == exact.ticks.states).all()
    assert str(drawn.draw) == "exact"
