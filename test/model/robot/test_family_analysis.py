"""`check`, `sets` and the figures cover each of a robot's brakes."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgba

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.analysis.backups import backups_of
from backup_cbf_ros.analysis.check import check
from backup_cbf_ros.analysis.plane_sets import SAFE_COLOUR
from backup_cbf_ros.analysis.plots import draw_runs
from backup_cbf_ros.analysis.search.flows import in_invariant_set
from backup_cbf_ros.analysis.search.level_sets import extent_of
from backup_cbf_ros.analysis.set_plots import draw_sets
from backup_cbf_ros.analysis.sets import measure_sets
from backup_cbf_ros.analysis.simulate import simulate
from backup_cbf_ros.model import load_model

# The joint's inertia is 0.5, within 2 rad and 3 rad/s.
LEVEL = {"gravity": "[0, 0, 0]"}
POWER = {"power": "{min: -2, max: 10}"}


def one_by_one(model):
    """The members as backups of their own, so that each gets a full search."""
    return replace(model, family=None, backups=model.every_backup)


def test_a_limit_that_only_the_firmest_brake_breaks_is_a_flaw_told_once(robot):
    body = robot.joint("a", limit={"effort": 6})
    model = robot.load(body, backup="{speed: 0.7}", **LEVEL)
    assert check(replace(model, family=None), advice=False).sound
    flaws = check(model, advice=False).flaws
    assert sorted((flaw.backup, flaw.subject) for flaw in flaws) == [
        (0, "a_effort_max"),
        (0, "a_effort_min"),
    ]
    braking = max(model.family.gains) * 0.5 * 0.7 * 3
    assert [flaw.value for flaw in flaws] == pytest.approx([6 - braking] * 2, rel=0.11)
    speed = flaws[0].hint.rpartition(" ")[2].removesuffix(".")
    assert check(robot.load(body, backup=f"{{speed: {speed}}}", **LEVEL), advice=False).sound


@pytest.mark.long
@pytest.mark.parametrize("speed", [0.01, 0.1])
def test_a_full_search_of_each_eased_brake_finds_no_more(robot, speed):
    model = robot.load(robot.joint("a"), backup=f"{{speed: {speed}}}", **POWER)
    quick, full = (check(each, advice=False).flaws for each in (model, one_by_one(model)))
    assert {flaw.subject for flaw in quick} == {flaw.subject for flaw in full}
    assert bool(quick) == (speed == 0.1)


def test_the_analysed_safe_set_is_the_filters(robot):
    model = robot.load(robot.joint("a") + robot.joint("b", "a_link"), gravity="[0, 0, -1]", **POWER)
    states = np.random.default_rng(0).uniform(-1, 1, (400, 4)) * [2.1, 2.1, 1.5, 1.5]
    systems, safety = backups_of(model), SafetyFilter(model)
    inside = in_invariant_set(systems, states)
    assert inside.tolist() == [safety.contains(state) for state in states]
    assert 1.2 * in_invariant_set(systems[:1], states).sum() < inside.sum() < 300


def test_sizes_and_figures_are_those_of_the_union(robot):
    model = robot.load(robot.joint("a"), **LEVEL, **POWER)
    safety, sets = SafetyFilter(model), measure_sets(model, subsets=[])
    grid = np.mgrid[-1.95:2:0.1, -2.95:3:0.1].reshape(2, -1).T
    area = 0.01 * sum(map(safety.contains, grid))
    assert sets.sizes["safe set"].value == pytest.approx(area, rel=0.02)
    alone = measure_sets(replace(model, family=None), subsets=[])
    assert alone.sizes["safe set"].value < 0.9 * area

    run = simulate(model, signal="push", duration=2, rate=50)
    around = 0.12 * np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
    for axes in (draw_sets(sets).axes[1], draw_runs(model, [("run", run.trajectory)]).axes[0]):
        (line,) = (
            each
            for each in axes.collections
            if [*map(tuple, each.get_edgecolor())] == [to_rgba(SAFE_COLOUR)]
        )
        points = np.concatenate([path.vertices for path in line.get_paths()])[::4]
        on_edge = [len(set(map(safety.contains, point + around))) == 2 for point in points]
        assert len(on_edge) > 10
        assert np.mean(on_edge) > 0.95


def test_the_box_around_a_set_of_many_states_reaches_each_side(robot):
    model = robot.load("".join(robot.joint(name) for name in "abcdefg"))
    seeds = np.random.default_rng(0).uniform(-1, 1, (64, 14)) * ([1] * 7 + [0.02] * 7)
    box = extent_of(model, lambda states: (np.abs(states) <= 1).all(axis=1), seeds, 2048).box
    assert box.widths == pytest.approx(2, rel=0.06)


def test_a_dip_is_known_by_its_gain(robot):
    robot.load(robot.joint("a", limit={"lower": -6, "upper": 6}), power="{min: -20, max: 20}")
    dips = [each for each in check(load_model(robot.folder / "r.yaml")).advice if each.time]
    assert dips
    for dip in dips:
        assert dip.backup == 0
        assert "brakes at the gain" in dip.message
        assert "one gain only" in dip.hint
