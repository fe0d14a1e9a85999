"""A cart that is integrated by hand, and whose model file has the wrong figures."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.cli.main import app
from backup_cbf_ros.model import load_model
from backup_cbf_ros.recordings.fit import fit
from backup_cbf_ros.recordings.fit.timeline import Timeline
from backup_cbf_ros.recordings.stretch import RecordingError, Stretch

CART = """\
# A cart on a slope.
format: 1
parameters:
  mass: 2.0    # kg, from the drawing
  drag: 0.5
  slope: 0     # nobody measured it
  pull: 9.81 * mass * slope
  track: 1.0
states: [x, v]
inputs: [force]
dynamics:
  x: v
  v: (force - drag * v - pull) / mass
constraints:
  x: -track <= x <= track
  v: -1.5 <= v <= 1.5
  force: -12 <= force <= 12
backup:
  # Brake.
  controller: {force: pull + drag * v - 2 * mass * v}
  set: [-track <= x <= track, -track <= x + v / 2 <= track, -0.2 <= v <= 0.2]
  horizon: 1.5
  points: 20
gains: {constraints: 15, backup_set: 15}
"""
TRUE = {"mass": 2.7, "drag": 1.1, "slope": -0.02}
PERIOD, LAG, DELAY, NOISE = 0.005, 0.015, 2, np.array([1e-4, 5e-3])


def drive(control, seconds, push=lambda time: 0.0):
    """The recording, and the true states. The noise is even, within NOISE."""
    random, (x, v, force), step = np.random.default_rng(0), (0.0, 0.0, 0.0), PERIOD / 10
    commands, rows, states, kept = [0.0] * DELAY, [], [], np.exp(-step / 2 / LAG)
    for tick in range(round(seconds / PERIOD)):
        measured = np.array([x, v]) + NOISE * random.uniform(-1, 1, 2)
        commands.append(float(control(tick * PERIOD, measured)))
        rows.append([tick * PERIOD, *measured, commands[-1]])
        command, pushed = commands[-1 - DELAY], push(tick * PERIOD)
        for _ in range(10):
            force = command + kept * (force - command)
            a = (force - TRUE["drag"] * v) / TRUE["mass"] - 9.81 * TRUE["slope"] + pushed
            x, v = x + step * (v + step * a / 2), v + step * a
            force = command + kept * (force - command)
            states.append((x, v))
    table = np.array(rows)
    return Stretch("run", table[:, 0], table[:, 1:3], table[:, 0], table[:, 3:]), np.array(states)


def wander(time, state):
    kick = np.random.default_rng(int(time / 0.15)).uniform(-4, 4)
    return 20 * (0.6 * np.sin(1.3 * time) - state[0]) - 6 * state[1] + kick


@pytest.fixture(scope="module")
def recording():
    return drive(wander, 15)[0]


@pytest.fixture
def cart(tmp_path, monkeypatch, interpreted, recording):
    monkeypatch.chdir(tmp_path)
    write_csv("run.csv", recording)
    Path("cart.yaml").write_text(CART)
    return load_model("cart.yaml")


def write_csv(name, run):
    table = np.column_stack((run.times, run.states, run.commands))
    np.savetxt(name, table, delimiter=",", header="time,state.x,state.v,command.force", comments="")


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def values(found):
    return {key[1]: value for key, value in found.changes.items() if key[0] == "parameters"}


def test_the_parameters_that_the_dynamics_use_are_found_and_no_others(cart, recording):
    found = fit(cart, [recording])
    assert values(found) == pytest.approx(TRUE, rel=0.02)
    assert found.changes["actuators", "force", "lag"] == pytest.approx(LAG, abs=2e-3)
    assert found.timed.response.delay == pytest.approx(DELAY * PERIOD, abs=2e-3)
    assert found.after[0] < 0.1 * found.before[0]
    assert ((found.noise.bounds >= NOISE) & (found.noise.bounds <= 3 * NOISE)).all()
    assert list(found.changes["uncertainty", "disturbance"]) == ["v"]


def test_uneven_times_missing_samples_and_a_scrap_change_little(cart, recording):
    kept = np.random.default_rng(1).random(len(recording.times)) > 0.3
    uneven = replace(recording, times=recording.times[kept], states=recording.states[kept])
    scrap = replace(recording, times=recording.times[:9], states=recording.states[:9])
    found = fit(cart, [scrap, uneven])
    assert values(found) == pytest.approx(TRUE, rel=0.03)
    assert "too short to fit were left out: 1" in found.notes[0]


def test_the_bound_covers_a_push_that_the_model_has_no_term_for(cart):
    found = fit(cart, [drive(wander, 15, lambda time: 0.3 * np.sin(4.1 * time))[0]])
    assert 0.3 <= found.changes["uncertainty", "disturbance"]["v"] <= 0.6


def test_the_test_data_is_not_fitted(cart, recording):
    """Commands that are wrong only where the predictions are tested leave the figures alone."""
    held = Timeline([recording], {}, set()).is_held_out
    deep = held & np.roll(held, -20)  # a command acts for a while
    usual = fit(cart, [recording])
    found = fit(cart, [replace(recording, commands=recording.commands + 0.3 * deep[:, None])])
    assert 0.15 < held.mean() < 0.25
    assert values(found) == pytest.approx(values(usual), rel=2e-3)
    assert found.after[1] > 3 * usual.after[1]


def test_parameters_that_stand_in_for_each_other_are_named(cart, recording):
    text = CART.replace("drag * v - pull) /", "drag * wheels * v - pull) /")
    Path("two.yaml").write_text(text.replace("  track:", "  wheels: 2\n  track:"))
    model = load_model("two.yaml")
    found = fit(model, [recording])
    assert values(found)["drag"] * values(found)["wheels"] == pytest.approx(1.1, rel=0.02)
    assert any("'drag' and 'wheels', apart from each other" in each for each in found.untold)
    found = fit(model, [recording], kept=["wheels"])
    assert values(found) == pytest.approx(TRUE | {"drag": 0.55}, rel=0.02)
    assert not any("apart from" in each for each in found.untold)


def test_a_stated_range_grows_to_hold_the_fitted_value(cart, recording):
    Path("range.yaml").write_text(CART + "uncertainty: {parameters: {drag: [0.4, 0.6]}}\n")
    found = fit(load_model("range.yaml"), [recording])
    assert found.changes["uncertainty", "parameters", "drag"] == pytest.approx([0.4, 1.1], rel=0.02)


def test_a_machine_that_answers_the_other_way_is_refused(cart, recording):
    with pytest.raises(RecordingError, match="does not explain the recording"):
        fit(cart, [replace(recording, commands=-recording.commands)])


def test_the_written_file_keeps_its_comments_and_the_true_cart_within_its_limits(cart):
    said = run("fit cart.yaml run.csv --output fitted.yaml")
    assert said.exit_code == 0, said.output
    text = Path("fitted.yaml").read_text()
    assert all(comment in text for comment in re.findall("#.*", CART))
    assert yaml.safe_load(text)["parameters"]["pull"] == "9.81 * mass * slope"
    delay = float(re.search(r"delay:=(\S+)", said.output)[1])
    safety = SafetyFilter.from_file("fitted.yaml", period=PERIOD, delay=delay)
    _, states = drive(lambda time, x: safety.step(x, [30 if time < 3 else -30]).u[0], 6)
    used = np.abs(states).max(axis=0) / [1, 1.5]
    assert 0.85 <= used.min() <= used.max() <= 1


def test_no_file_is_replaced_unasked(cart):
    Path("other.yaml").write_text("mine")
    for name, content in (("other.yaml", "mine"), ("cart.yaml", CART)):
        said = run(f"fit cart.yaml run.csv --output {name}")
        assert (said.exit_code, Path(name).read_text()) == (2, content)
        assert "--force" in said.output
    assert "names the recording" in run("fit cart.yaml run.csv -o run.csv --force").output
    assert run("fit cart.yaml run.csv --output other.yaml --force").exit_code == 0
    assert load_model("other.yaml").parameters["mass"] == pytest.approx(TRUE["mass"], rel=0.02)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("still.csv", "at rest"),
        ("run.csv --keep mas", "Did you mean 'mass'?"),
        ("run.csv --rate 0", "--rate"),
    ],
)
def test_a_refusal_leaves_no_file(cart, recording, options, said):
    noise = NOISE * np.random.default_rng(0).uniform(-1, 1, recording.states.shape)
    write_csv("still.csv", replace(recording, states=0.3 * np.eye(2)[0] + noise))
    result = run(f"fit cart.yaml {options} --output fitted.yaml")
    assert result.exit_code == 2
    assert said in result.output
    assert not Path("fitted.yaml").exists()


def test_bounds_that_leave_no_room_are_said_to(cart):
    Path("weak.yaml").write_text(CART.replace("-12 <= force <= 12", "-0.6 <= force <= 0.6"))
    write_csv("windy.csv", drive(wander, 15, lambda time: 0.3 * np.sin(4.1 * time))[0])
    said = run("fit weak.yaml windy.csv --output fitted.yaml")
    assert said.exit_code == 1
    assert "not ready to run" in said.output


def test_a_model_with_no_backup_is_fitted_and_sent_on_to_design(cart):
    Path("bare.yaml").write_text(CART.partition("backup:")[0])
    said = run("fit bare.yaml run.csv --output fitted.yaml")
    assert said.exit_code == 0
    assert "backup-cbf design fitted.yaml" in said.output
