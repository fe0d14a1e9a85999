import math
import re

import pytest
from by_hand import in_paper_set
from planted_flaws import flow, written
from typer.testing import CliRunner

from backup_cbf_ros import bundled
from backup_cbf_ros.cli.main import app

DISC = flow({"x": "-x", "y": "-y"}, "x^2 + y^2 <= r^2", {"c": "x <= 2"}, parameters={"r": 1})


@pytest.fixture(autouse=True)
def beside_a_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(tmp_path, DISC)


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_the_state_that_is_printed_for_the_paper_comes_to_rest_past_the_limit():
    result = run("check pendulum_paper --no-advice")
    assert result.exit_code == 1
    angle, rate = map(
        float, re.search(r"From \(angle = (.*?), rate = (.*?)\)", result.output).groups()
    )
    assert math.hypot(angle / 1.75, rate / 0.2) <= 1
    assert abs(angle + rate / 0.7) > 1.76


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in bundled.names() if name != "pendulum_paper"])
def test_every_other_bundled_model_is_sound(name):
    if "\nrobot:" in (bundled.DIRECTORY / f"{name}.yaml").read_text(encoding="utf-8"):
        pytest.importorskip("pinocchio")
    result = run(f"check {name} --no-advice")
    assert result.exit_code == 0, result.output
    assert "a search, not a proof" in result.output


def test_advice_does_not_fail_the_check():
    result = run("check pendulum")
    assert result.exit_code == 0
    assert "between two flow points" in result.output
    assert "The QP has no solution at" in result.output


def test_set_changes_the_verdict():
    assert run("check model.yaml --no-advice").exit_code == 0
    result = run("check model.yaml --no-advice --set r=2.01")
    assert result.exit_code == 1
    assert "reaches outside c" in result.output


def test_sets_prints_sizes_and_draws(tmp_path):
    result = run("sets model.yaml --set r=0.5 --subset u --plot sets.svg")
    assert result.exit_code == 0
    sizes = dict(re.findall(r"^ (\w.*?)  +([\d.]+|unbounded)", result.output, re.MULTILINE))
    assert float(sizes["backup set"]) == pytest.approx(math.pi / 4, rel=0.01)
    assert float(sizes["invariant set for u"]) == pytest.approx(math.pi / 4 * math.e**4, rel=0.01)
    assert sizes["projected constraint set"] == "unbounded"
    assert (tmp_path / "sets.svg").read_bytes().startswith(b"<?xml")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check nothing.yaml", "neither a file nor a bundled model"),
        ("check pendulum --set K", "NAME=VALUE"),
        ("sets pendulum --subset angle,speed", "names out of angle"),
        ("sets pendulum --at angle=1", "cannot hold 'angle'"),
        ("sets planar_drone --at y=nan", "not a finite number"),
        ("sets pendulum --plane angle", "two different states"),
        ("sets pendulum --plot sets.jpg", ".png"),
        ("sets empty/model.yaml", "no state was found"),
    ],
)
def test_bad_input_exits_2(tmp_path, line, message):
    (tmp_path / "empty").mkdir()
    written(tmp_path / "empty", flow({"x": "-x"}, "x^2 <= -1"))
    result = run(line)
    assert result.exit_code == 2
    assert message in result.output
    assert not list(tmp_path.glob("sets.*"))


def test_the_second_start_of_the_simulation_figure_tells_the_methods_apart(interpreted):
    assert in_paper_set(-1.7, 1.9)
    assert in_paper_set(1.7, -1.8)
    result = run(
        "simulate pendulum_paper --start 1.7,-1.8 --method projection --method cbf --duration 2.5"
    )
    projection, cbf = result.output.split("\n\n")
    assert "Every limit was kept" in projection
    assert "infeasible" in cbf
    assert re.findall(r"(\w+) .*BROKEN", cbf) == ["torque_max", "power_min"]
