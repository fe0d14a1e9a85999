"""The filter node's parts in closed loop with a machine that differs from its model. No ROS."""

from dataclasses import replace

import numpy as np
import pytest
from bounded_cart import RATE, SLEW, WIND, write_cart
from node_parts import assembled, configured

from backup_cbf_ros import load_model
from backup_cbf_ros.analysis.draw import draw_plant
from backup_cbf_ros.analysis.plant import Plant
from backup_cbf_ros.nodes.filter.intake.belief import Belief
from backup_cbf_ros.nodes.filter.intake.inputs import Reading
from backup_cbf_ros.nodes.filter.reporting.health import Level


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    model = write_cart(tmp_path_factory.mktemp("cart"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BACKUP_CBF_NATIVE", "0")
        return configured(model=model, rate=RATE, max_lateness=0, stop_command=[-1.5])


@pytest.fixture
def node(built):
    return assembled(*built)


def drive(node, plant, seconds, desired, has_states=True):
    """The commands, and then the reports by component."""
    commands = []
    for _ in range(round(seconds * RATE)):
        now = plant.time
        if has_states:
            node.inputs.take_state(Reading(plant.measure().tolist(), None), now, now)
        if desired is not None:
            node.inputs.take_desired([desired], now)
        tick = node.commander.decide(now)
        node.health.record(tick, node.commander.mode, now, 0.0)
        commands.append(tick.command[0])
        plant.send(tick.command)
        plant.advance(now + 1 / RATE, measure=False)
    return commands, {r.component: r for r in node.health.reports(node.commander.mode, now)}


def drawn(node):
    return Plant(node.safety.model, command=[-1.5], draw=draw_plant(node.safety.model))


def test_a_machine_within_its_bounds_raises_no_alarm_at_its_limits(node):
    plant = drawn(node)
    for desired in (9, -9):
        _, reports = drive(node, plant, 3, desired)
        assert {report.level for report in reports.values()} == {Level.OK}
        assert abs(plant.state[0]) > 0.7
    assert reports["model"].message == "ok"
    assert node.log == []


def test_the_power_is_that_of_the_effort_delivered(node):
    """The stop command would draw 0.75 W. It is withdrawn at once, but the effort lags."""
    plant = Plant(node.safety.model, [0.3, -0.5], command=[-1.5])
    drive(node, plant, 1 / RATE, 0)
    power = plant.state[1] * plant.effort[0]
    assert abs(power - plant.state[1] * plant.command[0]) > 0.05
    drive(node, plant, 1 / RATE, 0)
    assert node.health.end_margins[-1] == pytest.approx(2 - power, abs=1e-3)


@pytest.mark.parametrize("desired", [0.0, None])
def test_an_excess_is_a_fault_of_the_model_and_no_fallback(node, desired):
    sloping = load_model(node.safety.model.source, {"slope": 10 * WIND})
    plant = Plant(sloping, [-0.7, 0], command=[-1.5])
    _, reports = drive(node, plant, 1.2, desired)
    assert reports["model"].level is Level.WARN
    assert "raise uncertainty.disturbance of v by at least" in reports["model"].message
    assert 0 < float(reports["model"].values["uncertainty.disturbance of v"]) <= 9 * WIND
    fallback = "backup: no desired command" if desired is None else "filtering"
    assert reports["command"].message == fallback
    drive(node, plant, 0.2, desired)
    assert 1 <= sum("outside its bounds" in line for line in node.log) <= 3
    assert sum("Falling back" in line for line in node.log) == (desired is None)
    assert not any("Falling back" in line and "bounds" in line for line in node.log)

    plant.draw = draw_plant(node.safety.model, "exact")
    drive(node, plant, 2, desired)
    assert drive(node, plant, 0.1, desired)[1]["model"].level is Level.OK


def test_a_stop_steps_at_once_and_the_filter_ramps_from_it(node):
    plant, step = drawn(node), SLEW / RATE
    first, _ = drive(node, plant, 0.2, 0.5)
    stopping, _ = drive(node, plant, 0.2, 0.5, has_states=False)
    after, _ = drive(node, plant, 0.2, 0.5)
    assert stopping[-1] == -1.5
    assert np.diff(stopping).min() < -2 * step
    for ramp in (first, after):
        assert np.abs(np.diff([-1.5, *ramp])).max() <= step + 1e-9
        assert ramp[-1] == 0.5


# Readings at 1 kHz, of a cart whose speed is known to within 0.4 and its place to within 0.03.
READINGS = {
    "impossible jump": lambda t: [0.5, 0.39 - 0.78 * (t > 0.1) + t / 100],
    "frozen": lambda t: [0.5, 0.39],
    "velocity always zero": lambda t: [0.39 * t, 0.0],
}
BEYOND = {
    "impossible jump": lambda t: [0.5, t / 100 + 2.0 * (t > 0.1)],
    "frozen": lambda t: [0.5, 0.6],
    "velocity always zero": lambda t: [t, 0.0],
}


@pytest.mark.parametrize("fault", READINGS)
def test_the_checks_of_states_allow_for_the_declared_noise_and_no_more(node, tmp_path, fault):
    def faults(model, reading):
        found = set()
        settings = replace(node.settings, period=0.001)
        belief = Belief(model, settings, lambda kind, *_: found.add(kind))
        for time in np.arange(0, 0.3, 0.001).tolist():
            belief.take(reading(time), None, time, True)
        return found

    noisy = load_model(write_cart(tmp_path, {"{x: 0.001, v: hiss}": "{x: 0.03, v: 0.4}"}))
    assert fault in faults(node.safety.model, READINGS[fault])
    assert not faults(noisy, READINGS[fault])
    assert fault in faults(noisy, BEYOND[fault])
