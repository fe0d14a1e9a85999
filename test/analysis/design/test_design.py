"""Designed backups, judged by hand derivations and by SciPy's integrator."""

import math

import casadi as ca
import numpy as np
import pytest
from bare_models import CAR, HOVERCRAFT, SLIDE, STICK, TANKS, WEAK_LEVER, bare, designed, starting
from scipy.integrate import solve_ivp

from backup_cbf_ros.analysis.backups import backups_of
from backup_cbf_ros.analysis.design import NoBackup, finishing
from backup_cbf_ros.analysis.design.terms import spelled_parts
from backup_cbf_ros.analysis.search.flows import in_backup_set, in_invariant_set
from backup_cbf_ros.analysis.simulate import simulate
from backup_cbf_ros.model.loading import load_text

pytestmark = pytest.mark.usefixtures("interpreted")


def command(model, state):
    return np.array(ca.Function("k", [model.x], [model.backups[0].controller])(state)).ravel()


def is_safe(model, *states):
    return in_invariant_set(backups_of(model), np.array(states, float))


def test_slide_keeps_most_of_what_any_controller_could(tmp_path):
    found = designed(tmp_path, SLIDE)
    states = np.random.default_rng(0).uniform((-1, -3), (1, 3), (4000, 2))
    x, v = states.T
    can_stop = np.abs(x + v * np.abs(v) / (2 * 2)) <= 1
    safe = is_safe(found.model, *states)
    assert not (safe & ~can_stop).any()
    assert safe.sum() > 0.65 * can_stop.sum()
    assert found.free == ("x",)


@pytest.mark.long
def test_stick_balances_at_its_own_lean_anywhere_on_the_track(tmp_path):
    found = designed(tmp_path, STICK, at=[0, 0, 0, 0])
    assert found.state == pytest.approx((0, 0, 0.1 / 3, 0), abs=1e-10)
    assert is_safe(found.model, (1.99, 0, 0.1 / 3, 0), (-1.9, 1, 0, 0)).all()

    def field(_, state):
        (u,), (_, v, lean, spin) = command(found.model, state), state
        return v, u, spin, 12 * math.sin(lean - 0.1 / 3) - 1.2 * math.cos(lean) * u

    path = solve_ivp(field, (0, 30), (-1.9, 1, 0, 0), rtol=1e-9, atol=1e-12).y
    assert np.abs(path[0]).max() < 2
    assert abs(path[1, -1]) < 1e-8  # it does not creep


@pytest.mark.long
def test_heading_is_free_and_the_brake_turns_with_it(tmp_path):
    found = designed(tmp_path, HOVERCRAFT)
    assert found.free == ("x", "y", "heading")
    ahead = command(found.model, (0, 0, 0, 0.5, 0))
    assert ahead[0] < 0
    assert command(found.model, (0, 0, math.pi / 2, 0, 0.5)) == pytest.approx(ahead, abs=1e-12)


@pytest.mark.long
def test_resting_state_and_command_follow_the_free_state(tmp_path):
    found = designed(tmp_path, TANKS)
    for low in (0.12, 0.45):
        top = low * (0.08 / 0.06) ** 2
        assert command(found.model, (top, low)) == pytest.approx(0.02 * math.sqrt(top), rel=1e-9)
        assert is_safe(found.model, (top, low)).all()


@pytest.mark.long
def test_weak_motor_bounds_where_the_machine_may_rest(tmp_path):
    model, most = designed(tmp_path, WEAK_LEVER).model, math.asin(0.4)
    assert is_safe(model, (0.99 * most, 0), (1.01 * most, 0)).tolist() == [True, False]


@pytest.mark.long
def test_machine_may_rest_exactly_on_a_limit(tmp_path):
    assert is_safe(designed(tmp_path, CAR).model, (99.9, 0), (0, 15), (90, 15)).tolist() == [
        1,
        1,
        0,
    ]


