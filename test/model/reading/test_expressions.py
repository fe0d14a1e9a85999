"""Expressions mean what they mean on paper."""

import math

import casadi as ca
import numpy as np
import pytest

A, B = 0.3, -1.7

MEANINGS = [
    ("a - b - 1", (A - B) - 1),
    ("a / b / 2", (A / B) / 2),
    ("a / b * 2", (A / B) * 2),
    ("1 + a * b", 1 + (A * B)),
    ("-b**2", -(B * B)),
    ("-b^2 + 1", 1 - B * B),
    ("2 * b^2", 2 * B * B),
    ("2^a^2", 2 ** (A * A)),
    ("2**-a * 3", 3 / 2**A),
    ("a * -b + 1", 1 - A * B),
    ("a - -b", A + B),
    ("+a", A),
    ("(a + b)^3", (A + B) ** 3),
    ("-b²", -(B * B)),
    ("(a + 1)⁻¹²", (A + 1) ** -12),
    ("sin(a)²", math.sin(A) ** 2),
    ("−a × b ÷ 2 – 1", -A * B / 2 - 1),
    ("a·b ⋅ 2", A * B * 2),
    ("a\u00a0+\u202fb\u200b", A + B),
    ("（a＋１）＊２", (A + 1) * 2),
    ("1e-3 + 1E3 + 1e−2 + .5 + 2. + 010", 1012.511),
    ("π / 2 + pi", 1.5 * math.pi),
    ("atan2(a, b)", math.atan2(A, B)),
    ("atan2(1,2)", math.atan(0.5)),
    ("a**0.5", math.sqrt(A)),
    ("0 * a + 2", 2),
    *(
        (f"{name}(a)", getattr(np, name.replace("a", "arc", 1) if name[0] == "a" else name)(A))
        for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
    ),
    ("exp(a) + log(a) + sqrt(a)", np.exp(A) + np.log(A) + np.sqrt(A)),
]


@pytest.mark.parametrize(("text", "expected"), MEANINGS)
def test_expression_has_its_usual_value_on_states_and_on_parameters(model_file, text, expected):
    of_states = {"sin(angle)": "0\n  a: angle\n  b: rate", "gravity + torque": text}
    model = model_file.load(of_states)
    assert model.derivative(np.array([A, B]), np.zeros(1))[1] == pytest.approx(expected, rel=1e-14)
    model = model_file.load({"X2: 0.2": f"X2: 0.2, a: {A}, b: {B}, value: {text}"})
    assert model.parameters["value"] == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("norm", ["sqrt(angle^2 + rate^2)", "(angle^2 + rate^2)^(1/2)"])
def test_norm_has_a_finite_slope_at_zero_and_the_true_one_elsewhere(model_file, norm):
    model = model_file.load({"gravity + torque": norm})
    slope = ca.Function("slope", [model.x], [ca.gradient(model.dynamics[1], model.x)])
    assert slope([0, 0]).elements() == [0, 0]
    assert slope([3, 4]).elements() == pytest.approx([0.6, 0.8], rel=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("abs(rate)", "'abs' is not smooth"),
        ("max(rate, 0)", "'max' is not smooth"),
        ("min(rate, 0)", "'min' is not smooth"),
        ("sign(rate)", "tanh"),
        ("2 * |rate|", "not smooth"),
        ("sine(rate)", "Did you mean 'sin'?"),
        ("ln(rate)", "Did you mean 'log'?"),
        ("np.sin(rate)", "no prefix"),
        ("sin rate", "'sin' is a function"),
        ("sin²(rate)", "sin(a)**2"),
        ("sin(rate, angle)", "wrong number of arguments"),
        ("atan2(rate)", "atan2(y, x)"),
        ("gravty", "unknown name 'gravty'. Did you mean 'gravity'?"),
        ("k * rate", "Did you mean 'K'?"),
        ("K(rate + 1)", "write K * (...)"),
        ("2 rate", "operator is missing in '2 rate'"),
        ("2π", "operator is missing in '2π'"),
        ("1 000", "operator is missing"),
        ("0x10", "operator is missing"),
        ("0,5 * rate", "'0,5' has a decimal comma. Write '0.5'"),
        ("rate / 0,5", "'0,5' has a decimal comma"),
        ("sin(0,5 * rate)", "'0,5' has a decimal comma"),
        ("atan2(0,5, rate)", "'0,5' has a decimal comma"),
        ("1,000", "or '1000' if it separates thousands"),
        ("1.000,5", "no separator for thousands"),
        ("30°", "radians"),
        ("(rate + 1", "'(' is not closed"),
        ("rate + 1)", "closes nothing"),
        ("rate +", "missing at the end"),
        ("rate * / 2", "missing before '/'"),
        ("rate <= 1", "expected an expression, but found an inequality"),
        ("rate# speed", "space before a comment"),
        ("__import__('os')", "has no meaning here"),
        ("rate / (K - K)", "'rate / (K - K)' divides by zero"),
        ("rate / (angle - angle)", "divides by zero"),
        ("9**9**9", "'9**9**9' is too large"),
        ("1e308 * 10", "too large"),
        ("1e999", "'1e999' is too large"),
        ("exp(1000)", "too large"),
        ("inf", "not finite"),
        ("sqrt(-1)", "'sqrt(-1)' has no real value"),
        ("log(0)", "no real value"),
        ("(-8)**(1/3)", "no real value"),
        ("(-2)**rate", "base is not positive"),
    ],
)
def test_bad_expression_is_explained_at_its_line(model_file, text, message):
    error = model_file.error({"gravity + torque": text})
    assert (error.line, error.key) == (9, "dynamics.rate")
    assert message in str(error)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("gravity\n    + 1\n\n    + oops\n    + torque", 12),
        (">  # folded\n    gravity +\n    oops +\n    torque", 11),
        ('"gravity +\n    oops"', 10),
        ("\n    oops +\n    torque", 10),
    ],
)
def test_error_in_a_long_expression_names_the_line_of_the_mistake(model_file, text, line):
    error = model_file.error({"gravity + torque": text})
    assert error.line == line
    assert "oops" in str(error).splitlines()[-1]
