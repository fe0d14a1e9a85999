"""The search for a function's lowest point along a path gives a bound, however short it is."""

import functools

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline

from backup_cbf_ros.barriers.narrow.along_flow import ROUNDS
from backup_cbf_ros.barriers.narrow.lowest import Lowest, Path

TIMES = np.array([0, 0.5, 2, 3])
KNOTS = st.lists(st.integers(-300, 300).map(lambda n: n / 100), min_size=4, max_size=4)


def height(x):
    return np.sin(3 * x) / 4 - 2 * np.exp(-(((x - 0.4321) / 0.002) ** 2))


@functools.cache
def bound(rounds):
    x, positions, rates = ca.SX.sym("x"), ca.MX.sym("positions", 1, 4), ca.MX.sym("rates", 1, 4)
    function = ca.sin(3 * x) / 4 - 2 * ca.exp(-(((x - 0.4321) / 0.002) ** 2))
    lowest = Lowest(x, function, Path(TIMES, positions, rates, ca.MX.ones(1, 4)))
    return ca.Function("bound", [positions, rates], [lowest.search(rounds).bound])


@settings(max_examples=40)
@given(KNOTS, KNOTS)
def test_it_is_a_bound_at_once_and_tight_in_the_end(positions, rates):
    visited = CubicHermiteSpline(TIMES, positions, rates)(np.linspace(0, 3, 6001))
    least = height(np.linspace(visited.min(), visited.max(), 200_001)).min()
    first, early, last = (float(bound(each)(positions, rates)) for each in ((1,), (6,), ROUNDS))
    assert max(first, early, last) <= least + 1e-12
    assert last == pytest.approx(least, abs=1e-3)
