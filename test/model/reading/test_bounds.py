"""What `uncertainty` and `actuators` mean in a model that is written as equations."""

import math

import casadi as ca
import numpy as np
import pytest

from backup_cbf_ros.analysis.draw import Draw
from backup_cbf_ros.kernels.kernel import Formula

PARAMETERS = "{phi_max: 1.75, K: 0.7, X2: 0.2}"


def uncertain(model_file, rate, ranges, parameters="m: 2, c: 0.1", overrides=None):
    edits = {
        PARAMETERS: f"{PARAMETERS[:-1]}, {parameters}}}",
        "  gravity: sin(angle)\n": f"  gravity: sin(angle)\n  pull: {rate}\n",
        "rate: gravity + torque": "rate: pull",
        "": f"uncertainty: {{parameters: {ranges}}}\n",
    }
    return model_file.load(edits, overrides)


def machine(model, **constants):
    return Draw(model, constants, np.zeros(2), np.zeros(2), None)


def test_bounds_are_read_by_name_and_follow_the_parameters(model_file):
    text = (
        "uncertainty: {disturbance: {rate: K / 10}, noise: {rate: 0.005, angle: 1e-3}}\n"
        "actuators: {torque: {slew: 100 * X2, lag: 0.01}}\n"
    )
    bounds = model_file.load({"": text}, {"K": 2}).uncertainty
    assert (bounds.disturbance.tolist(), bounds.noise.tolist()) == ([0, 0.2], [0.001, 0.005])
    assert (bounds.actuators.slew.tolist(), bounds.actuators.lag.tolist()) == ([20], [0.01])


@pytest.mark.parametrize(
    "text", ["uncertainty:", "uncertainty: {noise: {rate: 0}}", "actuators: {torque: {lag: 0}}"]
)
def test_bounds_of_nothing_leave_the_model_exact(model_file, text):
    assert model_file.load({"": text}).uncertainty is None


@pytest.mark.parametrize(("overrides", "inertia"), [(None, 3 * 3), ({"J": 5}, 5)])
def test_a_derived_parameter_follows_an_uncertain_one_unless_overridden(
    model_file, overrides, inertia
):
    model = uncertain(model_file, "(m + torque) / J", "{m: [1, 3]}", "m: 2, J: 3 * m", overrides)
    rates = machine(model, m=3).derivative([0, 0], [1], np.zeros(2))
    assert rates[1] == pytest.approx(4 / inertia)


def test_a_range_may_follow_its_own_parameter_through_an_override(model_file):
    model = uncertain(model_file, "torque / m", "{m: [m / 2, 2 * m]}", overrides={"m": 10})
    machines = model.uncertainty.machines
    assert (machines.low.tolist(), machines.high.tolist()) == ([5], [20])


@pytest.mark.parametrize(
    ("rate", "ranges", "true"),
    [
        ("(gravity + torque - c * rate) / m", "{m: [1, 3], c: [0, 0.3]}", None),
        # This one peaks between the ends of its range.
        ("sin(angle + c) + torque", "{c: [0.1, 0.4]}", lambda a, r, u, c: math.sin(a + c) + u),
    ],
)
def test_the_errors_bound_every_machine_and_are_reached(model_file, rate, ranges, true):
    true = true or (lambda a, r, u, m, c: (math.sin(a) + u - c * r) / m)
    model = uncertain(model_file, rate, ranges)
    bounds, random, shares = model.uncertainty, np.random.default_rng(0), []
    most = ca.sum2(ca.fabs(ca.horzcat(*bounds.errors.values())))
    formula = Formula([model.x, model.u], ca.vertcat(bounds.expected[1], most[1]))
    for point in random.uniform([-1.75, -1, -1.1], [1.75, 1, 1.2], (2000, 3)):
        expected, error = formula(point[:2], point[2:])
        values = random.uniform(bounds.machines.low, bounds.machines.high)
        shares.append(abs(true(*point, *values) - expected) / error)
    assert 0.85 < max(shares) <= 1


@pytest.mark.parametrize(
    ("rate", "ranges"),
    [
        ("torque / m", "{m: [0, 3]}"),
        ("torque / m", "{m: [-1, 3]}"),
        ("torque + log(m)", "{m: [-0.001, 3]}"),
        ("torque + sin(m * pi)", "{m: [1, 3]}"),
    ],
)
def test_a_range_whose_ends_do_not_bound_the_dynamics_is_refused(model_file, rate, ranges):
    with pytest.raises(ValueError, match=r"uncertainty\.parameters\.m: the derivative of rate"):
        uncertain(model_file, rate, ranges)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("noise: {rate: 1}", "under 'uncertainty:'"),
        ("uncertainty: {noise: 0.1}", "under its state's name"),
        ("uncertainty: {noise: {angel: 1}}", "Did you mean 'angle'?"),
        ("uncertainty: {noise: {rate: -1}}", "0 or more"),
        ("uncertainty: {noise: {rate: ±1}}", "no sign"),
        ("uncertainty: {disturbance: {rate: [-1, 1]}}", "no sign"),
        ("uncertainty: {K: [0, 1]}", "'parameters: {K: [LOW, HIGH]}'"),
        ("uncertainty: {parameters: {K: [1, 2]}}", "leaves out the model's own value"),
        ("uncertainty: {actuators: {torque: {lag: 1}}}", "beside 'uncertainty:'"),
        ("actuators: {slew: 3}", "{INPUT: {slew: NUMBER}}"),
        ("actuators: {torque: 3}", "{slew: 20, lag: 0.01}"),
        ("actuators: {torque: {slew: 0}}", "above 0"),
        ("actuators: {torque: {delay: 0.1}}", "a parameter of the node"),
    ],
)
def test_a_mistake_is_placed_and_says_what_to_write(model_file, text, advice):
    error = model_file.error({"": text})
    assert error.line == 21
    assert advice in error.problem
