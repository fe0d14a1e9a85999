"""The bundled machines, against a general solver and behind a holding driver."""

import general_solver
import numpy as np
import pytest
from filters import shared_filter

from backup_cbf_ros import load_model
from backup_cbf_ros.analysis.signals import hostile_range
from backup_cbf_ros.analysis.simulate import simulate

# Half the width of a box around each safe set.
BOXES = {"dc_motor": [50, 30], "gantry_crane": [1, 0.35, 1.5, 2], "planar_drone": [4, 4, 3, 3]}


def cases(name, count):
    safety, random = shared_filter(name), np.random.default_rng(0)
    for on_edge in (False, True):
        for state in general_solver.safe_states(safety, random, BOXES[name], count, on_edge):
            yield state, random.uniform(*hostile_range(safety.model)) * random.choice([1, 1, 30])


def reversals(commands):
    """Chatter: how often a command jumps by a tenth of its range, and back at the next tick."""
    jumps = np.diff(commands, axis=0) / np.ptp(commands, axis=0)
    return (jumps[1:] * jumps[:-1] < -(0.1**2)).sum()


@pytest.mark.long
@pytest.mark.parametrize("name", BOXES)
def test_the_command_matches_a_general_solver(name):
    safety, filtered = shared_filter(name), 0
    for state, desired in cases(name, 8):
        result = safety.step(state, desired)
        expected = general_solver.command(
            safety.model, state, desired, safety.backup_command(state)
        )
        if expected is None:
            assert result.status == "backup"
        else:
            assert result.u == pytest.approx(expected, abs=1e-3)
            filtered += result.status == "filtered"
    assert filtered >= 6


@pytest.mark.parametrize("name", BOXES)
def test_both_solvers_agree(name):
    osqp, daqp = shared_filter(name), shared_filter(name, solver="daqp")
    for state, desired in cases(name, 150):
        first, second = osqp.step(state, desired), daqp.step(state, desired)
        assert first.status == second.status
        assert first.u == pytest.approx(second.u, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "closeness"),
    [
        pytest.param(
            "dc_motor",
            {"position": 0.3, "speed": 0.1, "torque": 1e-6, "battery": 1e-3},
            marks=pytest.mark.long,
        ),
        pytest.param(
            "gantry_crane",
            {"position": 0.02, "swing": 0.02, "force": 1e-6, "power": 0.2},
            marks=pytest.mark.long,
        ),
        ("planar_drone", {"x": 0.1, "y": 0.1, "pillar": 0.05, "speed": 0.05, "thrust": 1e-3}),
    ],
)
def test_hostile_commands_come_close_to_every_limit_and_break_none(name, closeness):
    model, worst = load_model(name), np.inf
    for signal, delay in (("push", 0), ("pull", 0.02), ("bang_bang", 0.02), ("random", 0)):
        run = simulate(model, signal=signal, rate=100, delay=delay, duration=6)
        assert "recovering" not in run.counts
        assert signal == "random" or reversals(run.ticks.commands) <= 10
        worst = np.minimum(worst, run.trajectory.worst)
    assert worst.min() >= -1e-6
    for quantity, margin in closeness.items():
        assert worst[[limit.quantity == quantity for limit in model.limits]].min() < margin
