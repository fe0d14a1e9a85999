"""The slice that `sets` picks by itself shows the sets."""

import pytest
from planted_flaws import flow, loaded

from backup_cbf_ros.analysis.sets import measure_sets

STILL = {"a": "0", "b": "0", "c": "0"}


def test_slice_does_not_graze_the_tip_of_a_set(tmp_path):
    """A pyramid, whose slice at c is a square of side c."""
    faces = ["0 <= a <= c", "0 <= b <= c", "c <= 2"]
    sets = measure_sets(loaded(tmp_path, flow(STILL, faces, {"c": "c <= 3"})), subsets=[])
    side = sets.plane.through[2]
    assert side >= 1
    assert sets.slice_sizes["backup set"].value == pytest.approx(side**2, rel=0.02)


def test_plane_leaves_out_a_state_that_is_held_or_that_bounds_nothing(tmp_path):
    """The set is a slanted tube, so the slice must also follow what is held."""
    faces = ["b^2 + c^2 <= 1", "-0.1 <= e - 5 * d <= 0.1", "-1 <= d <= 1"]
    dynamics = dict.fromkeys("adbce", "0")
    model = loaded(tmp_path, flow(dynamics, faces, {"c": "c <= 3"}, region={"a": [0, 1]}))
    sets = measure_sets(model, subsets=[], at={"d": 0.6})
    assert [model.states[k] for k in sets.plane.indices] == ["b", "c"]
    assert sets.slice_sizes["backup set"].value == pytest.approx(3.14, rel=0.02)
