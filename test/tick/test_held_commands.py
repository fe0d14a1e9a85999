"""The pendulum behind a driver that holds each command and gets it late."""

import numpy as np
import pytest
from by_hand import PAPER_AREA, PHI, Pendulum, drive, hostile, safe_start
from filters import FailingSolver, shared_filter

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.bundled import DIRECTORY
from backup_cbf_ros.solvers import make_solver

TOLERANCE = 1e-6
SETTINGS = [(rate, delay) for rate in (100, 200) for delay in (0.0, 0.02)]
SETTINGS += [pytest.param(500, delay, marks=pytest.mark.long) for delay in (0.0, 0.02)]


@pytest.mark.parametrize(("rate", "delay"), [*SETTINGS, (200, 0.0123), (25, 0.0)])
def test_hostile_commands_break_no_limit_between_ticks(rate, delay):
    safety = shared_filter("pendulum", period=1 / rate, delay=delay)
    random = np.random.default_rng(rate)
    for on_edge in (False, True):
        for name, desired in hostile(random).items():
            start = safe_start(safety, random, on_edge)
            plant = Pendulum(start, delay)
            statuses = drive(safety, plant, desired, 4.0)
            assert plant.worst >= -TOLERANCE, (name, start)
            assert on_edge or not statuses["recovering"], (name, start)


@pytest.mark.parametrize("rate", [100, 200, 500])
def test_the_margins_leave_nearly_all_of_the_papers_set(rate):
    safety = shared_filter("pendulum", period=1 / rate, delay=0.02)
    step = 0.025
    angles, rates = np.arange(-PHI + step / 2, PHI, step), np.arange(-2.4, 2.4, step)
    inside = sum(safety.contains([angle, speed]) for angle in angles for speed in rates)
    assert 0.97 <= inside * step**2 / PAPER_AREA <= 1.02


@pytest.mark.parametrize(("rate", "delay"), SETTINGS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_steady_push_comes_close_to_the_limit(rate, delay, sign):
    plant = Pendulum([0, 0], delay)
    safety = shared_filter("pendulum", period=1 / rate, delay=delay)
    statuses = drive(safety, plant, lambda plant: sign * 3.0, 16.0)
    assert PHI - 0.02 < sign * plant.angle <= PHI
    assert plant.worst >= -TOLERANCE
    assert not statuses["recovering"]


@pytest.mark.parametrize("rate", [100, 500])
def test_the_held_backup_alone_keeps_every_limit_from_the_edge_of_the_set(rate):
    safety = SafetyFilter.from_file("pendulum", period=1 / rate, solver=FailingSolver())
    random = np.random.default_rng(0)
    for _ in range(4000 // rate):
        plant = Pendulum(start := safe_start(safety, random, on_edge=True))
        drive(safety, plant, lambda plant: 30.0, 6.0)
        assert plant.worst >= -TOLERANCE, start


def test_a_solver_that_dies_at_the_limit_breaks_nothing():
    solver, osqp = FailingSolver(), make_solver("osqp", 1)
    safety = SafetyFilter.from_file("pendulum", period=0.01, solver=solver)
    plant = Pendulum([-1.7, 1.9])
    solver.solve = lambda target, rows: osqp.solve(target, rows) if plant.time < 2.5 else None
    statuses = drive(safety, plant, lambda plant: 3.0, 25.0)
    assert statuses["backup"] > 2000
    assert plant.worst >= -TOLERANCE
    assert plant.angle > 1.5


@pytest.mark.parametrize(
    ("points", "starts"),
    [(3, 3), *(pytest.param(points, 30, marks=pytest.mark.long) for points in (3, 12))],
)
def test_few_flow_points_hide_no_dip(request, tmp_path, points, starts):
    """So few points make the torque and power limits narrow, and their bounds compile slowly."""
    if starts < 10:
        request.getfixturevalue("interpreted")
    text = (DIRECTORY / "pendulum.yaml").read_text(encoding="utf-8")
    path = tmp_path / "coarse.yaml"
    path.write_text(text.replace("points: 100", f"points: {points}"), encoding="utf-8")
    safety = SafetyFilter.from_file(path, period=0.01, solver=FailingSolver())
    random = np.random.default_rng(0)
    for _ in range(starts):
        plant = Pendulum(start := safe_start(safety, random, on_edge=True))
        drive(safety, plant, lambda plant: 30.0, 5.0)
        assert plant.worst >= -TOLERANCE, start


def test_late_ticks_and_old_states_break_no_limit():
    period, delay = 0.005, 0.004
    safety = shared_filter("pendulum", period=period, delay=delay, lateness=period)
    random = np.random.default_rng(0)
    for name, desired in hostile(random).items():
        safety.reset()
        plant = Pendulum([0.0, 0.0], delay)
        state, age = plant.state, 0.0
        for _ in range(1500):
            plant.send(safety.step(state, [desired(plant)], now=plant.time, age=age).u[0])
            gap = random.uniform(0.2, 2.0) * period
            age = random.uniform(0, gap)
            plant.run(gap - age)
            state = plant.state
            plant.run(age)
        assert plant.worst >= -TOLERANCE, name


def test_reset_tells_the_filter_what_the_driver_holds():
    safety = shared_filter("pendulum", period=0.005, delay=0.02)
    safety.reset(in_flight=[1.0])
    plant = Pendulum([0.0, 0.3], in_flight=1.0)
    plant.run(0.02)
    assert safety.step([0.0, 0.3], [3.0]).u[0] == pytest.approx(0.2 / plant.rate, rel=0.02)
    assert safety.predict([0.0, 0.3], 0.005, 0.025) == pytest.approx(plant.state, abs=1e-9)
