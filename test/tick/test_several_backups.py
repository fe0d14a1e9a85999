from dataclasses import replace

import numpy as np
import pytest
from by_hand import PHI, Pendulum, drive, hostile, in_paper_set, safe_start
from filters import shared_filter

from backup_cbf_ros import SafetyFilter

VIABILITY_KERNEL = 7.912


def outside_the_papers_set(safety, random, on_edge=False):
    while in_paper_set(*(start := safe_start(safety, random, on_edge))):
        pass
    return start


@pytest.mark.long
def test_the_union_holds_most_of_what_any_controller_could_keep_safe():
    safety, step = shared_filter("pendulum_wide", period=0.005), 0.03
    angles, rates = np.arange(-PHI + step / 2, PHI, step), np.arange(-2.6, 2.6, step)
    inside = sum(safety.contains([angle, rate]) for angle in angles for rate in rates)
    assert 0.9 <= inside * step**2 / VIABILITY_KERNEL <= 1


@pytest.mark.long
def test_the_command_is_the_nearest_that_any_backup_vouches_for():
    safety, random = shared_filter("pendulum_wide"), np.random.default_rng(0)
    singles = [SafetyFilter(replace(safety.model, backups=(b,))) for b in safety.model.backups]
    for *state, desired in random.uniform((-1.8, -2.3, -2), (1.8, 2.3, 2), (1500, 3)):
        results = [single.step(state, [desired]) for single in singles]
        statuses = {result.status for result in results}
        result = safety.step(state, [desired])
        order = ("passed", "filtered", "backup", "recovering")
        assert result.status == next(status for status in order if status in statuses)
        if result.status == "filtered":
            least = min(abs(each.u[0] - desired) for each in results if each.status == "filtered")
            assert (
                least - 1e-9 <= abs(result.u[0] - desired) <= least + min(least / 99, 0.023) + 1e-9
            )


@pytest.mark.long
@pytest.mark.parametrize("delay", [0.0, 0.02])
def test_hostile_commands_break_no_limit_across_switches(delay):
    safety = shared_filter("pendulum_wide", period=0.005, delay=delay)
    random = np.random.default_rng(0)
    for on_edge in (False, True):
        for name, desired in hostile(random).items():
            plant = Pendulum(start := outside_the_papers_set(safety, random, on_edge), delay)
            drive(safety, plant, desired, 5.0)
            assert plant.worst >= -1e-6, (name, start)


@pytest.mark.parametrize("desired", [3.0, 0.0, -3.0])
def test_switches_are_few_and_small(desired):
    safety, random = shared_filter("pendulum_wide", period=0.005), np.random.default_rng(1)
    for _ in range(2):
        safety.reset()
        plant, torques, backups = Pendulum(outside_the_papers_set(safety, random)), [], []
        for _ in range(1600):
            torques.append(safety.step(plant.state, [desired]).u[0])
            backups.append(safety.law.in_charge)
            plant.send(torques[-1])
            plant.run(0.005)
        jumps = np.abs(np.diff(torques))[np.diff(backups) != 0]
        assert 1 <= len(jumps) <= 8
        assert jumps.max() < 0.3
