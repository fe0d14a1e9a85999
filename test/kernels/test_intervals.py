"""An interval holds every value that its expression takes in the box."""

import functools

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backup_cbf_ros.kernels.graph import with_magnitudes
from backup_cbf_ros.kernels.intervals import HUGE, Unbounded, enclose

SYMBOLS = ca.SX.sym("s", 2)
A, B = ca.vertsplit(SYMBOLS)
NAMES = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")
UNARY = [
    *(getattr(ca, name) for name in (*NAMES, "fabs", "sign")),
    *(lambda a, power=power: a**power for power in (2, 3, -1, -2, 0.3, -1.5, 101, 102, -101)),
    *(lambda a, factor=factor: factor * a for factor in (-1, 2, -0.5, 7)),
    lambda a: a / -3,
]
BINARY = [ca.plus, ca.minus, ca.times, ca.rdivide, ca.power, ca.atan2]
SIMPLE = [*(each(A) for each in UNARY), *(each(A, B) for each in BINARY)]

EXPRESSIONS = st.recursive(
    st.sampled_from([A, B, A - 0.7, B + 2]),
    lambda inner: (
        st.builds(lambda f, a: f(a), st.sampled_from(UNARY), inner)
        | st.builds(lambda f, a, b: f(a, b), st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=5,
)
ENDS = st.integers(-8000, 8000).map(lambda n: n / 1000) | st.sampled_from([0.0, 1.0, -1.0, 800.0])
RANGES = st.tuples(ENDS, st.sampled_from([0, 1e-3, 0.3, 1, 5])).map(lambda r: (r[0], r[0] + r[1]))
GRID = np.reshape(np.meshgrid(*[np.linspace(0, 1, 15)] * 2), (2, -1))


def compiled(expression):
    """The box's corners ↦ the interval, and the values on a grid over the box."""
    low, high = ca.SX.sym("low", 2), ca.SX.sym("high", 2)
    bounds = ca.Function("bounds", [low, high], list(enclose(SYMBOLS, expression, low, high)))
    values = ca.Function("values", [SYMBOLS], [expression]).map(GRID.shape[1])

    def over(low, high):
        low, high = np.array([low, high], dtype=float)[:, :, None]
        points = np.clip(low + GRID * (high - low), low, high)
        return *map(float, bounds(low, high)), np.array(values(points)).ravel()

    return over


@functools.cache
def simple():
    return list(map(compiled, SIMPLE))


def assert_sound(low, high, _breaks, values):
    assert np.isfinite([low, high]).all()
    values = values[np.abs(values) < HUGE]
    rounding = 1e-9 * (1 + np.abs(values))
    assert (values >= low - rounding).all()
    assert (values <= high + rounding).all()


@settings(max_examples=80)
@given(RANGES, RANGES)
def test_each_operation_is_enclosed(a, b):
    for over in simple():
        *_, breaks, values = found = over(*zip(a, b, strict=True))
        assert_sound(*found)
        assert breaks or not np.isnan(values).any()


@settings(max_examples=200)
@given(EXPRESSIONS, RANGES, RANGES)
def test_any_expression_is_enclosed(expression, a, b):
    assert_sound(*compiled(expression)(*zip(a, b, strict=True)))


def test_each_operation_is_tight_where_it_is_smooth():
    for over in simple():
        low, high, breaks, values = over([0.3, 0.4], [0.6, 0.9])
        assert not breaks
        assert [low, high] == pytest.approx([values.min(), values.max()], rel=1e-9)


@pytest.mark.parametrize("expression", [1 / A, ca.tan(A + 1.5), ca.sign(A), ca.atan2(A, B)])
def test_a_pole_or_a_jump_is_flagged_through_later_operations(expression):
    assert compiled(ca.tanh(expression))([-0.1, -2], [0.2, -1])[2]


def test_an_unknown_operation_is_named():
    with pytest.raises(Unbounded, match="floor"):
        enclose(SYMBOLS, ca.floor(A), SYMBOLS, SYMBOLS)


def test_the_root_of_a_square_gets_a_bounded_slope():
    magnitude = with_magnitudes(SYMBOLS, ca.sqrt((A - B) ** 2 + 1e-100))
    assert compiled(ca.jacobian(magnitude, A))([-1, -1], [1, 1])[:2] == (-1, 1)
    rounded = with_magnitudes(SYMBOLS, ca.sqrt(A**2 + 0.25))
    assert compiled(rounded)([0, 0], [0, 0])[:2] == (0.5, 0.5)
