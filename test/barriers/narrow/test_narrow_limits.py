"""Limits with a feature far narrower than the gaps between flow points, on an exact plant."""

import numpy as np
import pytest
from filters import FailingSolver
from trolley import PERIOD, dent, drive, trolley, value

from backup_cbf_ros import SafetyFilter, load_model

SHAPES = {
    "dent of 0.5 m": dent(0.5),
    "dent of 1 mm": dent(0.001),
    "tanh edges": "64 - 31.5 * (tanh((x - 7) / 0.005) - tanh((x - 7.1) / 0.005)) - v**2",
    "quotient": "64 - 63 / (1 + 1e4 * (x - 7)**2) - v**2",
    "kink": "1 + 900 * sqrt((x - 7)**2) - v**2",
    "periodic": "64 - 63 * sin(x / 4 - 0.18)**2000 - v**2",
    "on the input": "17 - 16.5 * exp(-((x - 7) / 0.02)**2) - u**2",
    "on power": "33 - 32.5 * exp(-((x - 7) / 0.02)**2) + u * v",
}
POND = """format: 1
states: [east, north, ve, vn]
inputs: [ae, an]
dynamics: {east: ve, north: vn, ve: ae, vn: an}
constraints:
  east: -60 <= east <= 60
  north: -60 <= north <= 60
  wake: ve^2 + vn^2 <= 64 - 63 * exp(-((east - 20)^2 + (north - 9)^2) / 0.3^2)
  ae: -4 <= ae <= 4
  an: -4 <= an <= 4
backup:
  controller: {ae: -ve / 2, an: -vn / 2}
  set: [-60 <= east + 2 * ve <= 60, -60 <= north + 2 * vn <= 60, ve^2 + vn^2 <= 0.01,
        -60 <= east <= 60, -60 <= north <= 60]
  horizon: 10
  points: 21
"""


def test_a_boat_that_swerves_into_a_slow_spot_keeps_its_limit(tmp_path):
    (path := tmp_path / "pond.yaml").write_text(POND)
    safety = SafetyFilter(load_model(path), period=PERIOD)
    place, speed = np.array([6.0, 10.5]), np.array([7.5, 0.0])
    times, least = np.linspace(0, PERIOD, 201)[:, None], np.inf
    for _ in range(150):
        desired = np.clip([7.5 - speed[0], 6 * (9 - place[1]) - 4 * speed[1]], -4, 4)
        result = safety.step([*place, *speed], desired)
        assert result.status in ("passed", "filtered")
        places = place + speed * times + result.u * times**2 / 2
        speeds = speed + result.u * times
        allowed = 64 - 63 * np.exp(-((places - [20, 9]) ** 2).sum(axis=1) / 0.09)
        least = min(least, (allowed - (speeds**2).sum(axis=1)).min())
        place, speed = places[-1], speeds[-1]
    assert -1e-6 <= least < 1
    assert place[0] > 20


@pytest.mark.long
@pytest.mark.parametrize("margin", SHAPES.values(), ids=SHAPES)
def test_a_trolley_gets_through_a_zone_and_keeps_its_limit(tmp_path, margin):
    safety = SafetyFilter(trolley(tmp_path, margin), period=PERIOD)
    least, results, (x, _) = drive(safety, margin, (4, 1), 130)
    assert least >= -1e-6
    assert x > 7.2
    assert "recovering" not in [result.status for result in results]


def test_so_it_does_with_several_backups(tmp_path):
    safety = SafetyFilter(trolley(tmp_path, dent(0.01), gains=(0.25, 0.5)), period=PERIOD)
    least, _, (x, _) = drive(safety, dent(0.01), (4, 1), 130)
    assert least >= -1e-6
    assert x > 7.2


@pytest.mark.parametrize("margin", ["0.5 - exp(-((x - 7) / 0.002)**2)", "(x - 7)**2 - 0.002**2"])
def test_a_thin_wall_is_not_jumped(tmp_path, margin):
    """The backup set goes on behind it, so nothing else holds the trolley back."""
    safety = SafetyFilter(trolley(tmp_path, margin), period=PERIOD)
    least, _, (x, _) = drive(safety, margin, (4, 1), 150)
    assert least >= -1e-6
    assert 5 < x < 7
    assert not any(safety.contains([start, 5]) for start in np.linspace(0, 6, 20))


@pytest.mark.parametrize("name", ["dent of 1 mm", "tanh edges", "on the input", "on power"])
def test_the_edge_of_the_safe_set_is_tight_and_safe_with_no_solver(tmp_path, name):
    model, margin = trolley(tmp_path, SHAPES[name]), SHAPES[name]
    safety = SafetyFilter(model, period=PERIOD, solver=FailingSolver())
    decay = np.exp(-np.linspace(0, 3, 300_000))
    for x in (5.0, 6.31):
        inside, outside = 0.0, 7.0
        for _ in range(20):
            v = (inside + outside) / 2
            inside, outside = (v, outside) if safety.contains([x, v]) else (inside, v)
        speeds = np.array([[inside], [1.02 * inside]]) * decay
        places = x + 2 * (speeds[:, :1] - speeds)
        kept, broken = value(margin, places, speeds, -speeds / 2).min(axis=1)
        assert broken < 0 <= kept
        safety.reset()
        assert drive(safety, margin, (x, inside), 50)[0] >= -1e-6


def test_a_zone_in_the_middle_of_the_rail_does_not_hide_the_speed_outside_it(tmp_path):
    """States that are spread from the middle are all slow, and beside them its edges are wide."""
    margin = "64 - 63.99 * (tanh((x + 0.2) / 0.3) - tanh((x - 0.2) / 0.3)) / 1.1656 - v**2"
    safety = SafetyFilter(trolley(tmp_path, margin), period=PERIOD)
    assert safety.contains([-13, 6])
    assert not any(safety.contains([x, 7]) for x in np.linspace(-10, -2, 40))


def test_a_feature_within_one_hold_is_seen_by_a_limit_that_the_backup_never_breaks(tmp_path):
    """Braking keeps this limit, so only the check of the hold stands in the throttle's way."""
    margin = "5 - 4 * exp(-((x - 7) / 0.001)**2) - u"
    safety = SafetyFilter(trolley(tmp_path, margin), period=PERIOD)
    least, results, (x, _) = drive(safety, margin, (6.5, 6), 10)
    assert least >= -1e-6
    assert x > 7.2
    assert results[0].status == results[-1].status == "passed"
