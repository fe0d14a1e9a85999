"""The pendulum with a disturbance, noise, a slew and a lag."""

import numpy as np
import pytest
from by_hand import PAPER_AREA
from filters import FailingSolver, shared_filter
from wrong_machines import (
    PENDULUM_BOUNDS,
    PERIOD,
    SLOW_MOTOR,
    assert_pendulum_limits,
    bundled_with,
    run_pendulum,
)

from backup_cbf_ros import SafetyFilter

HOSTILE = {
    "push": lambda t, x: [5.0],
    "pull": lambda t, x: [-5.0],
    "pump": lambda t, x: [np.copysign(5.0, x[1])],
    "bang_bang": lambda t, x: [5.0 if t % 1.4 < 0.7 else -5.0],
    "every_tick": lambda t, x: [5.0 * (-1) ** round(t / PERIOD)],
}
FAST_START = (-1.5, 1.6)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """By the lag of the motor."""
    keys = {0.0: {}, 0.01: {"actuators": SLOW_MOTOR}}
    return {
        lag: bundled_with(
            tmp_path_factory.mktemp("p"), "pendulum", uncertainty=PENDULUM_BOUNDS, **more
        )
        for lag, more in keys.items()
    }


@pytest.fixture(params=[0.0, 0.01], ids=["ideal", "slow"])
def lag(request):
    return request.param


@pytest.fixture
def safety(files, lag):
    return shared_filter(files[lag], period=PERIOD)


def assert_kept_calmly(outcome, lag):
    assert_pendulum_limits(outcome)
    assert set(outcome.statuses) <= {"passed", "filtered"}
    assert not outcome.excesses
    assert not lag or outcome.slew <= 20 + 1e-9


@pytest.mark.parametrize(
    ("signal", "push", "noise"), [("push", "along", "against"), ("bang_bang", "slow", "fast")]
)
def test_hostile_commands_and_pushes_break_no_limit(safety, lag, signal, push, noise):
    outcome = run_pendulum(safety, HOSTILE[signal], 2.5, push, noise, FAST_START, lag=lag)
    assert_kept_calmly(outcome, lag)
    assert outcome.statuses["filtered"] > 400


@pytest.mark.long
@pytest.mark.parametrize("signal", HOSTILE)
@pytest.mark.parametrize(
    ("push", "noise"),
    [
        ("outward", "inward"),
        ("along", "against"),
        ("against", "along"),
        ("fast", "slow"),
        ("slow", "fast"),
    ],
)
def test_they_break_none_in_a_long_run(safety, lag, signal, push, noise):
    for start in (FAST_START, (1.65, 0)):
        assert_kept_calmly(
            run_pendulum(safety, HOSTILE[signal], 8, push, noise, start, lag=lag), lag
        )


@pytest.mark.long
@pytest.mark.parametrize(("push", "noise"), [("outward", "inward"), ("inward", "outward")])
@pytest.mark.parametrize("signal", ["push", "pull"])
def test_a_steady_push_from_upright_gets_near_the_limit(safety, lag, signal, push, noise):
    outcome = run_pendulum(safety, HOSTILE[signal], 15, push, noise, lag=lag)
    assert_kept_calmly(outcome, lag)
    assert np.abs(outcome.states[:, 0]).max() >= 1.68


@pytest.mark.parametrize("seconds", [2, pytest.param(20, marks=pytest.mark.long)])
def test_a_steady_error_does_not_move_a_silent_pendulum(safety, lag, seconds):
    outcome = run_pendulum(safety, lambda t, x: None, seconds, start=(1, 0), lag=lag)
    assert np.abs(outcome.states[:, 0] - 1).max() <= 0.03
    assert list(outcome.statuses) == ["backup"]


def test_the_set_keeps_most_of_the_papers_area(safety, lag):
    angles, rates = np.arange(-1.725, 1.75, 0.05), np.arange(-2.18, 2.2, 0.04)
    area = 0.05 * 0.04 * sum(safety.contains([a, r]) for a in angles for r in rates)
    assert (0.7 if lag else 0.8) <= area / PAPER_AREA <= 0.92


def test_a_lawful_command_passes_bit_for_bit(safety, lag):
    def desired(t, x):
        return [-np.sin(x[0]) + 2 * (0.3 * (1 - np.cos(t)) - x[0]) - 2 * x[1]]

    outcome = run_pendulum(safety, desired, 2, "slow", "fast", lag=lag)
    wanted = [desired(t, x) for t, x in zip(outcome.times[1:], outcome.states[::20], strict=True)]
    assert outcome.commands[1:].tolist() == wanted


@pytest.mark.long
def test_a_delay_is_covered(files, lag):
    safety = shared_filter(files[lag], period=PERIOD, delay=0.02)
    outcome = run_pendulum(safety, HOSTILE["push"], 2, "along", "against", (-1, 1.2), lag=lag)
    assert_kept_calmly(outcome, lag)


