"""Machines drawn from the bounds of small models, which the inputs can cancel or cannot."""

import math

import numpy as np
import pytest
from filters import shared_filter
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from wrong_machines import PERIOD, SIGNS, bundled_with, run

from backup_cbf_ros import SafetyFilter

# A cart on a slope. Its motor's strength and its drag are uncertain, and its wheels slip.
CART = """
format: 1
parameters: {strength: 1.0, drag: 0.2}
states: [position, speed]
inputs: [force]
dynamics: {position: speed, speed: strength * force - drag * speed + 0.3 * sin(position)}
constraints:
  track: -1 <= position <= 1
  speed: -1.5 <= speed <= 1.5
  force: -4 <= force <= 4
  power: -3 <= force * speed <= 2
backup:
  controller: {force: (drag * speed - 0.3 * sin(position) - 2 * speed) / strength}
  set: [-1 <= position <= 1, -1 <= position + speed / 2 <= 1, -0.1 <= speed <= 0.1]
  horizon: 2.5
  points: 30
gains: {constraints: 10, backup_set: 10}
uncertainty:
  disturbance: {position: 0.01, speed: 0.2}
  noise: {position: 0.001, speed: 0.01}
  parameters: {strength: [0.85, 1.15], drag: [0.1, 0.3]}
"""
# A load on a spring behind a driven carriage: one input for four states, and a push on the load.
TOWED = """
format: 1
states: [carriage, load, speed, load_speed]
inputs: [thrust]
dynamics:
  carriage: speed
  load: load_speed
  speed: thrust
  load_speed: 9 * (carriage - load) - 3 * load_speed
constraints:
  load: -1 <= load <= 1
  thrust: -5 <= thrust <= 5
backup:
  controller: {thrust: -2 * carriage - 3 * speed}
  set: [carriage^2 + load^2 + speed^2 + load_speed^2 <= 0.25]
  horizon: 4
  points: 40
uncertainty:
  disturbance: {load_speed: 0.3}
  noise: {carriage: 0.001, load: 0.001, speed: 0.005, load_speed: 0.005}
"""
# Two slides whose motors push each other by an uncertain share.
COUPLED = """
format: 1
parameters: {c: 0.4}
states: [x, y, vx, vy]
inputs: [a, b]
dynamics: {x: vx, y: vy, vx: a + c * b, vy: b + c * a}
constraints:
  {x: -1 <= x <= 1, y: -1 <= y <= 1, vx: -1 <= vx <= 1, vy: -1 <= vy <= 1,
   a: -10 <= a <= 10, b: -10 <= b <= 10}
backup:
  controller: {a: -2 * (vx - c * vy) / (1 - c^2), b: -2 * (vy - c * vx) / (1 - c^2)}
  set: [-1 <= x <= 1, -1 <= y <= 1, -1 <= x + vx / 2 <= 1, -1 <= y + vy / 2 <= 1,
        -0.1 <= vx <= 0.1, -0.1 <= vy <= 0.1]
  horizon: 2
  points: 15
gains: {constraints: 15, backup_set: 15}
uncertainty: {parameters: {c: [0.2, 0.6]}}
"""
# A strong motor on a slide of uncertain mass, and rows that would let it race up to its limits.
HEAVY = """
format: 1
parameters: {mass: 1}
states: [x, v]
inputs: [force]
dynamics: {x: v, v: force / mass}
constraints: {x: -1 <= x <= 1, v: -1.5 <= v <= 1.5, force: -30 <= force <= 30}
backup:
  controller: {force: -3 * mass * v}
  set: [-1 <= x <= 1, -1 <= x + v / 3 <= 1, -0.1 <= v <= 0.1]
  horizon: 1.5
  points: 15
gains: {constraints: 50, backup_set: 50}
uncertainty: {parameters: {mass: [0.5, 1.5]}}
"""
shares = st.sampled_from([-1.0, 1.0]) | st.floats(-1, 1)
signs, flips = st.sampled_from(sorted(SIGNS)), st.floats(0.01, 3.0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drawn")
    (folder / "cart.yaml").write_text(CART)
    (folder / "slow_cart.yaml").write_text(CART + "actuators: {force: {slew: 60, lag: 0.02}}")
    (folder / "lagging_cart.yaml").write_text(CART + "actuators: {force: {lag: 0.02}}")
    (folder / "towed.yaml").write_text(TOWED)
    (folder / "coupled.yaml").write_text(COUPLED)
    (folder / "heavy.yaml").write_text(HEAVY)
    warming = HEAVY.replace("[x, v]", "[x, v, heat]").replace("mass}", "mass, heat: force - heat}")
    pushed = "uncertainty: {disturbance: {v: 0.5}}\nregion: {heat: [-30, 30]}"
    (folder / "warming.yaml").write_text(warming[: warming.index("uncertainty")] + pushed)
    return folder


def square_wave(flip):
    return lambda t, x: [9.0 if t // flip % 2 == 0 else -9.0]


def run_cart(folder, name, strength, drag, push, noise, flip, seconds):
    def rates(tick, x, u):
        sign = SIGNS[push](tick, x)
        force = (1 + 0.15 * strength) * u[0] - (0.2 + 0.1 * drag) * x[1]
        return np.array([x[1] + 0.01 * sign, force + 0.3 * math.sin(x[0]) + 0.2 * sign])

    def sense(tick, x):
        return x + np.array([0.001, 0.01]) * SIGNS[noise](tick, x)

    safety, lag = shared_filter(folder / f"{name}.yaml", period=PERIOD), 0.02 * (name != "cart")
    outcome = run(safety, rates, [0.2, 0], square_wave(flip), seconds, sense, lag)
    (position, speed), force = outcome.states.T, outcome.efforts[:, 0]
    assert np.abs(position).max() <= 1
    assert np.abs(speed).max() <= 1.5
    assert np.abs(outcome.commands).max() <= 4
    assert (force * speed).min() >= -3
    assert (force * speed).max() <= 2
    assert name != "slow_cart" or outcome.slew <= 60 + 1e-9
    assert outcome.statuses["recovering"] <= 0.02 * len(outcome.results)
    assert not outcome.excesses
    return outcome


@pytest.mark.long
@settings(max_examples=10, phases=[Phase.generate])
@given(st.sampled_from(["cart", "slow_cart"]), shares, shares, signs, signs, flips)
def test_a_drawn_cart_keeps_its_limits(folder, name, strength, drag, push, noise, flip):
    run_cart(folder, name, strength, drag, push, noise, flip, 1.5)


@pytest.mark.long
@settings(max_examples=150, phases=[Phase.generate])
@given(st.sampled_from(["cart", "slow_cart", "lagging_cart"]), shares, shares, signs, signs, flips)
def test_many_more_do(folder, name, strength, drag, push, noise, flip):
    run_cart(folder, name, strength, drag, push, noise, flip, 4)


def test_the_cart_still_gets_near_the_end_of_its_track(folder):
    assert run_cart(folder, "cart", 1, -1, "outward", "fast", 9, 2.5).states[:, 0].max() >= 0.9


@settings(max_examples=5, phases=[Phase.generate])
@given(signs, signs, st.floats(0.8, 4))
def test_a_push_that_no_input_can_cancel_breaks_no_limit(folder, push, noise, flip):
    def rates(tick, x, u):
        pull = 9 * (x[0] - x[1]) - 3 * x[3] + 0.3 * SIGNS[push](tick, x)
        return np.array([x[2], x[3], u[0], pull])

    def sense(tick, x):
        return x + np.array([0.001, 0.001, 0.005, 0.005]) * SIGNS[noise](tick, x)

    safety = shared_filter(folder / "towed.yaml", period=PERIOD)
    outcome = run(safety, rates, [0.3, 0.3, 0, 0], square_wave(flip), 2, sense)
    assert 0.75 <= np.abs(outcome.states[:, 1]).max() <= 1
    assert np.abs(outcome.commands).max() <= 5
    assert "recovering" not in outcome.statuses
    assert not outcome.excesses


@pytest.mark.long
@pytest.mark.parametrize("seconds", [2, pytest.param(10, marks=pytest.mark.long)])
@pytest.mark.parametrize("drag", [0.05, 0.15])
def test_a_drone_keeps_its_limits_at_either_end_of_its_drag(folder, drag, seconds):
    def rates(tick, x, u):
        return np.append(x[2:], u - drag * math.sqrt(x[2] ** 2 + x[3] ** 2 + 0.25) * x[2:])

    path = bundled_with(folder, "planar_drone", uncertainty={"parameters": {"drag": [0.05, 0.15]}})
    safety, nearest = shared_filter(path, period=PERIOD, solver="daqp"), []
    for desired in (lambda t, x: -9 * x[:2], lambda t, x: [-9 if t % 4 < 2 else 9, 9]):
        outcome = run(safety, rates, [-2.2, -1.9, 0, 0], desired, seconds)
        where, velocity = np.split(outcome.states, 2, axis=1)
        nearest.append(min(np.hypot(*where.T).min() - 1, 4 - np.abs(where).max()))
        assert np.hypot(*velocity.T).max() <= 3
        assert np.hypot(*outcome.commands.T).max() <= 5
        assert "recovering" not in outcome.statuses
        assert not outcome.excesses
    assert min(nearest) >= 0
    assert max(nearest) <= 0.3


@pytest.mark.parametrize("share", [0.2, 0.6])
def test_shaking_one_input_does_not_carry_the_other_state_past_its_limit(
    folder, interpreted, share
):
    def rates(tick, x, u):
        return np.append(x[2:], u + share * u[::-1])

    safety = SafetyFilter.from_file(folder / "coupled.yaml", period=PERIOD)
    outcome = run(safety, rates, [0, -0.8, 0, 0], lambda t, x: [10 * (-1) ** (t // 0.3), 10], 1.3)
    assert 0.75 <= np.abs(outcome.states[:, 2:]).max() <= 1
    assert list(outcome.statuses) == ["filtered"]


@pytest.mark.parametrize("delay", [0, 0.02])
def test_a_wrong_mass_breaks_no_limit_even_behind_a_delay(folder, interpreted, delay):
    safety = SafetyFilter.from_file(folder / "heavy.yaml", period=PERIOD, delay=delay)
    for mass in (0.5, 1.5):
        outcome = run(
            safety,
            lambda tick, x, u, mass=mass: np.array([x[1], u[0] / mass]),
            [-0.5, 0],
            lambda t, x: [30 * (-1) ** (t // 0.7)],
            1.4,
        )
        assert np.abs(outcome.states[:, 0]).max() <= 1
        assert (0.5 if delay else 1.2) <= np.abs(outcome.states[:, 1]).max() <= 1.5
        assert "recovering" not in outcome.statuses
        assert not outcome.excesses


def test_a_steady_push_is_cancelled_where_the_input_drives_another_state_too(folder, interpreted):
    safety = SafetyFilter.from_file(folder / "warming.yaml", period=PERIOD)
    outcome = run(
        safety,
        lambda _, x, u: np.array([x[1], u[0] + 0.5, u[0] - x[2]]),
        [0, 0, 0],
        lambda t, x: None,
        2,
    )
    assert np.abs(outcome.states[:, 0]).max() <= 0.02
    assert outcome.commands[-1] == pytest.approx(-0.5, abs=0.01)


def test_a_state_that_is_older_than_the_margins_allow_is_reported(folder):
    safety = shared_filter(folder / "cart.yaml", period=PERIOD)
    for tick in range(1, 30):
        result = safety.step([0, 0], [0], age=0.02 * (tick > 9))
        assert tick > 9 or not result.excesses
    assert [(each.key, each.amount) for each in result.excesses] == [("lateness", 0.02)]
