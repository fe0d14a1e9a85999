"""A steady desired command gives a steady command, and a steep backup cuts no safe one."""

import pytest
from steady_push import push, reversing

from backup_cbf_ros import SafetyFilter

# The current settles within a tick or two, and acts on the limit only through its square.
HEATER = """
states: [current, warmth]
inputs: [volts]
dynamics: {current: 3500 * (3 * volts - current), warmth: 0.015 * current^2 - 1.2}
constraints: {current: -20 <= current <= 20, warmth: warmth <= 100, volts: -24 <= volts <= 24}
backup:
  controller: {volts: 0}
  set: [-1 <= current <= 1, warmth <= 100]
  horizon: 0.002
  points: 20
gains: {constraints: 2000, backup_set: 2000}
region: {warmth: [0, 100]}
"""
# The room that is left has a sharp crest in `lean`, which one tick's command can cross.
CREST = """
states: [x, lean]
inputs: [forward, sideways]
dynamics: {x: forward, lean: 300 * sideways}
constraints:
  x: -1 <= x <= 1
  lean: -9 <= lean <= 9
  forward: -1 <= forward <= 1
  sideways: -1 <= sideways <= 1
backup:
  controller: {forward: 0, sideways: -lean / 300}
  set: [x + 0.1 * sqrt(lean^2 + 1e-4) <= 1, x >= -1, -2 <= lean <= 2]
  horizon: 1.6
  points: 10
gains: {constraints: 15, backup_set: 15}
"""
# A stiff backup controller, whose own effort falls well behind its rate during a hold.
BALANCE = """
states: [x, v, tilt, spin]
inputs: [volts]
dynamics: {x: v, v: 0.5 * volts - 2 * tilt, tilt: spin, spin: 24 * sin(tilt) - 1.6 * volts}
constraints: {x: -3 <= x <= 3, tilt: -0.5 <= tilt <= 0.5, volts: -20 <= volts <= 20}
backup:
  controller: {volts: 45 * x + 45 * v + 150 * tilt + 38 * spin}
  set: x^2 + v^2 + tilt^2 + spin^2 <= 0.01
  horizon: 3
  points: 60
gains: {constraints: 10, backup_set: 10}
"""
SLIDE = """
states: [x, v]
inputs: [force]
definitions: {{friction: {friction}}}
dynamics: {{x: v, v: force - friction}}
constraints: {{x: -1 <= x <= 1, v: -1 <= v <= 1, force: -5 <= force <= 5}}
backup:
  controller: {{force: friction - 4 * v}}
  set: [-1 <= x <= 1, -1 <= x + v / 4 <= 1, -0.05 <= v <= 0.05]
  horizon: 1
  points: 20
gains: {{constraints: 20, backup_set: 20}}
"""
# The backup brakes as hard as it may, so it is always on the edge of the limit on the force.
CART = """
states: [v]
inputs: [force]
dynamics: {v: force / 1000}
constraints: {v: -1 <= v <= 30, force: -5000 <= force <= 5000}
backup:
  controller: {force: -4900 * tanh(v)}
  set: -0.5 <= v <= 0.5
  horizon: 8
  points: 40
gains: {constraints: 5, backup_set: 5}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setenv("BACKUP_CBF_NATIVE", "0")  # compiling would take longer than these runs

    def load(text, rate):
        (tmp_path / "model.yaml").write_text(f"format: 1\n{text}")
        return SafetyFilter.from_file(tmp_path / "model.yaml", period=1 / rate)

    return load


@pytest.mark.parametrize(
    ("text", "rate", "start", "desired"),
    [
        (HEATER, 5000, [0, 99.99], [-24]),
        (CREST, 200, [0.8, 0.1], [1, 0]),
        (BALANCE, 200, [0, 0, 0, 0], [0.5]),
    ],
    ids=["heater", "crest", "balance"],
)
def test_a_steady_push_against_a_limit_does_not_chatter(load, text, rate, start, desired):
    safety = load(text, rate)
    results, least = push(safety, start, desired, 300)
    assert sum(result.status == "filtered" for result in results) > 100
    assert {result.status for result in results} <= {"passed", "filtered"}
    assert reversing(safety, results) <= 0.02
    assert least >= -1e-6


@pytest.mark.long
@pytest.mark.parametrize(
    "friction",
    ["2 * tanh(v / 0.001)", "1.27 * atan(v / 0.001)", "2 * v / sqrt(v^2 + 1e-6)"],
)
def test_a_slide_breaks_away_from_friction_untouched_and_still_stops_in_time(load, friction):
    results, least = push(load(SLIDE.format(friction=friction), 200), [0, 0], [3], 400)
    assert {result.status for result in results[:60]} == {"passed"}
    assert -1e-6 <= least <= 0.05


@pytest.mark.long
def test_a_backup_that_saturates_does_not_hold_back_a_lawful_command(load):
    results, least = push(load(CART, 50), [0], [4000], 450)
    assert {result.status for result in results[:350]} == {"passed"}
    assert -1e-6 <= least <= 0.05