@pytest.mark.long
def test_obstacle_at_the_origin_is_designed_around(tmp_path):
    limits = {"x": (-4, 4), "post": "x^2 >= 1", "u": (-2, 2)}
    found = designed(tmp_path, bare({"x": "v", "v": "u"}, limits), at=[0, 0])
    assert 1 < abs(found.state[0]) < 4
    states = np.array([(-1.01, 0), (1.01, 0), (0.9, 0), (1.01, -0.2)])
    assert in_backup_set(backups_of(found.model), states).tolist() == [1, 1, 0, 0]


@pytest.mark.long
def test_bounds_and_slow_actuators_are_heeded(tmp_path):
    more = "uncertainty: {disturbance: {v: 0.3}}\nactuators: {u: {slew: 8, lag: 0.02}}\n"
    model = designed(tmp_path, SLIDE + more).model
    run = simulate(model, signal="push", duration=3, seed=1)
    assert run.safe
    assert "recovering" not in run.counts
    assert run.trajectory.states[:, 0].max() > 0.7


@pytest.mark.long
def test_set_that_check_faults_is_made_more_cautious_or_dropped(tmp_path, monkeypatch):
    true_set = finishing.backup_set

    def too_bold(share):
        def planted(*args, **options):
            found = true_set(*args, **options)
            found.leans.update({j: share * lean for j, lean in found.leans.items()})
            return found

        return planted

    monkeypatch.setattr(finishing, "backup_set", too_bold(0.7))
    model = designed(tmp_path, SLIDE).model
    (system,), states = backups_of(model), np.random.default_rng(0).uniform(-1, 1, (4000, 2))
    states = states[in_backup_set([system], states)]
    for _ in range(300):
        states = states + 0.01 * np.column_stack((states[:, 1], system.commands(states)))
    assert 0.99 < np.abs(states[:, 0]).max() <= 1
    monkeypatch.setattr(finishing, "backup_set", too_bold(0.01))
    assert designed(tmp_path, SLIDE).free == ()  # only a backup that pins x has no such face


BOX = {"a": (-1, 1), "b": (-1, 1), "u": (-1, 1)}


@pytest.mark.parametrize(
    ("text", "at", "message"),
    [
        (bare({"a": "1", "b": "u"}, BOX), None, "no equilibrium .* a keeps changing"),
        (SLIDE, [0, 1.5], "no equilibrium near .* x keeps changing"),
        (bare({"a": "2 * a", "b": "u"}, BOX), None, "not stabilisable .* of a, which grows at 2"),
        (bare({"a": "b", "b": "-a", "c": "u"}, BOX), None, "not stabilisable .* not die out"),
        (bare({"a": "b", "b": "u - 3"}, BOX), None, r"u_max leaves no room.*\(u = 3\).* by 2"),
        (bare({"a": "b", "b": "u - 1"}, BOX), None, "u_max leaves no room.* exactly on it"),
        (SLIDE, [1.5, 0], "x_max leaves no room"),
        (
            bare({"a": "u"}, {"a": (-1, 1), "u": (-1, 1)}, "uncertainty: {disturbance: {a: 2}}"),
            None,
            "u_m.. leaves no room.*uncertainty.disturbance",
        ),
    ],
    ids=range(8),
)
def test_refusal_says_why(tmp_path, text, at, message):
    with pytest.raises(NoBackup, match=message):
        designed(tmp_path, text, at=at)


@pytest.mark.parametrize(
    "text",
    [
        "a - (b - 2)",
        "a / (b * a + 1) / 3",
        "-(a + b)^2",
        "(-a)^3 * -b",
        "2^a - sqrt(b)",
        "1 / a^2.5",
    ],
)
def test_expression_is_spelled_so_that_it_reads_back(tmp_path, text):
    def read(written):
        file = bare({"a": "u", "b": written}, BOX, starting(0, 0))
        return load_text(file, tmp_path / "m.yaml", require_backup=False)

    rate = read(text).dynamics[1]
    spelled = spelled_parts(rate)[rate.element_hash()].text
    found = read(spelled).derivative(np.array([0.7, 0.3]), np.zeros(1))[1]
    expected = eval(text.replace("^", "**"), {"a": 0.7, "b": 0.3, "sqrt": math.sqrt})
    assert found == pytest.approx(expected, rel=1e-12)
