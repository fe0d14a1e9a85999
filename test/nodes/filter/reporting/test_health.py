import math
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from node_parts import PERIOD, parts

from backup_cbf_ros.nodes.filter.intake.inputs import Reading
from backup_cbf_ros.nodes.filter.reporting.health import Level
from backup_cbf_ros.nodes.filter.reporting.margin_topics import LeastMargins, Rota


def tick(node, now, state=(0.3, 0.0), desired=-0.25, age=0.0):
    node.inputs.take_state(Reading(list(state), None), now - age, now - age)
    node.inputs.take_desired([desired], now)
    done = node.commander.decide(now)
    node.health.record(done, node.commander.mode, now, solve_time=1e-4)
    return done.command[0]


def reports(node, now):
    return {report.component: report for report in node.health.reports(node.commander.mode, now)}


def test_timing_inside_the_bound_is_fine_and_a_warning_passes_with_its_cause():
    node = parts()
    for now in (0.0, 0.005, 0.015):
        tick(node, now, age=0.01)
    assert {report.level for report in reports(node, 0.015).values()} == {Level.OK}
    assert node.log == []

    tick(node, 0.026)
    late = reports(node, 0.026)["timing"]
    assert (late.level, late.values["longest hold (ms)"]) == (Level.WARN, "11")
    tick(node, 0.03)
    after = reports(node, 0.03)["timing"]
    assert (after.level, after.values["overruns"]) == (Level.OK, "1")


@pytest.mark.parametrize(("hold", "overruns"), [(0.005, 0), (0.33, 1)])
def test_a_hold_that_a_stop_ends_is_judged_like_any_other(hold, overruns):
    node = parts()
    tick(node, 0.0)
    for now in (hold, 1.0):  # the stop command may be held for any time
        tick(node, now, age=0.5)
    tick(node, 2.0)
    timing = reports(node, 2.0)["timing"]
    assert float(timing.values["longest hold (ms)"]) == 1000 * hold
    assert int(timing.values["overruns"]) == overruns
    assert (timing.level is Level.WARN) == bool(overruns)
    assert sum("A command was held for 330 ms" in line for line in node.log) == overruns


def test_a_worse_stall_is_logged_however_soon_it_follows():
    node, now = parts(), 0.0
    for hold in (0.0, 0.011, 0.011, 0.3, 0.05, 0.31):
        now += hold
        tick(node, now)
    assert [line.split()[5] for line in node.log] == ["11", "300", "310"]


def test_a_state_that_grows_old_is_logged_at_the_start_and_at_its_worst():
    node = parts()
    ages = [0, 0.012, 0, 0.011, 0.02, 0.03, 0.04, 0, 0.02, 0]
    for k, age in enumerate(ages):
        tick(node, k * PERIOD, age=age)
    assert [line.split()[3] for line in node.log] == ["12", "40"]


def test_a_limit_that_is_broken_only_between_ticks_is_reported():
    node = parts()
    assert tick(node, 0.0, state=(0.0, 0.15), desired=0.9) == 0.9
    tick(node, 0.09, state=(0.018, 0.24), desired=0.9)
    limits = reports(node, 0.09)["limits"]
    assert (limits.level, limits.message) == (Level.WARN, "power_max broken")
    assert float(limits.values["power_max"]) == pytest.approx(0.2 - 0.24 * 0.9)


def test_a_fallback_or_a_stop_between_two_reports_is_not_lost():
    node = parts()
    tick(node, 0.0, state=(1.9, 0.0))
    tick(node, 0.005)
    report = reports(node, 0.005)
    assert report["command"].level is report["limits"].level is Level.WARN
    assert "recovering" in report["command"].message
    assert "angle_max broken" in report["limits"].message

    tick(node, 1.0, age=0.5)
    tick(node, 1.005)
    assert reports(node, 1.005)["command"].level is Level.ERROR


@pytest.mark.parametrize(
    ("margin", "safe_set", "message"),
    [
        (-9e-7, -9e-8, "ok"),
        (-2e-6, 0.0, "angle_min broken"),
        (0.0, -2e-7, "outside the safe set"),
        (math.nan, 0.0, "angle_min broken"),
    ],
)
def test_resting_on_a_limit_is_not_breaking_it(margin, safe_set, message):
    node = parts()
    tick(node, 0.0)
    done = node.commander.decide(PERIOD)
    margins = np.array([margin, 1, 1, 1, 1, 1])
    result = replace(done.result, margin_values=margins, safe_set=safe_set)
    node.health.record(replace(done, result=result), node.commander.mode, PERIOD, 0.0)
    assert reports(node, PERIOD)["limits"].message == message


def test_limits_that_share_a_topic_give_the_least_since_it_was_last_taken():
    model = parts().safety.model
    shared = [replace(limit, topic=limit.quantity) for limit in model.limits]
    margins = LeastMargins(SimpleNamespace(limits=shared))
    for values, safe_set in (([5, 4, 1, 9, 7, 7], 0.2), ([3, 6, 2, 8, 7, 6], 0.3)):
        margins.add(SimpleNamespace(margin_values=np.array(values), safe_set=safe_set))
    assert [margins.take(topic) for topic in margins.topics] == [
        (3, "angle_min"),
        (1, "torque_min"),
        (6, "power_max"),
        (0.2, "safe_set"),
    ]
    assert margins.take("angle") is None


@pytest.mark.parametrize(("share", "count", "most"), [(0.05, 50, 1), (4, 1000, 7), (0, 0, 0)])
def test_margin_topics_keep_their_rate_and_are_spread_over_the_ticks(share, count, most):
    rota = Rota(tuple("abcdefg"), share)
    ticks = [rota.next_tick() for _ in range(1000)]
    counts = Counter(topic for topics in ticks for topic in topics)
    assert [counts[topic] for topic in "abcdefg"] == [count] * 7
    assert max(map(len, ticks)) == most


SIGNALS = {
    "push": lambda now, random: 1.0,
    "bang-bang": lambda now, random: math.copysign(2, math.sin(2 * now)),
    "random": lambda now, random: random.uniform(-2, 2),
    "none": lambda now, random: math.nan,
}


def departs(gravity, signal, duration, seed=0):
    """Run with sensor noise of 1 mrad and 5 mrad/s, and with up to 2 ms of jitter on each tick,
    on each state's age and on each command's way, of which the filter knows only the first."""
    node, random = parts(), np.random.default_rng(seed)
    angle, rate, torque, then = 1.0, 0.0, 0.0, 0.0

    def move_to(now):
        nonlocal angle, rate, then
        h, then = now - then, now
        push = gravity * math.sin(angle + h / 2 * rate) + torque
        angle, rate = angle + h * rate + h * h / 2 * push, rate + h * push

    for k in range(1, round(duration / PERIOD)):
        now = k * PERIOD + random.uniform(0, 0.002)
        move_to(now - random.uniform(0, 0.002))
        measured = (angle + random.normal(0, 0.001), rate + random.normal(0, 0.005))
        command = tick(node, now, measured, SIGNALS[signal](now, random))
        move_to(now + random.uniform(0, 0.002))
        torque = command
    return any("departs from the model" in line for line in node.log)


@pytest.mark.parametrize("signal", SIGNALS)
def test_noise_and_jitter_are_not_taken_for_a_wrong_model(signal):
    assert not departs(1.0, signal, duration=12)


@pytest.mark.parametrize(
    ("gravity", "signal"), [(0.8, "bang-bang"), (0.8, "random"), (0.95, "push"), (1.05, "none")]
)
def test_wrong_gravity_is_noticed(gravity, signal):
    assert departs(gravity, signal, duration=10)