def test_uneven_ticks_keep_the_limits_and_the_slew(files, interpreted):
    safety = SafetyFilter.from_file(files[0.01], period=PERIOD, lateness=PERIOD)
    gaps = PERIOD * np.random.default_rng(0).choice([0.3, 1, 1, 2], 200)
    outcome = run_pendulum(
        safety, HOSTILE["bang_bang"], 1, start=(0.5, 0.2), lag=0.01, gaps=gaps.item
    )
    assert_kept_calmly(outcome, 0.01)
    assert outcome.slew > 10


def test_the_backup_alone_keeps_the_limits_and_the_slew(files, lag):
    safety = SafetyFilter.from_file(files[lag], period=PERIOD, solver=FailingSolver())
    outcome = run_pendulum(safety, HOSTILE["push"], 2, "along", "against", FAST_START, lag=lag)
    assert_pendulum_limits(outcome)
    assert list(outcome.statuses) == ["backup"]
    assert not lag or outcome.slew <= 20 + 1e-9


def test_no_command_of_any_status_exceeds_the_slew(files):
    safety, random = shared_filter(files[0.01], period=PERIOD), np.random.default_rng(0)
    last, statuses = 0.0, set()
    for tick in range(400):
        if tick % 20 == 0:  # the state leaps, inside the set or far from it
            state = random.uniform(-1, 1, 2) * random.choice([0.1, 3, 1e6])
            desired = [None, [np.nan], [1e9], [last]][tick // 20 % 4]
        result = safety.step(state, desired)
        assert abs(result.u[0] - last) <= 20 * PERIOD + 1e-12
        assert -1.1 <= result.u[0] <= 1.2
        last = result.u[0]
        statuses.add(result.status.value)
    assert {"recovering", "backup", "filtered"} <= statuses


def test_a_start_outside_the_set_comes_back(safety, lag):
    outcome = run_pendulum(safety, HOSTILE["push"], 5, start=(1.76, 0), lag=lag)
    assert outcome.results[0].status == "recovering"
    assert outcome.results[-1].status == "filtered"
    assert outcome.states[-1, 0] < 1.75


def test_reset_forgets_the_past_and_ramps_from_what_is_held(files):
    safety = shared_filter(files[0.01], period=PERIOD)
    first = run_pendulum(safety, HOSTILE["push"], 0.2, lag=0.01)
    run_pendulum(safety, HOSTILE["pull"], 0.3, start=(1, 0), share=5, lag=0.01)
    again = run_pendulum(safety, HOSTILE["push"], 0.2, lag=0.01)
    assert np.array_equal(first.commands, again.commands)
    assert not again.excesses
    safety.reset([0.5])
    result = safety.step([0, 0], [-1.0])
    assert 0.4 <= result.u[0] < 0.45
    assert result.limiting == ("torque_slew_min",)


@pytest.mark.parametrize("push", ["outward", "slow"])
def test_three_times_the_disturbance_is_reported_within_a_second(safety, lag, push):
    outcome = run_pendulum(safety, lambda t, x: None, 1, push, "fast", (0.3, 0), share=3, lag=lag)
    _, excess = outcome.excesses[-1]
    assert {(each.name, each.key) for _, each in outcome.excesses} == {
        ("rate", "uncertainty.disturbance")
    }
    assert 0 < excess.amount <= 0.1
    assert "raise uncertainty.disturbance of rate" in outcome.results[-1].reason


def test_three_times_the_noise_is_reported_as_noise(safety, lag):
    outcome = run_pendulum(
        safety, lambda t, x: None, 1, noise="fast", noise_share=3, share=0, lag=lag
    )
    found = {(each.name, each.key) for _, each in outcome.excesses}
    assert found == {("angle", "uncertainty.noise"), ("rate", "uncertainty.noise")}


def test_a_report_ends_after_the_machine_is_back_within_its_bounds(files):
    safety = shared_filter(files[0.0], period=PERIOD)
    for tick in range(500):
        result = safety.step([0.01 * (tick == 100), 0.0], [0.0])
        assert bool(result.excesses) == (110 < tick < 300) or tick in (110, 300, 301, 302)


def test_without_a_period_it_answers_questions_and_refuses_to_step(files):
    safety = SafetyFilter.from_file(files[0.0])
    assert safety.contains([1.7, 0])
    assert not safety.contains([1.745, 0])
    assert safety.backup_command([0.5, 0.1]) == pytest.approx(-np.sin(0.5) - 0.07)
    with pytest.raises(ValueError, match="needs a period"):
        safety.step([0, 0], [0])


def test_bounds_of_zero_change_nothing(tmp_path):
    keys = {"uncertainty": {"disturbance": {"rate": 0}}, "actuators": {"torque": {"lag": 0}}}
    stated = SafetyFilter.from_file(bundled_with(tmp_path, "pendulum", **keys))
    plain = SafetyFilter.from_file(bundled_with(tmp_path, "pendulum"))
    assert stated.step([1.2, 0.2], [1.0]).u == plain.step([1.2, 0.2], [1.0]).u != 1.0
