"""`weights` says what "nearest" means for a model of equations."""

import numpy as np
import pytest
from filters import shared_filter

from backup_cbf_ros import ModelError, SafetyFilter, load_model
from backup_cbf_ros.bundled import DIRECTORY

DRONE = (DIRECTORY / "planar_drone.yaml").read_text(encoding="utf-8")
# The same machine with its second input in thirds: Euclidean there is the weight 9 here.
IN_THIRDS = (
    DRONE.replace("[ax, ay]", "[ax, thirds]")
    .replace("definitions:", "definitions:\n  ay: thirds / 3")
    .replace("    ay: -K * vy", "    thirds: -3 * K * vy")
)


@pytest.fixture
def drone(tmp_path, monkeypatch):
    monkeypatch.setenv("BACKUP_CBF_NATIVE", "0")

    def write(text):
        (tmp_path / "drone.yaml").write_text(text, encoding="utf-8")
        return tmp_path / "drone.yaml"

    return write


@pytest.mark.parametrize(("solver", "period"), [("osqp", None), ("daqp", None), ("osqp", 0.01)])
def test_a_weight_is_a_change_of_units(drone, solver, period):
    weighted, scaled = (
        SafetyFilter.from_file(drone(text), period=period, solver=solver)
        for text in (DRONE + "weights: {ay: 9}\n", IN_THIRDS)
    )
    plain, random, apart = shared_filter("planar_drone"), np.random.default_rng(0), []
    for state in random.uniform(-1, 1, (60, 4)) * [3.5, 3.5, 1.5, 1.5]:
        desired = random.uniform(-7, 7, 2)
        weighted.reset(), scaled.reset()
        result, expected = weighted.step(state, desired), scaled.step(state, desired * [1, 3])
        assert result.status == expected.status
        if result.status == "passed":
            assert result.u.tobytes() == desired.tobytes()
        elif result.status == "filtered":
            assert result.u == pytest.approx(expected.u / [1, 3], abs=1e-5)
            apart.append(np.abs(result.u - plain.step(state, desired).u).max())
    assert len(apart) > 15
    assert max(apart) > 0.5


def test_equal_weights_are_euclidean(drone):
    assert load_model(drone(DRONE + "weights: {ax: 4, ay: 2 * 2}\n")).metric is None


@pytest.mark.parametrize(
    ("weights", "problem"),
    [
        ("{az: 1}", "unknown input 'az'"),
        ("{ax: 0}", "above 0|positive"),
        ("{ax: -1}", "above 0|positive"),
        ("{ax: 1.0e+13}", "may differ by a factor of at most"),
        ("[1, 2]", "expected"),
    ],
)
def test_bad_weights_are_refused(drone, weights, problem):
    with pytest.raises(ModelError, match=problem):
        load_model(drone(f"{DRONE}weights: {weights}\n"))
