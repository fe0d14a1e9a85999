"""Models of equations whose parameters change between ticks, on plants written here by hand."""

import numpy as np
import pytest
from live_models import PERIOD, PUCK, pendulum, run, swing

from backup_cbf_ros import SafetyFilter, Status
from backup_cbf_ros.kernels import native

PUSH, TOLERANCE = [5.0], 1e-6
FIRST = {"phi_max": 1.75, "speed": 2.0, "top": 1.2}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return SafetyFilter.from_file(pendulum(tmp_path_factory.mktemp("live")), period=PERIOD)


@pytest.fixture
def safety(built):
    built.set_parameters(FIRST)
    built.reset()
    return built


def test_a_lowered_limit_is_kept_and_a_raised_one_is_used(safety):
    state = [0, 0]
    for limit in (0.8, 1.6):
        safety.set_parameters({"phi_max": limit})
        states, _, results = run(safety, swing(), state, PUSH, 8)
        assert limit - 0.02 < states[:, 0].max() <= limit + TOLERANCE
        assert {each.status for each in results} == {Status.FILTERED}
        assert results[-1].limiting == ("angle_max",)
        assert results[-1].margins["angle_max"] == pytest.approx(limit - states[-2, 0])
        assert results[-1].state.shape == (2,)
        state = states[-1]


@pytest.mark.parametrize("desired", [PUSH, None])
def test_a_limit_that_is_lowered_past_the_angle_brings_it_back_calmly(safety, desired):
    safety.set_parameters({"phi_max": 0.7})
    states, commands, results = run(safety, swing(), [1.2, 0], desired, 8)
    assert results[0].status is Status.RECOVERING
    assert results[-1].status is not Status.RECOVERING
    assert states[:, 0].max() <= 1.2
    assert 0.64 < states[:, 0].min() <= states[-1, 0] <= 0.7
    assert np.abs(states[:, 1]).max() < 0.4
    assert np.abs(np.diff(commands, axis=0)).max() < 0.15


def test_a_speed_that_is_lowered_in_motion_does_not_stay_just_outside(safety):
    safety.set_parameters({"speed": 0.2})
    states, _, results = run(safety, swing(), [0, -0.55], [-5.0], 3)
    assert (np.diff(states[:, 1])[states[:-1, 1] < -0.2 - TOLERANCE] > 0).all()
    assert states[:, 1].max() < -0.19
    assert -0.2 - TOLERANCE <= states[100:, 1].min() <= states[100:, 1].max() < -0.19
    assert {each.status for each in results[100:]} == {Status.FILTERED}


def test_a_limit_on_the_input_binds_exactly_at_its_present_value(safety):
    for top in (1.5, 1.1, 1.3):
        safety.set_parameters({"top": top})
        assert safety.step([-1.4, 0], PUSH).u[0] == pytest.approx(top, abs=1e-9)
        assert safety.step([0, -3], PUSH).u[0] <= top  # from outside the safe set
        assert safety.backup_command([0, -3])[0] == top


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"K": 0.8}, "'K' is not a live parameter"),
        ({"sped": 1}, "Did you mean 'speed'?"),
        ({"speed": 2.01}, "speed must be a number from 0.2 to 2, got 2.01"),
        ({"speed": float("nan")}, "got nan"),
        ({"speed": 10**400}, "from 0.2 to 2"),
        ({"speed": "1"}, "got '1'"),
        ({"speed": True}, "got True"),
    ],
)
def test_one_refused_value_changes_nothing(safety, values, words):
    with pytest.raises(ValueError, match=words):
        safety.set_parameters({"phi_max": 0.6, **values})
    assert safety.parameters == FIRST
    assert safety.contains([1.0, 0])


def test_a_change_builds_nothing_and_stays_within_its_own_filter(safety, monkeypatch):
    other, before = SafetyFilter(safety.model, period=PERIOD), safety.step([1, 0.3], PUSH)
    monkeypatch.delattr(native.ca, "Function")
    safety.set_parameters({"phi_max": 0.6, "top": 1.1})
    assert safety.step([1, 0.3], PUSH).status is Status.RECOVERING
    monkeypatch.undo()
    assert (safety.contains([1, 0]), other.contains([1, 0])) == (False, True)
    assert other.backup_command([0, -3])[0] == 1.2
    assert before.limiting == other.step([1, 0.3], PUSH).limiting


