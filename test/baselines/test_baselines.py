import math

import by_hand
import casadi as ca
import numpy as np
import pytest
from filters import shared_filter
from scipy.optimize import minimize_scalar

from backup_cbf_ros import SafetyFilter, load_model
from backup_cbf_ros.analysis.simulate import simulate
from backup_cbf_ros.baselines.saturation import saturated
from backup_cbf_ros.bundled import DIRECTORY


def hocbf_rows(angle, rate):
    """eq:pend_hocbf in eq:QP, with the torque and power limits, as slopes and offsets."""
    barrier = -2 * angle * rate + 0.7 * (1.75**2 - angle**2)
    drift = -2 * rate**2 - 2 * angle * math.sin(angle) - 1.4 * angle * rate
    slopes = np.array([-2 * angle, 1, -1, rate, -rate])
    return slopes, np.array([drift + 15 * barrier, 1.1, 1.2, 0.7, 0.2])


def test_the_high_order_barrier_matches_the_papers():
    safety, seen = shared_filter("pendulum_paper", method="cbf"), set()
    for angle, rate, desired in np.random.default_rng(0).uniform(-2, 2, (300, 3)):
        slopes, offsets = hocbf_rows(angle, rate)
        low, high = (-offsets / slopes)[slopes > 0].max(), (-offsets / slopes)[slopes < 0].min()
        result = safety.step([angle, rate], [desired])
        seen.add(result.status)
        if low <= high:
            assert result.u[0] == pytest.approx(np.clip(desired, low, high), abs=1e-8)
            assert result.status == ("passed" if low <= desired <= high else "filtered")
        else:
            least = minimize_scalar(
                lambda u, a=slopes, b=offsets: np.sum(np.minimum(a * u + b, 0) ** 2), tol=1e-12
            )
            assert result.status == "infeasible"
            assert result.u[0] == pytest.approx(least.x, rel=1e-5, abs=1e-5)
    assert seen == {"passed", "filtered", "infeasible"}


def test_each_barrier_is_raised_by_its_own_relative_degree():
    # With gain 15, position has ψ₂ = -acceleration - 30 speed + 225 (50 - position).
    safety = shared_filter("dc_motor", method="cbf")
    acceleration = -30 * 3 + 225 * (50 - 49.5)
    assert safety.step([49.5, 3], [1.4]).u[0] == pytest.approx(0.02 * acceleration + 0.212)
    assert safety.step([0, 29.5], [1.4]).u[0] == pytest.approx(0.02 * 15 * 0.5 + 0.318)


def test_a_barrier_that_no_input_moves_is_refused(tmp_path):
    text = (DIRECTORY / "pendulum.yaml").read_text(encoding="utf-8")
    (tmp_path / "m.yaml").write_text(text.replace("  angle: rate\n", "  angle: -angle\n"), "utf-8")
    with pytest.raises(ValueError, match="no input affects 'angle_min'"):
        SafetyFilter.from_file(tmp_path / "m.yaml", method="cbf")


def test_the_standard_backup_method_has_only_the_state_rows_and_the_input_limits():
    safety = shared_filter("pendulum_paper", method="backup")
    kept = [*range(200), 600]
    # So slow that the saturation leaves the backup controller alone, and the flow is the paper's.
    for angle, rate, desired in np.random.default_rng(0).uniform(-1, 1, (200, 3)) * (1.7, 0.05, 3):
        values, slopes, rates = (part[kept] for part in by_hand.barriers(angle, rate))
        if values.min() >= 0:
            offsets = rates + np.append(np.full(200, 15), 1) * values
            low = max(-1.1, *(-offsets[slopes > 0] / slopes[slopes > 0]))
            high = min(1.2, *(-offsets[slopes < 0] / slopes[slopes < 0]))
            expected = np.clip(desired, low, high)
            assert safety.step([angle, rate], [desired]).u[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["pendulum", "planar_drone"])
def test_the_saturation_keeps_the_input_limits_and_leaves_mild_commands_alone(name):
    model = load_model(name)
    saturate = ca.Function("saturate", [model.u], [saturated(model, model.u)])
    rows = [not limit.uses_state for limit in model.limits]
    for command in np.random.default_rng(0).normal(size=(200, len(model.inputs))) * 6:
        bent = np.array(saturate(command)).ravel()
        assert model.margins(np.ones(len(model.states)), bent)[rows].min() >= -1e-12
        if model.input_limits.contains(command * 1.2):
            assert bent == pytest.approx(command, abs=1e-12)


def test_only_the_projection_keeps_every_limit_in_the_papers_run():
    model = load_model("pendulum_paper")
    broken = {}
    for method in ("projection", "backup", "cbf"):
        run = simulate(model, method=method, rate=100)
        limits = zip(model.limits, run.trajectory.broken, strict=True)
        broken[method] = {limit.quantity for limit, is_broken in limits if is_broken}
        assert "recovering" not in run.counts
        assert ("infeasible" in run.counts) == (method == "cbf")
    assert broken == {"projection": set(), "backup": {"power"}, "cbf": {"torque", "power"}}
