"""Which limits count as narrow, and what a user is told about them."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from trolley import PERIOD, dent, trolley

from backup_cbf_ros import SafetyFilter, bundled, load_model
from backup_cbf_ros.analysis.check import check
from backup_cbf_ros.barriers.narrow.scales import FAR
from backup_cbf_ros.barriers.narrow.speeds import top_speeds
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution.narrowness import (
    narrow_along_flow,
    narrow_over_hold,
    require_bounds,
)
from backup_cbf_ros.model.reading.operations import FUNCTIONS
from backup_cbf_ros.model.timing import Timing

ZONE = 2  # its place among the trolley's limits


def narrow(model):
    """Along the flow of any backup, and within a hold."""
    every = [Projection(model, backup, model.kept) for backup in model.backups]
    along = {j for each in every for j in narrow_along_flow(each, each.times).limits}
    return along, set(narrow_over_hold(every, Timing(PERIOD)))


def warnings(caplog):
    return " ".join(r.getMessage() for r in caplog.records if r.levelname == "WARNING")


@pytest.mark.parametrize(
    "name", ["pendulum", "pendulum_wide", "dc_motor", "gantry_crane", "planar_drone"]
)
def test_the_bundled_models_pay_nothing(name):
    assert narrow(load_model(bundled.DIRECTORY / f"{name}.yaml")) == (set(), set())


@pytest.mark.parametrize(
    ("width", "expected"),
    [(40, (set(), set())), (3, ({ZONE}, set())), (0.01, ({ZONE}, {ZONE}))],
)
def test_it_depends_on_the_stride(tmp_path, width, expected):
    assert narrow(trolley(tmp_path, dent(width))) == expected


def test_speeds_come_from_limits_that_bound_each_other():
    a, b, c = ca.vertsplit(symbols := ca.SX.sym("s", 3))
    limits = ca.vertcat(4 - a**2, 1 + a - b, b + 0.5)
    speeds = top_speeds(symbols, ca.vertcat(a, -2 * b, c, ca.sin(c), ca.floor(a)), limits)
    exact = np.array([2, 6, FAR, 1, FAR])
    assert (exact <= speeds).all()
    assert speeds == pytest.approx(exact, rel=1e-3)


def test_whatever_a_model_file_can_say_is_bounded(tmp_path):
    calls = [f"{name}({', '.join(['x * u', 'v'][:count])})" for name, count in FUNCTIONS.items()]
    powers = ["x**v", "2**x", "x**1.5", "x**-3", "x**201", "x / v", "sqrt(x**2)"]
    model = trolley(tmp_path, " + ".join(calls + powers))
    require_bounds(model, model.constraints, [ZONE])


def test_a_limit_that_cannot_be_bounded_is_refused_by_name(tmp_path):
    model = trolley(tmp_path, "64 - v**2")
    constraints = ca.SX(model.constraints)
    constraints[ZONE] -= 30 * (model.x[0] - ca.floor(model.x[0]))
    with pytest.raises(ValueError, match=r"limit 'zone' .* cannot be bounded .* `floor`"):
        SafetyFilter(replace(model, constraints=constraints), period=PERIOD)


def test_a_polynomial_too_steep_for_the_hold_is_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match=r"Too steep for it: 'zone'\.$"):
        SafetyFilter(trolley(tmp_path, "1 + (50 * (x - 7))**8 - v**2"), period=PERIOD)


def test_with_no_period_every_load_warns(tmp_path, caplog):
    SafetyFilter(trolley(tmp_path, dent(40)))
    SafetyFilter(trolley(tmp_path, dent(0.01)), period=PERIOD)
    assert not warnings(caplog)
    for _ in range(2):  # the second is from the cache
        caplog.clear()
        SafetyFilter(trolley(tmp_path, dent(0.01)))
        assert "may be broken between two of them: 'zone'." in warnings(caplog)


def test_a_narrow_feature_of_the_dynamics_is_warned_of(tmp_path, caplog):
    kick = "u + 900 * exp(-((x - 7.123) / 1e-5)**2)"
    SafetyFilter(trolley(tmp_path, "64 - v**2", push=kick), period=PERIOD)
    assert "the derivative of 'v' under the backup controller" in warnings(caplog)


@pytest.mark.parametrize(("floor", "is_sound"), [(0.011, True), (0.005, False)])
def test_check_finds_a_tiny_zone_that_the_backup_set_is_too_fast_for(tmp_path, floor, is_sound):
    margin = f"64 - {64 - floor} * exp(-((x - 7) / 1e-4)**2) - v**2"
    report = check(trolley(tmp_path, margin), advice=False)
    found = [(flaw.kind, flaw.subject, round(flaw.state[0], 3)) for flaw in report.flaws]
    assert found == ([] if is_sound else [("outside_constraint", "zone", 7)])


def test_check_does_not_advise_more_points_for_a_narrow_limit(tmp_path):
    (dip,) = [each for each in check(trolley(tmp_path, dent(0.3))).advice if each.kind == "dip"]
    assert "may only move the dip" in dip.hint
