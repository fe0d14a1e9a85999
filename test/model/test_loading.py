"""What a sound file gives."""

import math
import os
import pickle
import re
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from backup_cbf_ros import bundled
from backup_cbf_ros.model import Gains, Limit, ModelError, Scenario, load_model

STATE, COMMAND = np.array([0.4, -0.3]), np.array([0.9])
POWER = "power: -0.7 <= rate * torque <= 0.2"
SET = "set: (angle / phi_max)**2 + (rate / X2)**2 <= 1"


def at_state(model, expression):
    return ca.Function("f", [model.x], [expression])(STATE).elements()


def test_paper_pendulum_has_the_papers_equations():
    model = load_model("pendulum_paper")
    (backup,) = model.backups
    assert model.name == "pendulum_paper"
    assert (model.states, model.inputs) == (("angle", "rate"), ("torque",))
    assert model.derivative(STATE, COMMAND) == pytest.approx([-0.3, math.sin(0.4) + 0.9])
    assert model.margins(STATE, COMMAND) == pytest.approx([2.15, 1.35, 2.0, 0.3, 0.43, 0.47])
    assert at_state(model, backup.controller) == pytest.approx([0.21 - math.sin(0.4)])
    assert at_state(model, backup.faces) == pytest.approx([1 - (0.4 / 1.75) ** 2 - 2.25])
    assert at_state(model, model.barriers["angle"]) == pytest.approx([1.75**2 - 0.16])
    assert (backup.horizon, backup.points, model.gains) == (8, 100, Gains(15, 1, (0.7, 15)))
    assert (model.input_limits.lower, model.input_limits.upper) == ([-1.1], [1.2])
    assert model.limits[1:5] == (
        Limit("angle_max", "angle", "angle_max", 1.75, True, True, False, True),
        Limit("torque_min", "torque", "torque_min", -1.1, False, False, True, True),
        Limit("torque_max", "torque", "torque_max", 1.2, True, False, True, True),
        Limit("power_min", "power", "power_min", -0.7, False, True, True, True),
    )


@pytest.mark.parametrize("name", bundled.names())
def test_bundled_model_loads_by_name(name):
    if "arm" in name:
        pytest.importorskip("pinocchio")
    assert load_model(name).name == name


def test_example_in_the_reference_loads(model_file):
    page = (Path(__file__).parents[2] / "docs" / "model-file.md").read_text(encoding="utf-8")
    model = model_file.load(re.search("```yaml\n(.*?)```", page, re.DOTALL)[1])
    assert model.margins(STATE, COMMAND) == pytest.approx([2.15, 1.35, 2.0, 0.3, 0.43, 0.47])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rate <= 2", [("c", "c", 2, True, 2.3)]),
        ("2 > rate", [("c", "c", 2, True, 2.3)]),
        ("rate >= -2", [("c", "c", -2, False, 1.7)]),
        ("rate <= angle", [("c", "c", 0, False, 0.7)]),
        ("2 >= rate >= -1", [("c_min", "c", -1, False, 0.7), ("c_max", "c", 2, True, 2.3)]),
        (
            "-1 <= rate <= angle",
            [("c_min", "c", -1, False, 0.7), ("c_max", "c_max", 0, False, 0.7)],
        ),
        (
            "rate < 1 < torque",
            [("c_min", "c_min", 1, True, 1.3), ("c_max", "c_max", 1, False, -0.1)],
        ),
    ],
)
def test_limit_bounds_its_quantity_by_the_constant_side(model_file, text, expected):
    model = model_file.load({POWER: f"c: {text}"})
    found = [(c.name, c.quantity, c.bound, c.is_upper) for c in model.limits[4:]]
    assert found == [row[:4] for row in expected]
    assert model.margins(STATE, COMMAND)[4:] == pytest.approx([row[4] for row in expected])


@pytest.mark.parametrize(("resistance", "affine"), [(0.1, False), (0, True)])
def test_constraint_is_affine_only_without_its_square_term(model_file, resistance, affine):
    edits = {"X2: 0.2": "X2: 0.2, R: 1", POWER: "battery: rate * torque + R * torque^2 <= 1"}
    assert model_file.load(edits, {"R": resistance}).limits[-1].affine is affine


def test_inputs_may_have_curved_limits_or_none(model_file):
    curved = model_file.load({"-1.1 <= torque <= 1.2": "torque^2 <= 4"}).input_limits
    assert (curved.contains([1.99]), curved.contains([2.01])) == (True, False)
    assert model_file.load({"  torque: -1.1 <= torque <= 1.2\n": ""}).input_limits.contains([1e9])


@pytest.mark.parametrize(
    ("name", "topic"),
    [
        ("φ", "phi"),
        ("Δθ₁", "Deltatheta1"),
        ("λ", "lambda"),
        ("θ̇", "theta_dot"),
        ("ẍ_1", "x_ddot_1"),
        ("größe", "grosse"),
        ("_two__bars_", "two_bars"),
    ],
)
def test_topic_is_the_name_in_ascii(model_file, name, topic):
    model = model_file.load({"power:": f"{name}:"})
    assert [limit.topic for limit in model.limits[4:]] == [f"{topic}_min", f"{topic}_max"]


def test_order_of_the_dynamics_does_not_matter(model_file):
    model = model_file.load({"  angle: rate\n": "", "+ torque\n": "+ torque\n  angle: rate\n"})
    assert model.derivative(STATE, COMMAND) == pytest.approx([-0.3, math.sin(0.4) + 0.9])


