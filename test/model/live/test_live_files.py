"""What may be live, and what loading says of the rest."""

import itertools

import casadi as ca
import numpy as np
import pytest
import yaml

from backup_cbf_ros import ModelError, bundled, load_model
from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.live.input_limits import input_limits
from backup_cbf_ros.model.motion import Motion

LIVE_K = "live: {K: [0.5, 0.9]}\n"


@pytest.mark.parametrize(
    ("edits", "key"),
    [
        ({"horizon: 8.0": "horizon: 5.6 / K"}, "backup.horizon"),
        ({"X2: 0.2": "X2: 0.2, T: 5.6 / K", "horizon: 8.0": "horizon: T"}, "backup.horizon"),
        ({"constraints: 15": "constraints: 20 * K"}, "gains.constraints"),
        ({"gains": "uncertainty: {noise: {rate: K / 100}}\ngains"}, "uncertainty.noise.rate"),
        ({"gains": "actuators: {torque: {slew: 20 * K}}\ngains"}, "actuators.torque.slew"),
        ({"gains": "weights: {torque: K}\ngains"}, "weights.torque"),
    ],
)
def test_a_number_that_loading_fixes_cannot_follow_a_live_parameter(model_file, edits, key):
    model_file.load(edits)
    error = model_file.error(edits | {"": LIVE_K})
    assert error.key == key
    assert "live parameter 'K'" in str(error)


@pytest.mark.parametrize(
    ("live", "edits", "words"),
    [
        ("{phi_mx: [1, 2]}", {}, "Did you mean 'phi_max'?"),
        ("{K: [0.9, 0.5]}", {}, "Write [low, high]"),
        ("{K: [0.8, 0.9]}", {}, "K = 0.7"),
        ("{K: 0.9}", {}, "[low, high]"),
        ("[K]", {}, "a range for each parameter"),
        ("{K: [0.5, 1], X2: [0, 1]}", {"X2: 0.2": "X2: K / 4"}, "follows from 'K'"),
        ("{X2: [0, 1]}", {}, "with X2 = 0, which 'live' allows"),
        ("{phi_max: [-1, 2]}", {}, "with phi_max = -1, which 'live' allows, the limits contradict"),
        (
            "{K: [0.5, 0.9]}",
            {"gains": "uncertainty: {parameters: {K: [0.6, 0.8]}}\ngains"},
            "with K = 0.5, which 'live' allows, the range from 0.6 to 0.8 leaves out",
        ),
        (
            "{K: [0.5, 0.9]}",
            {"-1.1 <= torque <= 1.2": "(torque - 10 * K)^2 <= 1"},
            "one command that meets them at every live value",
        ),
    ],
)
def test_a_bad_range_is_refused_with_its_cause(model_file, live, edits, words):
    assert words in str(model_file.error(edits | {"": f"live: {live}\n"}))


def test_the_loaded_model_is_that_of_its_first_values(model_file):
    edits = {"": "live: {phi_max: [0.6, 1.75]}\nscenario: {start: [phi_max / 2, 0]}\n"}
    model = model_file.load(edits, {"phi_max": 1.0})
    assert model.states == ("angle", "rate")
    assert model.scenario.start == (0.5, 0)
    assert model.margins(np.array([0.25, 0]), np.zeros(1))[:2].tolist() == [1.25, 0.75]
    # Checks on measured states must not tighten with a limit.
    assert Motion(model).upper[0] == pytest.approx(1.75)
    assert "phi_max = 2" in str(model_file.error(edits, {"phi_max": 2.0}))


def test_live_bounds_on_an_input_are_met_to_the_last_bit():
    u, p = ca.SX.sym("u"), ca.SX.sym("p")
    live = Live(("p",), p, np.array([0.1]), np.array([7.0]), np.array([1.0]))
    ranged = input_limits(u, ca.vertcat(p - 3 * u - 0.07, u / p + 0.3), live)
    for value in np.random.default_rng(0).uniform(0.1, 7, 300):
        limits = ranged.follower(np.array([value]))
        (low,), (high,) = (limits.enforce(np.array([far])) for far in (-1e3, 1e3))
        assert 0 <= value - 3 * high - 0.07 < 1e-13
        assert 0 <= low / value + 0.3 < 1e-13


def test_with_many_parameters_any_three_meet_at_all_their_ends():
    live = Live(tuple("abcdefgh"), ca.SX.sym("p", 8), np.zeros(8), np.ones(8), np.zeros(8))
    corners = live.trials()[1:]
    assert len(corners) == 16
    for three in itertools.combinations(range(8), 3):
        assert len(np.unique(corners[:, three], axis=0)) == 8


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"limits": {"waist": {"velocity": "2 * s"}}}, "the URDF allows from -2.5 to 2.5"),
        ({"limits": {"waist": {"effort": "10 * s - 5"}}}, "lets it fall to 0"),
        ({"limits": {"waist": {"position": [0.6, "s"]}}}, "low end reach the high one"),
        ({"power": {"min": "10 - 20 * s"}}, "'live' lets this reach 0"),
        ({"payload": {"link": "hand", "mass": "s - 0.75"}}, "lets it fall to -0.25"),
        ({"backup": {"gain": "4 * s"}}, "live parameter 's'"),
        ({"rotor_inertia": "s / 10"}, "live parameter 's'"),
        ({"slew": "1000 * s"}, "live parameter 's'"),
        ({"uncertainty": {"payload": {"link": "hand", "mass": "s"}}}, "live parameter 's'"),
    ],
)
def test_a_robot_refuses_what_cannot_follow_its_range(tmp_path, keys, words):
    robot = {"urdf": str(bundled.DIRECTORY / "arm.urdf"), **keys}
    top = {"format": 1, "parameters": {"s": 1}, "live": {"s": [0.5, 2]}}
    (path := tmp_path / "arm.yaml").write_text(yaml.safe_dump({**top, "robot": robot}))
    with pytest.raises(ModelError) as caught:
        load_model(path)
    assert words in str(caught.value)
    assert caught.value.key.startswith(f"robot.{next(iter(keys))}")
