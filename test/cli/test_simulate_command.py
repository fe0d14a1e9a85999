import csv
import subprocess
import sys

import pytest
from simulated_machines import write_lift
from typer.testing import CliRunner

from backup_cbf_ros.cli.main import app


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def row(output, limit):
    return next(line.split() for line in output.splitlines() if line.split()[:1] == [limit])


def test_negative_starts_are_read_in_both_spellings_and_every_run_is_written(tmp_path):
    result = run(
        "simulate pendulum --start -1.7,1.9 --start=-0.5,-0.3 --duration 0.1 --rate 100 "
        "--csv runs.csv --plot runs.png"
    )
    assert result.exit_code == 0
    assert "10 ticks in 0.1 s: 10 passed" in result.output
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert [r["run"] for r in rows] == ["1"] * 10 + ["2"] * 10
    assert (rows[0]["state.angle"], rows[10]["state.rate"]) == ("-1.7", "-0.3")
    last = rows[-1]
    power = float(last["state.rate"]) * float(last["command.torque"])
    assert float(last["margin.power_max"]) == pytest.approx(0.2 - power)
    assert (last["desired.torque"], last["status"]) == ("0.0", "filtered")
    assert (tmp_path / "runs.png").read_bytes().startswith(b"\x89PNG")


def test_the_summary_says_which_limits_changed_the_command_and_how_often(interpreted):
    result = run("simulate pendulum --start 0,0 --signal push --duration 0.002 --rate 1000")
    assert "Limiting, as a share of the ticks: torque_max 100%\n" in result.output
    assert "Limiting" not in run("simulate pendulum --start 0,0 --duration 0.1").output


def test_a_broken_limit_is_named_and_exits_1():
    result = run("simulate pendulum --continuous --start -0.5,0 --signal push --duration 0.5")
    assert result.exit_code == 1
    assert row(result.output, "power_max")[-1] == "BROKEN"
    assert row(result.output, "angle_max")[-1] == "kept"


def test_a_start_outside_the_safe_set_is_pointed_out():
    result = run("simulate pendulum --start 1.9,0 --duration 0.05")
    assert result.exit_code == 1
    assert "outside the safe set" in result.output


def test_set_changes_the_model(tmp_path, interpreted):
    write_lift(tmp_path)
    result = run("simulate lift.yaml --set top=1.5")
    assert result.exit_code == 0
    _, _, bound, worst, *_ = row(result.output, "height_max")
    assert bound == "1.5"
    assert 1.45 < float(worst) <= 1.5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate nowhere.yaml", "nowhere.yaml"),
        ("simulate pendulum --start 1", "each of angle,rate"),
        ("simulate pendulum --start 1,x", "'x' is not a finite number"),
        ("simulate pendulum --start nan,0", "'nan' is not a finite number"),
        ("simulate pendulum --set K", "NAME=VALUE"),
        ("simulate pendulum --set KK=1", "KK"),
        ("simulate pendulum --signal shove", "shove"),
        ("simulate pendulum --method projection --method magic", "magic"),
        ("simulate pendulum --solver magic", "magic"),
        ("simulate pendulum --rate 0", "rate"),
        ("simulate pendulum --delay -1", "delay"),
        ("simulate pendulum --plane angle,speed", "angle, rate"),
        ("simulate pendulum --plot a.jpg", ".png"),
        ("simulate pendulum --csv a.csv --plot missing/a.png", "cannot write missing/a.png"),
        ("simulate pendulum --csv .", "cannot write ."),
        ("simulate pendulum --csv a.png --plot a.png", "both name"),
        ("demo nowhere.yaml", "nowhere.yaml"),
        ("demo pendulum --model pendulum_paper", "one model"),
    ],
)
def test_a_mistake_exits_2_before_any_run_and_leaves_no_file(tmp_path, line, message):
    result = run(line)
    assert result.exit_code == 2
    assert result.output.lstrip().startswith("error: ")  # an old Rich leaves a blank line
    assert message in result.output
    assert not list(tmp_path.iterdir())


def test_a_refused_run_leaves_an_earlier_output_as_it_was(tmp_path):
    (tmp_path / "a.csv").write_text("precious")
    assert run("simulate pendulum --csv a.csv --rate 0").exit_code == 2
    assert (tmp_path / "a.csv").read_text() == "precious"


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "backup_cbf_ros.cli", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "simulate" in result.stdout
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "casadi", "matplotlib", "rclpy"}


def test_without_ros_the_demo_says_what_to_install():
    hide = "import sys; sys.modules['rclpy'] = None; import backup_cbf_ros.cli.__main__"
    result = subprocess.run([sys.executable, "-c", hide, "demo"], capture_output=True, text=True)
    assert result.returncode == 2
    assert "cannot find rclpy" in result.stderr
    assert "[ros]" in result.stderr
    assert "Traceback" not in result.stderr


def test_methods_are_compared_from_the_same_start_and_any_broken_limit_exits_1(tmp_path):
    result = run(
        "simulate pendulum_paper --method projection --method cbf --rate 100 --duration 4 "
        "--csv runs.csv"
    )
    assert result.exit_code == 1
    projection, cbf = result.output.split("\n\n")
    assert "Every limit was kept" in projection
    assert "infeasible" in cbf
    assert "BROKEN" in cbf
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert [r["method"] for r in rows] == ["projection"] * 400 + ["cbf"] * 400
