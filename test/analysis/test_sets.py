import math
from dataclasses import replace
from unittest.mock import Mock

import by_hand
import casadi as ca
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from planted_flaws import carts, flow, loaded

from backup_cbf_ros.analysis import backups
from backup_cbf_ros.analysis.check import check
from backup_cbf_ros.analysis.plane_sets import BACKUP_COLOUR, CLASSICAL_COLOUR, SAFE_COLOUR
from backup_cbf_ros.analysis.plant import Plant
from backup_cbf_ros.analysis.plots import draw_runs
from backup_cbf_ros.analysis.set_plots import draw_sets
from backup_cbf_ros.analysis.sets import measure_sets
from backup_cbf_ros.analysis.trajectory import Trajectory
from backup_cbf_ros.model import load_model
from backup_cbf_ros.model.symbolic import KnownFlow

# From a separate derivation of the paper's pendulum.
PAPER_AREAS = {
    "backup set": 1.10,
    "projected constraint set": 6.10,
    "invariant set for angle": 8.61,
    "invariant set for angle, torque": 8.04,
    "safe set": by_hand.PAPER_AREA,
    "CBF's set": math.inf,
}


def values(sizes):
    return {name: size.value for name, size in sizes.items()}


def legend(figure):
    return [text.get_text() for text in figure.subfigs[1].legends[0].get_texts()]


def outline(axes, colour):
    """The points of the contour lines of one colour."""
    lines = [c for c in axes.collections if [*map(tuple, c.get_edgecolor())] == [to_rgba(colour)]]
    return np.concatenate([path.vertices for line in lines for path in line.get_paths()])


def coast(model, start, method="projection"):
    return method, Trajectory.from_samples(Plant(model, start).advance(0.3))


def assert_is_the_edge_of_the_papers_set(points):
    near = 0.04 * np.array([(1, 1), (1, -1), (-1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
    on_edge = [len({by_hand.in_paper_set(*x) for x in point + near}) == 2 for point in points[::5]]
    assert len(on_edge) > 50
    assert np.mean(on_edge) > 0.98  # a sharp tip can pass between the eight neighbours


def test_the_papers_areas_and_figure(monkeypatch):
    monkeypatch.setattr(backups, "BackupSystem", build := Mock(wraps=backups.BackupSystem))
    sets = measure_sets(load_model("pendulum_paper"))
    assert values(sets.sizes) == pytest.approx(PAPER_AREAS, rel=0.01)
    figure = draw_sets(sets)
    assert build.call_count == 1
    left, right = figure.axes
    assert {*PAPER_AREAS, "backup flows"} <= set(legend(figure))
    assert_is_the_edge_of_the_papers_set(outline(right, SAFE_COLOUR))
    angle, rate = outline(left, BACKUP_COLOUR).T
    assert np.hypot(angle / 1.75, rate / 0.2) == pytest.approx(1, abs=0.01)
    flows = [line.get_xydata() for line in right.lines if len(line.get_xdata()) > 1]
    assert len(flows) >= 6
    assert all(np.ptp(flow[:, 0] + flow[:, 1] / 0.7) < 1e-9 for flow in flows)


def test_volumes_and_slices_in_awkward_units(tmp_path):
    model = loaded(tmp_path, carts(2, scales=(1e-5, 1e4), offsets=(3, 7e7)))
    sets = measure_sets(model, subsets=[], plane=["x1", "w1"], at={"w0": 1.1e5})
    # Each cart has a square less two corners, and limits of |p| <= 1 and |v| <= 1.25.
    assert sets.sizes["backup set"].value == pytest.approx(3.5**2, rel=0.01)
    assert sets.sizes["projected constraint set"].value == pytest.approx(5**2, rel=0.01)
    assert sets.slice_sizes["projected constraint set"].value == pytest.approx(5, rel=0.01)
    assert sets.slice_sizes["backup set"].value == 0  # the first cart is too fast
    assert sets.plane.held(model) == "x0 = 3, w0 = 110000"


def test_an_unbounded_set_has_a_size_only_within_a_region(tmp_path):
    document = flow({"x": "y", "y": "-y"}, "-1 <= y <= 1", region={"x": [-3, 3]})
    sizes = measure_sets(loaded(tmp_path, document)).sizes
    assert sizes["projected constraint set"].value == math.inf
    assert sizes["safe set"].in_region
    assert sizes["safe set"].value == pytest.approx(6 * 2 * math.exp(2), rel=0.01)


def test_several_backups_give_the_union_and_a_subset_drops_limits(tmp_path):
    document = flow({"x": "-x"}, "-1 <= x <= 0.5", {"c": "-2 <= x <= 3"})
    document["backup"] = [document["backup"], {**document["backup"], "set": "-0.5 <= x <= 1"}]
    sets = measure_sets(loaded(tmp_path, document), subsets=[["c_max"]])
    lengths = {"backup set": 2, "projected constraint set": 5, "safe set": 5}
    lengths["invariant set for c_max"] = 3 + math.exp(2)
    assert values(sets.sizes) == pytest.approx(lengths, rel=0.01)
    ends = outline(draw_sets(sets).axes[1], SAFE_COLOUR)[:, 0]
    assert (ends.min(), ends.max()) == pytest.approx((-2, 3), abs=0.01)


def test_runs_are_drawn_over_the_sets_with_the_legend_below():
    model = load_model("pendulum_paper")
    runs = [coast(model, [-1.7, 1.9]), coast(model, [1.7, -1.8], "cbf")]
    figure = draw_runs(model, runs)
    assert_is_the_edge_of_the_papers_set(outline(figure.axes[0], SAFE_COLOUR))
    angle, rate = outline(figure.axes[0], CLASSICAL_COLOUR).T
    curved = np.abs(angle) < 1.7
    assert curved.sum() > 50
    assert (2 * angle * rate - 0.7 * (1.75**2 - angle**2))[curved] == pytest.approx(0, abs=0.01)
    figure.canvas.draw()
    box = figure.subfigs[1].legends[0].get_window_extent()
    assert all(box.y1 < axes.get_window_extent().y0 for axes in figure.axes)
    assert "CBF's set" not in legend(draw_runs(model, runs[:1]))


def test_a_slice_is_drawn_only_behind_runs_that_stay_in_it(tmp_path):
    model = loaded(tmp_path, carts(2))
    staying = draw_runs(model, [coast(model, [0.5, 1, 0.25, 0])])
    assert "safe set" in legend(staying)
    assert staying.axes[0].get_title() == "sets at x1 = 0.25, w1 = 0"
    assert "safe set" not in legend(draw_runs(model, [coast(model, [0.5, 1, 0.25, 0.1])]))


def test_a_flow_that_the_model_supplies_serves_both_analyses():
    model, time = load_model("pendulum_paper"), ca.SX.sym("time")
    (angle, rate), decay = ca.vertsplit(model.x), ca.exp(-0.7 * time)
    braking = KnownFlow(
        time=time,
        state=ca.vertcat(angle + (1 - decay) / 0.7 * rate, decay * rate),
        field=ca.vertcat(rate, -0.7 * rate),
        held_points=None,
    )
    backup = replace(model.backups[0], face_texts=("ellipse",), points=12, flow=braking)
    model = replace(model, backups=(backup,))
    assert [flaw.subject for flaw in check(model, advice=False).flaws] == ["ellipse"]
    sizes = values(measure_sets(model, subsets=[]).sizes)
    assert sizes["projected constraint set"] == pytest.approx(6.10, rel=0.03)