def test_several_backups_share_keys_through_an_alias(model_file):
    head, _, _ = model_file.text().partition("backup:")
    model = model_file.load(
        head + "backup:\n"
        "  - &soft\n"
        "    controller: {torque: -rate}\n"
        "    set: [1 ≥ rate ≥ −2, atan2(angle, 1) <= 1]\n"
        "    horizon: 2\n"
        "  - {<<: *soft, controller: {torque: -3 * rate}, points: 7}\n"
    )
    soft, hard = model.backups
    assert soft.face_texts == ("rate >= −2", "1 >= rate", "atan2(angle, 1) <= 1")
    assert at_state(model, hard.faces) == pytest.approx([1.7, 1.3, 1 - math.atan(0.4)])
    assert at_state(model, ca.vertcat(soft.controller, hard.controller)) == pytest.approx(
        [0.3, 0.9]
    )
    assert (soft.points, hard.points, hard.horizon) == (50, 7, 2)


def test_optional_sections_have_defaults_when_absent_or_empty(model_file):
    gains = "gains: {constraints: 15, backup_set: 1}\n"
    for rest in ("", "gains:\nregion: {}\nscenario: ~\nbarriers:\n"):
        model = model_file.load({gains: rest})
        assert (model.gains, model.scenario) == (Gains(10, 1), Scenario(None, 10, "zero", 200))
        assert (model.region, model.barriers) == ({}, {})


def test_override_reaches_every_number_that_uses_it(model_file):
    edits = {
        "X2: 0.2": "X2: K / 4",
        "8.0": "4 / K",
        "points: 100": "points: 0.6 / 0.1 * K",
        "constraints: 15": "constraints: 3 * K, barriers: K",
        "": "region: {rate: [-K, X2]}\nbarriers: {v: -K <= rate <= 1}\n"
        "scenario: {start: [K, 0], duration: K^2, signal: pump, rate: 50 * K}\n",
    }
    model = model_file.load(edits, {"K": np.int64(2)})
    assert model.parameters == {"phi_max": 1.75, "K": 2, "X2": 0.5}
    assert (model.backups[0].horizon, model.backups[0].points) == (2, 12)
    assert (model.gains, model.region) == (Gains(6, 1, (2,)), {"rate": (-2, 0.5)})
    assert model.scenario == Scenario((2, 0), 4, "pump", 100)
    assert list(model.barriers) == ["v_min", "v_max"]
    assert at_state(model, model.barriers["v_min"]) == pytest.approx([1.7])


@pytest.mark.parametrize("value", [math.nan, math.inf, 10**5000, "0.9", True, None], ids=type)
def test_override_must_be_a_finite_number(model_file, value):
    error = model_file.error(parameters={"K": value})
    assert (error.line, error.key) == (2, "parameters.K")
    assert "Give a finite number" in str(error)


def test_override_of_an_unknown_parameter_suggests_the_nearest(model_file):
    assert "Did you mean 'phi_max'?" in str(model_file.error(parameters={"phimax": 1}))


@pytest.mark.parametrize("source", ["pendulm", "Pendulum", "nowhere/pendulum.yaml"])
def test_unknown_source_suggests_the_nearest_bundled_name(source):
    with pytest.raises(ModelError, match=r"neither a file nor .* Did you mean 'pendulum'\?"):
        load_model(source)


@pytest.mark.parametrize("source", ["", "a\0b", "x" * 5000], ids=["empty", "null", "long"])
def test_impossible_path_is_a_model_error(source):
    with pytest.raises(ModelError, match="neither a file nor a bundled model"):
        load_model(source)


def test_directory_or_pipe_is_refused_and_hides_no_bundled_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("pendulum")
    os.mkfifo("pipe")
    assert load_model("pendulum").states == ("angle", "rate")
    with pytest.raises(ModelError, match="is a directory"):
        load_model("./pendulum")
    with pytest.raises(ModelError, match="not a regular file"):
        load_model("pipe")


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """An overlay and an underlay, each with a package `cell` whose pendulum has its own gain."""
    text = (bundled.DIRECTORY / "pendulum_paper.yaml").read_text(encoding="utf-8")
    for prefix, gain in (("overlay", 3), ("underlay", 4)):
        (folder := tmp_path / prefix / "share/cell/config").mkdir(parents=True)
        edited = text.replace("constraints: 15", f"constraints: {gain}")
        (folder / "swing.yaml").write_text(edited, encoding="utf-8")
    prefixes = [str(tmp_path / name) for name in ("empty", "overlay", "underlay")]
    monkeypatch.setenv("AMENT_PREFIX_PATH", os.pathsep.join(prefixes))


@pytest.mark.parametrize("kind", [str, Path])
def test_package_url_gives_the_model_of_the_first_workspace_that_has_it(workspace, kind):
    model = load_model(kind("package://cell/config/swing.yaml"))
    assert (model.name, model.gains.constraints) == ("swing", 3)


@pytest.mark.parametrize(
    ("url", "advice"),
    [
        ("package://cel/config/swing.yaml", "no package 'cel' is installed. Source its workspace"),
        ("package://cell/swing.yaml", "Did you mean 'package://cell/config/swing.yaml'"),
        ("package://cell/x", "has no 'x'. Install it"),
        ("package://cell", "Write package://NAME/PATH"),
        ("package://", "Write package://NAME/PATH"),
        ("package://a\0/b", "no package"),
    ],
)
def test_package_url_that_leads_nowhere_says_which_part_is_wrong(workspace, url, advice):
    with pytest.raises(ModelError, match=advice):
        load_model(url)


def test_error_gives_file_line_key_and_text_even_in_another_process(model_file):
    error = pickle.loads(pickle.dumps(model_file.error({SET: "set: angel <= 1"})))
    assert (error.line, error.key) == (17, "backup.set")
    assert str(error) == (
        f"{model_file.path}, line 17, backup.set: unknown name 'angel'. Did you mean 'angle'?\n"
        "    set: angel <= 1"
    )
