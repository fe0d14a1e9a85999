"""What `check` and the figures show of a scene. The arm is one rod, so distances are by hand."""

import numpy as np
import pytest
from scenes import MASS, TABLE, link, load, robot, rod
from typer.testing import CliRunner

from backup_cbf_ros.analysis.plots import draw_runs
from backup_cbf_ros.analysis.trajectory import Slews, Trajectory
from backup_cbf_ros.cli.main import app
from backup_cbf_ros.cli.output import show_limits

pytestmark = pytest.mark.usefixtures("interpreted")

SWEEPER = robot(link("arm", "base", MASS + rod(0.5), "0 0 0.03"))
BALLS = {
    "ball": {"center": [0, 0.3, 0.03], "radius": 0.01},
    "moon": {"center": [0, 0, 9], "radius": 1},
}
WORKSPACE = TABLE | {"clearance": 0.02, "obstacles": BALLS}


def run_through(model, angles):
    states, commands = np.c_[angles, 0 * angles], np.zeros((len(angles), 1))
    margins = np.array([model.margins(state, commands[0]) for state in states])
    return Trajectory(np.arange(len(angles)), states, commands, margins)


def test_check_lists_shapes_and_pairs_and_draws_them(tmp_path):
    load(tmp_path, SWEEPER, WORKSPACE)
    line = ["check", str(tmp_path / "r.yaml"), "--no-advice", "--plot", str(tmp_path / "a.svg")]
    result = CliRunner().invoke(app, line, catch_exceptions=False)
    said = " ".join(result.output.split())
    assert result.exit_code == 0
    assert "arm 2.0 50.0" in said
    assert "(no joint changes their distance): arm: table" in said
    assert "(never within the clearance): arm: moon" in said
    assert "start: arm to ball: 27.0 cm." in said
    assert "nearest: arm to ball: 27.0 cm" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_the_figure_of_a_run_marks_the_nearest_pair_where_it_was_nearest(tmp_path):
    model = load(tmp_path, SWEEPER, WORKSPACE)
    figure = draw_runs(model, [("projection", run_through(model, np.array([0, np.pi / 3, 0.5])))])
    *_, oblique, above = figure.subfigs[0].axes
    assert oblique.get_title() == "nearest: arm to ball: 12.0 cm"
    towards = np.array([np.sin(np.pi / 3), -np.cos(np.pi / 3)])  # from the ball to the rod
    expected = np.outer([0.13, 0.01], towards) + np.array([0, 0.3])
    assert above.lines[-1].get_xydata() == pytest.approx(expected)
    assert {text.get_text() for text in above.texts} == {"table", "ball"}


def test_the_table_of_limits_keeps_every_broken_clearance_and_drops_wide_ones(tmp_path, capsys):
    near = {f"near{k}": {"center": [0.15 + k / 20, 0, 0.03], "radius": 0.01} for k in range(7)}
    model = load(tmp_path, SWEEPER, {"obstacles": near | BALLS})
    show_limits(model, run_through(model, np.zeros(1)), Slews(np.zeros(1), np.full(1, np.inf)))
    said = capsys.readouterr().out
    assert said.count("BROKEN") == 7
    assert "arm_ball" not in said
    assert "are not shown: 1." in said
