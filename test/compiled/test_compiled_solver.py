"""`solver="compiled"`: the library and the node on the tick of an export."""

import pickle

import numpy as np
import pytest
from bounded_cart import RATE, write_cart

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.analysis.draw import draw_plant
from backup_cbf_ros.analysis.plant import Plant
from backup_cbf_ros.compiled.law import CompiledLaw


def both(source, **timing):
    compiled = SafetyFilter.from_file(source, solver="compiled", **timing)
    assert isinstance(getattr(compiled.law, "inner", compiled.law), CompiledLaw)
    return compiled, SafetyFilter.from_file(source, **timing)


def assert_same_run(filters, change=None):
    """With old states, silence, and commands that someone else replaced."""
    first, period, results = filters[0], filters[0].period, []
    plant = Plant(first.model, delay=first.delay, draw=draw_plant(first.model))
    for tick in range(1, 160):
        state, now = plant.measure(), tick * period
        desired = None if tick % 50 > 44 else [3 * np.sin(tick / 20) ** 3]
        results.append([f.step(state, desired, now=now, age=0.001 * (tick % 3)) for f in filters])
        sent = results[-1][0].u * (0.9 if tick % 30 == 0 else 1)
        for each in filters if tick % 30 == 0 else ():
            each.override(sent)
        for each in filters if change and tick == 80 else ():
            each.set_parameters(change)
        plant.send(sent)
        plant.advance(now, measure=False)
    for ours, theirs in results:  # later ticks have changed none of this
        assert (ours.status, ours.reason) == (theirs.status, theirs.reason)
        assert set(pickle.loads(pickle.dumps(ours)).limiting) == set(theirs.limiting)
        for name in ("u", "state", "safe_set", "margin_values"):
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=1e-6)
    assert {"passed", "filtered", "backup"} <= {ours.status.value for ours, _ in results}
    for ask in (lambda f: f.predict(state, now - 0.1, now), lambda f: f.backup_command(state)):
        assert ask(filters[0]) == pytest.approx(ask(filters[1]), abs=1e-6)
    assert [filters[0].contains(each) for each in ([0, 0], [5, 0])] == [True, False]


def test_an_exact_model_gives_the_results_of_python():
    assert_same_run(both("pendulum", period=0.005))


def test_so_does_one_with_bounds_a_delay_and_live_parameters(tmp_path):
    edits = {
        "slope: 0}": "slope: 0, watts: 2}\nlive: {watts: [1, 2]}",
        "force <= 2": "force <= watts",
    }
    filters = both(write_cart(tmp_path, edits), period=1 / RATE, delay=0.01)
    assert_same_run(filters, {"watts": 1.0})
    for _ in range(150):  # something holds the cart fast
        ours, theirs = (each.step([0, 0], [1.5]) for each in filters)
    assert ours.excesses
    assert ours.reason == theirs.reason
    filters[0].reset()
    assert filters[0].step([0, 0], [0]).excesses == ()


def test_a_state_from_before_the_commands_that_it_remembers_is_refused():
    safety = SafetyFilter.from_file("pendulum", period=0.005, solver="compiled")
    for tick in range(1000):
        safety.step([0, 0], [0], now=tick * 0.001)
    with pytest.raises(ValueError, match="2 times as often"):
        safety.step([0, 0], [0], now=1.0, age=0.9)


def test_with_no_compiler_it_says_so_and_runs_in_python(monkeypatch, caplog):
    monkeypatch.setenv("CC", "no-compiler-for-the-tick")
    safety = SafetyFilter.from_file("dc_motor", period=0.005, solver="compiled")
    assert "Cannot compile the tick, so it runs in Python with osqp" in caplog.text
    assert safety.step(safety.model.scenario.start, [1e3]).status == "filtered"


@pytest.mark.parametrize("options", [{}, {"period": 0.01, "method": "cbf"}])
def test_it_needs_the_projection_method_and_a_period(options):
    with pytest.raises(ValueError, match="needs the projection method and a period"):
        SafetyFilter.from_file("pendulum", solver="compiled", **options)
