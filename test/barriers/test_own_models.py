"""Small models that each stress one part of the construction."""

import math

import general_solver
import numpy as np
import pytest
from filters import FailingSolver
from hypothesis import given, settings
from hypothesis import strategies as st
from model_parts import Kernels
from planted_flaws import STIFF
from scipy.optimize import minimize

from backup_cbf_ros import SafetyFilter, load_model
from backup_cbf_ros.analysis.simulate import simulate
from backup_cbf_ros.barriers.flow import IntegratedFlow, LinearFlow
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution import resolve

ONE_STATE = """
format: 1
states: [x]
inputs: [u]
dynamics:
  x: {dynamics}
constraints:
  x: -5 <= x <= 5
  u: -20 <= u <= 20
  {extra}
backup:
  controller:
    u: {controller}
  set: {set}
  horizon: 3
  points: 30
"""

TWO_INPUTS = """
format: 1
states: [a, b]
inputs: [u, w]
dynamics: {{a: u, b: w}}
constraints:
  a: -5 <= a <= 5
  b: -5 <= b <= 5
  {limits}
backup:
  controller: {{u: -0.1 * a, w: -0.1 * b}}
  set: a**2 + b**2 <= 9
  horizon: 10
  points: 20
"""
DIAMOND = "sum: -1 <= u + w <= 1\n  difference: -1.3 <= u - w / 3 <= 0.9"
ELLIPSE = "norm: (u + w)**2 + 25 * w**2 <= 9"

CRUISE = """
format: 1
states: [gap, speed]
inputs: [acceleration]
dynamics: {gap: -speed, speed: acceleration}
constraints:
  gap: gap >= 100
  speed: 0 <= speed <= 5
  acceleration: -6 <= acceleration <= 2
backup:
  controller: {acceleration: -speed}
  set: [gap - speed >= 100, 0 <= speed <= 0.1]
  horizon: 8
  points: 40
scenario: {start: [110, 0]}
"""

# Its current settles in 4 ms, a thirtieth of the time between two flow points.
VOLTAGE_DRIVE = """
format: 1
states: [speed, current]
inputs: [voltage]
dynamics:
  speed: 100 * current - 0.2 * speed
  current: (voltage - current - 0.05 * speed) / 0.004
constraints:
  speed: -300 <= speed <= 300
  current: -8 <= current <= 8
  voltage: -24 <= voltage <= 24
  power: -30 <= voltage * current <= 100
backup:
  controller: {voltage: 0.0475 * speed}
  set: 0.0005 * speed**2 + 0.004 * current**2 <= 1
  horizon: 6
  points: 50
gains: {constraints: 100, backup_set: 20}
"""


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    def build(text):
        path = tmp_path_factory.mktemp("model") / "model.yaml"
        path.write_text(text)
        return load_model(path)

    return build


def one_state(dynamics="u", controller="-x", extra="", backup_set="-1 <= x <= 1"):
    return ONE_STATE.format(dynamics=dynamics, controller=controller, extra=extra, set=backup_set)


@pytest.mark.parametrize(
    ("dynamics", "controller", "kind"),
    [
        ("u", "2 - 3 * x", LinearFlow),
        ("exp(x / 3) + (2 + cos(x)) * u", "(0.5 - x - exp(x / 3)) / (2 + cos(x))", LinearFlow),
        ("u + 1e-6 * x**3", "-x", IntegratedFlow),
        ("u + 0.5 * exp(-30 * (x - 4)**2)", "-x", IntegratedFlow),
        ("u", "-3 * tanh(x)", IntegratedFlow),
    ],
)
def test_either_kind_of_flow_gives_the_general_solvers_answer(
    build, dynamics, controller, kind, interpreted
):
    model = build(one_state(dynamics, controller))
    projection = Projection(model, model.backups[0], model.constraints)
    assert isinstance(resolve(projection, None).flow, kind)
    safety = SafetyFilter(model)
    for x, desired in ((4.2, 19.0), (-4.4, -15.0), (3.9, 25.0)):
        expected = general_solver.command(
            model, [x], np.array([desired]), safety.backup_command([x])
        )
        assert safety.step([x], [desired]).u == pytest.approx(expected, abs=1e-3)


def test_an_integrated_flow_has_its_stated_accuracy(build):
    rows = Kernels(build(one_state("u - x**3", "-x"))).rows([4.9])
    theta = np.linspace(0, 3, 30)
    exact = 1 / np.sqrt((1 + 4.9**-2) * np.exp(2 * theta) - 1)
    assert rows.values[:-2:4] - 5 == pytest.approx(exact, abs=1e-6 * (1 + 4.9))


@pytest.mark.long
@pytest.mark.parametrize("period", [None, 0.01])
@pytest.mark.parametrize(("dynamics", "x"), [("x**2 + u", 3.0), ("sqrt(x + 2) - 1.5 + u", -2.5)])
def test_a_flow_that_blows_up_or_leaves_its_domain_is_outside_the_set(build, dynamics, x, period):
    safety = SafetyFilter(build(one_state(dynamics, "-2 * x")), period=period)
    assert safety.contains([0.1])
    assert not safety.contains([x])
    for desired in (0.0, 1e3, None):
        result = safety.step([x], desired)
        assert result.status == "recovering"
        assert -20 <= result.u[0] <= 20


def test_a_flow_too_stiff_to_integrate_is_refused(build):
    with pytest.raises(ValueError, match="steps to reach an accuracy"):
        SafetyFilter(build(STIFF))


def test_a_period_too_long_for_the_machine_is_refused(build):
    with pytest.raises(ValueError, match="Raise the rate"):
        SafetyFilter(build(one_state("300 * sin(x) + 100 * u", "-3 * sin(x) - x")), period=1.0)


