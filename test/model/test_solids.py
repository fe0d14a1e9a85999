"""Distances, against a dense search along the segment."""

import casadi as ca
import numpy as np
import pytest

from backup_cbf_ros.model.solids import Solid, nearest_shares

START, END, HALF = (ca.SX.sym(name, 3) for name in ("start", "end", "half"))
DISTANCE = ca.Function(
    "distance", [START, END, HALF], [Solid.box([0, 0, 0], 2 * HALF).distance(START, END)]
)
SHARES = ca.Function(
    "shares", [START, END, HALF], [ca.vertcat(*nearest_shares(START, END, HALF, (-0.3, 0.3)))]
)


def searched(start, end, half):
    points = np.linspace(start, end, 20001)
    return np.linalg.norm(points - np.clip(points, -half, half), axis=1).min()


@pytest.mark.parametrize("grid", [None, 0.5], ids=["anywhere", "parallel and touching"])
def test_a_segment_is_as_far_from_a_box_a_segment_or_a_point_as_a_search_finds(grid):
    random = np.random.default_rng(0)
    for _ in range(300):
        start, end, half = random.uniform(-1.5, 1.5, (3, 3))
        half = np.abs(half) / 2 * (random.random(3) < 0.6)
        if grid:
            start, end, half = (np.round(each / grid) * grid for each in (start, end, half))
        found = max(float(DISTANCE(start, end, half)), 0)
        assert searched(start, end, half) - 2e-4 <= found <= searched(start, end, half) + 1e-12


def test_the_tilted_shares_are_the_ends_of_a_parallel_stretch():
    shares = SHARES([0.05, 0, -1], [0.05, 0, 1], [0, 0, 0.5]).full().ravel()
    assert shares[1:] == pytest.approx([0.25, 0.75], abs=0.01)
    assert 0.25 <= shares[0] <= 0.75


@pytest.mark.parametrize("height", [0.3, -0.2])
def test_a_plane_has_a_sign_and_any_direction(height):
    normal = np.array([1.0, -2.0, -2.0]) / 3
    point = ca.SX(np.array([1, 2, 3]) + height * normal + [2, 1, 0])
    assert float(Solid.plane([1, 2, 3], 3 * normal).distance(point, point)) == pytest.approx(height)


def test_a_slanted_capsule_is_its_radius_nearer_than_its_axis():
    found = Solid.capsule([0, 0, 0], [1, 1, 0], 0.1).distance(
        ca.SX([1, 0, 0.5]), ca.SX([0, 1, 0.5])
    )
    assert float(found) == pytest.approx(0.4)
