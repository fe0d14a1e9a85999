import re
from pathlib import Path

import pytest
from bare_models import SLIDE
from typer.testing import CliRunner

from backup_cbf_ros import SafetyFilter, load_model
from backup_cbf_ros.cli.main import app

TYPED = "# A slide\nparameters: {end: 1}  # m\n" + SLIDE.replace("-1 <= x <= 1", "-end <= x <= end")


@pytest.fixture(autouse=True)
def beside_a_model(tmp_path, monkeypatch, interpreted):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "slide.yaml").write_text(TYPED)


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_output_is_the_input_with_a_sound_backup_and_the_overrides(tmp_path):
    result = run("design slide.yaml --output out.yaml --at 0.5,0.1 --set end=2 --rate 50")
    assert result.exit_code == 0, result.output
    assert "cannot rest within its limits at (x = 0.5, v = 0.1)" in result.output
    assert "around (x = 0.5, v = 0)" in result.output
    kept = TYPED.replace("end: 1", "end: 2").replace("rate: 100", "rate: 50")
    assert (tmp_path / "out.yaml").read_text().startswith(kept)
    assert run("check out.yaml --no-advice").exit_code == 0


def test_backup_and_file_are_replaced_only_on_request(tmp_path):
    (path := tmp_path / "slide.yaml").write_text(old := TYPED + "backup: broken  # mine\n")
    assert "--replace" in run("design slide.yaml -o slide.yaml --force").output
    assert "--force" in run("design slide.yaml -o slide.yaml --replace").output
    assert path.read_text() == old
    assert run("design slide.yaml -o slide.yaml --replace --force").exit_code == 0
    assert "# mine" in path.read_text()
    assert len(load_model(path).backups) == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("arm", "a robot needs no design"),
        ("pendulum", "has a backup already"),
        ("slide.yaml --at 0", "one number for each of x,v"),
        ("slide.yaml --at 3,0", "x_max leaves no room"),
        ("slide.yaml --set edn=2", "Did you mean 'end'?"),
        ("slide.yaml --rate 0", "above 0 Hz"),
        ("slide.yaml --delay -1", "0 or more seconds"),
    ],
)
def test_refusal_exits_2_and_writes_nothing(tmp_path, line, message):
    result = run(f"design {line} --output out.yaml")
    assert (result.exit_code, [path.name for path in tmp_path.iterdir()]) == (2, ["slide.yaml"])
    assert message in result.output


@pytest.mark.parametrize("command", ["check", "sets", "simulate", "bench"])
def test_other_commands_point_to_design(command):
    result = run(f"{command} slide.yaml")
    assert result.exit_code == 2
    assert "backup-cbf design slide.yaml --output" in result.output


def test_filter_points_to_design():
    with pytest.raises(ValueError, match="backup-cbf design"):
        SafetyFilter.from_file("slide.yaml")
    with pytest.raises(ValueError, match="backup-cbf design"):
        SafetyFilter(load_model("slide.yaml", require_backup=False))


def test_backup_that_the_manual_shows_is_sound(tmp_path):
    page = (Path(__file__).parents[2] / "docs/design.md").read_text(encoding="utf-8")
    (tmp_path / "lever.yaml").write_text("".join(re.findall(r"```yaml\n(.*?)```", page, re.S)))
    assert run("check lever.yaml --no-advice").exit_code == 0