@pytest.mark.parametrize("solver", ["osqp", "daqp"])
@pytest.mark.parametrize("limits", [DIAMOND, ELLIPSE])
def test_slanted_and_curved_input_limits_give_the_nearest_command(
    build, limits, solver, interpreted
):
    model = build(TWO_INPUTS.format(limits=limits))
    safety, state = SafetyFilter(model, solver=solver), np.array([0.1, -0.2])
    for desired in np.random.default_rng(0).normal(size=(25, 2)) * 8:
        inside = {"type": "ineq", "fun": lambda u: model.margins(state, u)}
        expected = minimize(
            lambda u, d=desired: np.sum((u - d) ** 2), [0, 0], constraints=inside, tol=1e-13
        )
        assert safety.step(state, desired).u == pytest.approx(expected.x, abs=1e-5)


@pytest.mark.parametrize("limits", [DIAMOND, ELLIPSE])
def test_slanted_and_curved_input_limits_hold_exactly_whatever_comes(build, limits):
    safety = SafetyFilter(build(TWO_INPUTS.format(limits=limits)), period=0.01)
    number = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-8, 8)

    @settings(max_examples=200)
    @given(st.tuples(number, number), st.none() | st.tuples(number, number))
    def holds(state, desired):
        assert safety.step(state, desired).margin_values[4:].min() >= 0

    holds()


def test_a_limit_that_is_not_convex_gets_a_safe_answer(build, interpreted):
    # It forbids 1 < u < 3, and a tangent at the middle of that gap is flat.
    safety = SafetyFilter(build(one_state(extra="gap: (u - 2)**2 + x**2 / 100 >= 1")))
    for desired in (1.2, 2.0, 2.9):
        result = safety.step([0.0], [desired])
        assert result.status == "filtered"
        assert min(abs(result.u[0] - 1), abs(result.u[0] - 3)) < 1e-2
        assert result.margins["gap"] >= -1e-9


@pytest.mark.long
def test_a_machine_may_rest_on_a_limit_far_from_the_origin(build, interpreted):
    model = build(CRUISE)
    safety = SafetyFilter(model, period=0.01)
    assert safety.step([110, 0], [0.0]).status == "passed"
    assert safety.step([110, 0], [1.0]).status == "passed"
    for signal in ("push", "pull", "bang_bang"):
        run = simulate(model, signal=signal, rate=100, duration=12)
        assert run.trajectory.worst.min() >= -1e-6
        assert set(run.counts) <= {"passed", "filtered"}
        assert signal != "push" or run.trajectory.worst[0] < 0.05


def test_a_mode_much_faster_than_the_flow_points_costs_little_room(build, interpreted):
    run = simulate(build(VOLTAGE_DRIVE), signal="push", rate=1000, duration=0.8)
    assert run.trajectory.worst.min() >= -1e-6
    assert set(run.counts) == {"filtered"}
    assert (run.trajectory.states.max(axis=0) > (290, 7.5)).all()


def test_a_nonlinear_patch_far_from_the_origin_is_found(build):
    text = one_state("u * (1 - 0.9 * exp(-((x - 1502) / 0.2)**2))", "1500 - x")
    model = build(
        text.replace("5 <= x <=", "5 <= x - 1500 <=").replace("1 <= x <=", "1 <= x - 1500 <=")
    )
    projection = Projection(model, model.backups[0], model.constraints)
    assert isinstance(resolve(projection, None).flow, IntegratedFlow)


def test_a_region_does_not_change_the_filter_of_a_bounded_set(build, interpreted):
    text = one_state("u - x**3", "0")
    plain, narrow = (SafetyFilter(build(text + end)) for end in ("", "region: {x: [-0.1, 0.1]}"))
    assert plain.contains([4.5])
    assert narrow.step([4.5], [19]).safe_set == plain.step([4.5], [19]).safe_set


def test_input_limits_in_two_parts_keep_both(build, interpreted):
    text = one_state("u + 1.5", "-1.5 - 0.1 * x", "dead: 1 <= u**2 <= 4", "-4 <= x <= 4")
    safety = SafetyFilter(build(text.replace("  u: -20 <= u <= 20\n", "")), period=0.01)
    assert safety.step([0.0], [-1.5]).status == "passed"
    assert safety.step([0.0], [-0.9]).u == pytest.approx([-1], abs=1e-2)
    assert safety.step([0.0], None).u == pytest.approx([-1.5])


def test_a_command_that_is_safe_but_not_the_nearest_says_so(build, interpreted):
    model = build(one_state(extra="curved: u**2 <= 4 + x**2"))
    result = SafetyFilter(model, solver=FailingSolver()).step([0.0], [3.0])
    assert "not the nearest" in result.reason
    assert result.margins["curved"] >= 0
    assert SafetyFilter(model).step([0.0], [3.0]).reason == ""


def test_inputs_in_tiny_units_are_still_checked(build, interpreted):
    text = one_state("u / 1e10", "-1e10 * x", "mixed: x * u / 1e10 <= 0.1")
    safety = SafetyFilter(build(text.replace("-20 <= u <= 20", "-2e11 <= u <= 2e11")))
    assert safety.step([0.9], [5e10]).u == pytest.approx([1e9 / 0.9])


def test_inputs_need_no_limits(build, caplog, interpreted):
    safety = SafetyFilter(build(one_state().replace("  u: -20 <= u <= 20\n", "")), period=0.01)
    assert safety.step([0.0], [3.0]).status == "passed"
    assert "an input has no limit" in caplog.text
    assert 0 < safety.step([0.0], [1e300]).u[0] < math.inf
