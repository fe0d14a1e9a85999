"""`check` over live ranges, and the other commands at a file's values."""

import csv

import pytest
import yaml
from bare_models import SLIDE
from live_models import pendulum
from typer.testing import CliRunner

from backup_cbf_ros import bundled, load_model
from backup_cbf_ros.analysis.check import check
from backup_cbf_ros.analysis.findings import Kind
from backup_cbf_ros.cli.main import app

pytestmark = pytest.mark.usefixtures("interpreted")


def run(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    return result.exit_code, " ".join(result.output.split())


@pytest.mark.long
def test_a_flaw_at_one_end_of_a_range_is_found_and_named(tmp_path):
    # Holding the pendulum level takes 1, and braking in its backup set 0.07 more.
    assert check(load_model(pendulum(tmp_path, {"top": [1.1, 1.5]})), advice=False).sound
    path = pendulum(tmp_path, {"top": [1.0, 1.5]})
    (flaw,) = check(load_model(path), advice=False).flaws
    assert (flaw.kind, flaw.subject) == (Kind.OUTSIDE_CONSTRAINT, "torque_max")
    assert flaw.live == {"top": 1.0}
    assert flaw.value == pytest.approx(-0.07, abs=1e-3)
    assert len(flaw.state) == 2
    assert "top = 1." in flaw.message


def test_an_obstacle_that_crosses_the_backup_set_between_the_trials_is_found(tmp_path):
    path = pendulum(tmp_path, {"spot": [-20, 10]}, parameters={"spot": 10})
    model = yaml.safe_load(path.read_text())
    model["constraints"]["spot"] = "(angle - spot)^2 >= 0.01"
    path.write_text(yaml.safe_dump(model, sort_keys=False))
    (flaw,) = check(load_model(path), advice=False).flaws
    assert flaw.subject == "spot"
    assert abs(flaw.live["spot"] - flaw.state[0]) < 0.1


@pytest.mark.long
@pytest.mark.parametrize("name", ["arm", "geared_arm"])
def test_a_payload_that_the_arm_cannot_hold_is_found(tmp_path, name):
    model = yaml.safe_load((bundled.DIRECTORY / f"{name}.yaml").read_text("utf-8"))
    model["robot"]["urdf"] = str(bundled.DIRECTORY / "arm.urdf")
    model["robot"]["payload"] = {"link": "hand", "mass": "mass"}
    for most, is_sound in ((0.5, True), (6, False)):
        top = {"parameters": {"mass": 0}, "live": {"mass": [0, most]}}
        (path := tmp_path / "arm.yaml").write_text(yaml.safe_dump(model | top))
        report = check(load_model(path), advice=False)
        assert report.sound == is_sound
    assert all(flaw.live["mass"] > 0.5 for flaw in report.flaws)
    assert "cannot hold this pose" in report.flaws[0].hint


def test_a_simulation_runs_at_the_values_that_are_set(tmp_path):
    path, table = pendulum(tmp_path, {"phi_max": [0.6, 1.75]}), tmp_path / "run.csv"
    options = [
        "--signal",
        "push",
        "--duration",
        "4",
        "--rate",
        "50",
        "--set",
        "phi_max=0.7",
        "--csv",
    ]
    assert run("simulate", path, *options, table)[0] == 0
    angles = [float(row["state.angle"]) for row in csv.DictReader(table.read_text().splitlines())]
    assert 0.55 < max(angles) <= 0.7
    assert run("replay", path, table, "--set", "phi_max=0.7")[0] == 0
    status, text = run("simulate", path, "--set", "phi_max=2")
    assert status == 2
    assert "phi_max = 2" in text


@pytest.mark.long
def test_design_says_that_it_covers_only_the_present_values(tmp_path):
    top = "parameters: {end: 1}\nlive: {end: [0.5, 1]}\n"
    (path := tmp_path / "slide.yaml").write_text(top + SLIDE.replace("x <= 1", "x <= end"))
    status, text = run("design", path, "--output", tmp_path / "out.yaml")
    assert status == 0
    assert "only for the present values of the live parameters" in text
    assert load_model(tmp_path / "out.yaml").changing.general.live.names == ("end",)
