"""A robot's family of backups, of which all but one are eased under a power limit."""

import numpy as np
import pytest
from filters import FailingSolver
from model_parts import Kernels, numeric
from mujoco_arm import Arm
from scipy.integrate import solve_ivp

from backup_cbf_ros import SafetyFilter, load_model
from backup_cbf_ros.bundled import DIRECTORY

ARM = {"urdf": str(DIRECTORY / "arm.urdf"), "power": {"min": -2, "max": 10}}


@pytest.fixture
def load(tmp_path, interpreted):
    def load(**keys):
        (tmp_path / "a.yaml").write_text(f"format: 1\nrobot: {ARM | keys}")
        return load_model(tmp_path / "a.yaml")

    return load


def states(count):
    return np.random.default_rng(0).uniform(-1, 1, (count, 6)) * [1.5, 1, 1, 2, 1, 2]


def test_the_gains_span_the_range_unless_the_file_describes_the_flow(load):
    gains = sorted(set(load().family.gains))
    assert gains[0] < 0.6
    assert gains[-1] > 6.7
    assert np.diff(np.log2(gains)) == pytest.approx(0.5)
    assert load(backup={"speed": 0.01}).family is not None
    for backup in ({"gain": 3}, {"horizon": 2}, {"points": 12}):
        assert load(backup=backup).family is None


@pytest.mark.parametrize("member", [1, 5, -1])
def test_the_rows_are_the_rates_of_the_barriers(load, member):
    model = load()
    kernels, random = Kernels(model, member=member), np.random.default_rng(1)
    for state in states(4):
        command = random.uniform(-10, 10, 3)
        step = 1e-6 * model.derivative(state, command)
        ahead, behind, values = (kernels.rows(state + k * step).values.copy() for k in (1, -1, 0))
        expected = (ahead - behind) / 2e-6 + model.gains.constraints * values
        slacks = kernels.slacks(state, command)[: len(values)]
        assert slacks == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("member", [1, 4, 6, -1])
def test_an_eased_brake_keeps_what_its_levels_promise(load, member):
    model = load()
    backup, count = model.every_backup[member], len(model.limits)
    # So short a period leaves the margin for the gaps on its own.
    kernels, control = Kernels(model, 1e-6, member), numeric(model, backup.controller)
    tried = 0
    for state in states(80):
        rows = kernels.rows(state)
        if rows.levels[-1] < 0 or tried == 8:  # too much energy for this member
            continue
        tried, faces = tried + 1, len(backup.face_texts)
        values, levels = (each[:-faces].reshape(-1, count) for each in (rows.values, rows.levels))
        times = np.linspace(0, 1, 150) ** 2 * 2 * backup.horizon
        flow = solve_ivp(
            lambda _, x: model.derivative(x, control(x)),
            (0, times[-1]),
            state,
            t_eval=times,
            rtol=1e-7,
            atol=1e-9,
        ).y.T
        margins = np.array([model.margins(x, control(x)) for x in flow])
        ending = margins[
            np.abs(flow[:, 3:]).max(axis=1)
            >= np.abs(state[3:]).max() * np.exp(-backup.horizon * model.family.gains[member])
        ]
        assert (ending.min(axis=0) - levels.min(axis=0))[levels.min(axis=0) > 0].min() >= -1e-5
        positions = [limit.topic == "position" for limit in model.limits]
        assert values[-1, positions] == pytest.approx(ending[-1, positions], abs=0.01)
    assert tried == 8


def test_the_family_holds_more_than_any_one_gain(load):
    fast = states(300) * [1, 1, 1, 1.5, 2, 1.5]
    inside = sum(map(SafetyFilter(load()).contains, fast))
    for gain in (0.5, 1, 2, 4, 8):
        alone = SafetyFilter(load(backup={"gain": gain}))
        assert sum(map(alone.contains, fast)) < inside


def test_the_fallback_of_any_member_keeps_the_limits_from_the_edge(tmp_path, interpreted):
    arm, leaders = Arm(tmp_path, ARM, solver=FailingSolver()), set()
    for state in states(5):
        inside, outside = 0.0, 8.0
        for _ in range(20):
            share = (inside + outside) / 2
            is_inside = arm.safety.contains([*state[:3], *share * state[3:]])
            inside, outside = (share, outside) if is_inside else (inside, share)
        used, _ = arm.run(lambda _: 2 * arm.effort, 0.3, state[:3], inside * state[3:])
        leaders.add(arm.safety.law.in_charge)
        assert max(used.values()) <= 1.001
    assert len(leaders - {0}) > 1