def test_what_has_no_live_parameter_refuses_every_change(safety, interpreted):
    with pytest.raises(ValueError, match="no 'live:'"):
        SafetyFilter.from_file("pendulum").set_parameters({"phi_max": 1})
    baseline = SafetyFilter(safety.model, method="cbf")
    with pytest.raises(ValueError, match="projection method"):
        baseline.set_parameters({"phi_max": 1})
    assert baseline.parameters == FIRST


def test_dynamics_and_backup_follow_as_if_the_file_had_the_values(tmp_path, interpreted):
    path = pendulum(tmp_path, {"weight": [0.25, 0.5], "K": [0.5, 0.9]})
    path.write_text(path.read_text().replace("  G: 1.0", "  weight: 0.5\n  G: 2 * weight"))
    safety, values = SafetyFilter.from_file(path), {"weight": 0.3, "K": 0.6}
    safety.set_parameters(values)
    assert safety.backup_command([0.5, 0.2])[0] == pytest.approx(-0.6 * np.sin(0.5) - 0.6 * 0.2)
    path.write_text(path.read_text().replace("live:", "unused:").partition("unused:")[0])
    fixed = SafetyFilter.from_file(path, parameters=values)
    assert not fixed.parameters
    for state in np.random.default_rng(0).uniform(-1, 1, (60, 2)):
        assert safety.step(state, PUSH).u == pytest.approx(fixed.step(state, PUSH).u, abs=1e-4)


@pytest.mark.long
def test_a_puck_keeps_off_a_post_that_moved_with_a_new_mass_and_a_round_limit(tmp_path):
    (path := tmp_path / "puck.yaml").write_text(PUCK)
    safety, state = SafetyFilter.from_file(path, period=0.02), [0, 0.01, 0, 0]
    for post, push, mass in ((1, 2, 1), (2.5, 1, 2)):
        safety.reset()
        safety.set_parameters({"post": post, "push": push, "mass": mass})

        def field(x, u, mass=mass):
            return np.r_[x[2:], u / mass]

        states, commands, _ = run(safety, field, state, lambda x: [5, -20 * x[1] - 9 * x[3]], 10)
        assert 0.3 <= np.hypot(states[:, 0] - post, states[:, 1]).min() < 0.33
        assert 0.99 * push < np.hypot(*commands.T).max() <= push * (1 + 1e-15)
        ahead = safety.predict(states[-1], 10.005, 10.015)
        assert ahead[2:] == pytest.approx(states[-1, 2:] + 0.01 * commands[-1] / mass)


@pytest.mark.long
def test_a_live_model_with_bounds_keeps_its_limits_on_a_plant_at_their_edge(tmp_path):
    uncertainty = {
        "noise": {"angle": 1e-3, "rate": 2e-3},
        "disturbance": {"rate": 0.02},
        "parameters": {"G": ["0.98 * G", "1.02 * G"]},
    }
    path = pendulum(
        tmp_path,
        {"phi_max": [0.6, 1.75], "G": [0.5, 0.8], "top": [1.0, 1.2]},
        parameters={"G": 0.8},
        uncertainty=uncertainty,
        actuators={"torque": {"slew": 20, "lag": 0.01}},
    )
    safety, random = SafetyFilter.from_file(path, period=0.005), np.random.default_rng(0)
    x, effort, sent = np.zeros(2), 0.0, 0.0
    for limit, gravity, is_past in ((0.8, 0.8, False), (1.5, 0.5, False), (1.0, 0.5, True)):
        safety.set_parameters({"phi_max": limit, "G": gravity})
        angles = []
        for _ in range(1800):
            result = safety.step(x + random.choice((-1, 1), 2) * [1e-3, 2e-3], PUSH)
            assert not result.excesses
            assert abs(result.u[0] - sent) <= 20 * 0.005 + 1e-9
            sent = result.u[0]
            for _ in range(10):
                effort += (sent - effort) * -np.expm1(-0.05)
                x = x + 5e-4 * (swing(1.02 * gravity)(x, [effort]) + np.array([0, 0.02]))
            angles.append(x[0])
        assert max(angles) <= (angles[0] + 0.01 if is_past else limit)
        assert limit - 0.05 < angles[-1] <= limit
