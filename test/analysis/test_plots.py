import numpy as np
import pytest
from simulated_machines import cart, plain_model, upper_limit

from backup_cbf_ros.analysis.plant import Plant
from backup_cbf_ros.analysis.plots import draw_runs, save
from backup_cbf_ros.analysis.trajectory import Trajectory
from backup_cbf_ros.model import load_model


def coast(model, start, command=None):
    return Trajectory.from_samples(Plant(model, start, command=command).advance(0.2))


def test_each_quantity_is_drawn_in_its_own_units_with_its_limits_in_view():
    model = load_model("pendulum")
    run = coast(model, [0.1, 0.3], [0.5])
    plane, *panels = draw_runs(model, [("projection", run)]).axes
    assert (plane.get_xlabel(), plane.get_ylabel()) == ("angle", "rate")
    assert [panel.get_ylabel() for panel in panels] == ["angle", "torque", "power"]
    power, *bounds = panels[2].lines
    assert power.get_ydata() == pytest.approx(0.5 * run.states[:, 1])
    assert sorted(line.get_ydata()[0] for line in bounds) == [-0.7, 0.2]
    assert panels[2].get_ylim()[0] < -0.7


def test_starts_differ_in_colour_and_methods_in_line_style():
    model = plain_model(cart)
    runs = [(m, coast(model, [x, 1])) for x in (0, 0.5) for m in ("projection", "cbf")]
    lines = draw_runs(model, runs).axes[1].lines[:4]
    assert [line.get_linestyle() for line in lines] == ["-", ":", "-", ":"]
    colours = [line.get_color() for line in lines]
    assert colours[0] == colours[1] != colours[2] == colours[3]


def test_dozens_of_limits_share_a_panel_per_topic_and_a_position_meets_its_own_velocity():
    limits = [upper_limit(f"x{i}", 1.0, "position" if i < 12 else "velocity") for i in range(24)]
    model = plain_model(
        lambda x, u: [*x[12:], *np.zeros(12)], lambda x, u: 1 - x, states=24, limits=limits
    )
    run = coast(model, np.linspace(0, 0.5, 24))
    plane, *panels = draw_runs(model, [("projection", run)]).axes
    assert (plane.get_xlabel(), plane.get_ylabel()) == ("x0", "x12")
    assert [p.get_ylabel() for p in panels] == ["least position margin", "least velocity margin"]
    assert panels[1].lines[0].get_ydata() == pytest.approx(0.5)


def test_a_lone_state_is_drawn_against_time():
    model = plain_model(lambda x, u: -x, states=1)
    plane = draw_runs(model, [("projection", coast(model, [0.5]))]).axes[0]
    assert (plane.get_xlabel(), plane.get_ylabel()) == ("time (s)", "x0")


@pytest.mark.parametrize(
    ("name", "magic"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_the_suffix_picks_the_format(tmp_path, name, magic):
    model = plain_model(cart)
    figure = draw_runs(model, [("projection", coast(model, [0.9, 1]))], title=r"$\oops$")
    save(figure, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(magic)
