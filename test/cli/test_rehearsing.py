"""The commands, on a model that states bounds."""

import csv

import pytest
from bounded_cart import write_cart
from typer.testing import CliRunner

from backup_cbf_ros.cli.main import app


@pytest.fixture
def run(tmp_path, monkeypatch, interpreted):
    monkeypatch.chdir(tmp_path)
    write_cart(tmp_path)
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False)


def verdict(output, limit):
    return next(line.split()[-1] for line in output.splitlines() if line.split()[:1] == [limit])


@pytest.mark.parametrize(
    ("option", "said"), [("--seed 3", "drawn with seed 3: drag = "), ("--plant exact", "exact")]
)
def test_simulate_names_the_plant_and_writes_what_was_measured(run, tmp_path, option, said):
    result = run(f"simulate cart.yaml --duration 0.2 --csv run.csv {option}")
    assert result.exit_code == 0
    assert f"Plant: {said}" in result.output
    assert "within its bounds" in result.output
    assert verdict(result.output, "force_slew") == "kept"
    rows = list(csv.DictReader((tmp_path / "run.csv").read_text().splitlines()))
    assert {row["measured.v"] == row["state.v"] for row in rows} == {said == "exact"}


def test_a_baseline_is_said_to_ignore_the_bounds_and_fails_by_its_slew(run):
    result = run("simulate cart.yaml --duration 0.02 --method backup")
    assert "takes the model to be exact" in result.output
    assert verdict(result.output, "force_slew") == "BROKEN"
    assert "1 of 6 limits broken" in result.output
    assert result.exit_code == 1


@pytest.mark.parametrize(
    ("option", "said"),
    [("--continuous", "no continuous-time law"), ("--plant worst", "choose drawn or exact")],
)
def test_what_cannot_be_run_is_refused(run, option, said):
    result = run(f"simulate cart.yaml {option}")
    assert (result.exit_code, said in result.output) == (2, True)


def test_bench_times_every_tick(run):
    result = run("bench cart.yaml --ticks 10")
    assert result.exit_code == 0
    assert ["all", "30"] in [line.split()[:2] for line in result.output.splitlines()]
