"""What the header promises, on small models."""

import math

import live_models
import numpy as np
import pytest
from bounded_cart import RATE, SLEW, write_cart
from c_filter import CFilter, side_by_side
from turntable import write_turntable

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.analysis.plant import Plant

OK, REFUSED = 0, 1
pytestmark = pytest.mark.usefixtures("interpreted")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pendulum")
    path = live_models.pendulum(folder)
    return CFilter(folder / "c", path, 100), SafetyFilter.from_file(path, period=0.01)


@pytest.fixture
def pendulum(built):
    c, python = built
    c.reset()
    python.reset()
    python.set_parameters({"phi_max": 1.75, "speed": 2, "top": 1.2})
    return c, python


def test_a_lawful_move_passes_bit_for_bit(pendulum):
    c, _ = pendulum
    plant = Plant(c.model, [0.1, 0])
    for tick in range(1, 200):
        angle, rate = plant.state
        desired = np.array([-math.sin(angle) - 2 * rate - (angle - 0.3 * math.sin(tick / 50))])
        command, status = c.step(plant.state, desired)
        assert (command.tobytes(), status, c.limiting()) == (desired.tobytes(), "passed", ())
        plant.send(command)
        plant.advance(tick / 100, measure=False)
    assert np.signbit(c.step([0, 0], [-0.0])[0][0])


@pytest.mark.parametrize("state", [[math.nan, 0], [0, math.inf], None])
def test_a_bad_state_leaves_the_command_alone_and_the_next_step_works(pendulum, state):
    c, _ = pendulum
    assert c.step([0, 0], [0.25]) == (0.25, "passed")
    assert c.step(state, [0.5]) == (0.25, "bad_state")
    assert np.isnan([*c.margins(), c.call("level")]).all()
    assert (c.limiting(), c.call("reason")) == ((), b"there is no usable state")
    assert c.step([0, 0], [0.5]) == (0.5, "passed")


@pytest.mark.parametrize(("now", "age"), [(math.nan, 0), (1, -0.01), (1, 0.11), (1, math.nan)])
def test_a_state_with_no_usable_time_is_bad(pendulum, now, age):
    assert pendulum[0].step([0, 0], [0.5], now, age)[1] == "bad_state"


def test_a_refused_reset_lets_no_step_through(pendulum):
    c, _ = pendulum
    assert c.reset([math.nan]) == REFUSED
    assert c.step([0, 0], [0.5])[1] == "bad_state"


def test_an_old_state_is_carried_forward_as_in_python(pendulum):
    c, python = pendulum
    for tick in range(1, 30):
        state, now, age = [0.3, 0.3 + 0.002 * tick], 0.01 * tick + 0.002 * (tick % 2), 0.035
        result = python.step(state, [2], now=now, age=age)
        assert c.step(state, [2], now, age)[0] == pytest.approx(result.u, abs=1e-8)
        assert c.margins() == pytest.approx(result.margin_values, abs=1e-8)
    assert c.call("level") == pytest.approx(result.safe_set, abs=1e-8)
    assert c.step(state, [2], 0.3)[0] != pytest.approx(result.u, abs=1e-3)


def test_a_limit_that_is_lowered_past_the_state_brings_it_back(pendulum):
    c, python = pendulum

    def lower(tick):
        if tick == 250:
            python.set_parameters({"phi_max": 0.9})
            assert c.set_parameters(list(python.parameters.values())) == OK

    found = side_by_side(c, python, "push", 1100, before_tick=lower)
    angles = found.trajectory.states[:, 0]
    assert angles.max() > 1
    assert 0.75 < angles[-1] <= 0.9
    assert ("recovering", "recovering") in found.statuses
    assert found.share_within(1e-3) >= 0.95


def test_refused_parameters_change_nothing_and_only_a_reset_forgets_them(pendulum):
    c, _ = pendulum
    assert c.call("set_parameter", 2, 1.1) == OK
    for values in ([1, 1, 1.6], [math.nan, 1, 1.2], None):
        assert c.set_parameters(values) == REFUSED
    assert {c.call("set_parameter", index, 1.2) for index in (-1, 3)} == {REFUSED}
    assert c.call("restart", None) == OK
    assert c.step([0, 0], [5]) == (1.1, "filtered")
    assert c.limiting() == ("torque_max",)
    c.reset()
    assert [c.call("parameter", k) for k in range(3)] == [1.75, 2, 1.2]


def test_with_bounds_it_keeps_limits_and_slew_and_reports_what_python_does(tmp_path):
    path = write_cart(tmp_path)
    c = CFilter(tmp_path / "c", path, RATE, delay=0.01)
    python = SafetyFilter.from_file(path, period=1 / RATE, delay=0.01)
    found = side_by_side(c, python, "bang_bang", 200)
    assert found.trajectory.safe
    assert np.abs(np.diff(found.trajectory.commands[:, 0])).max() <= SLEW / RATE + 1e-9
    assert found.share_within(1e-3) >= 0.95
    assert c.excesses() == []

    c.reset()
    python.reset()
    for _ in range(150):  # something holds the cart fast
        c.step([0, 0], [1.5])
        result = python.step([0, 0], [1.5])
    assert result.excesses
    assert c.excesses() == [(e.name, e.key, pytest.approx(e.amount)) for e in result.excesses]


def test_limits_that_are_curved_in_the_inputs_are_met_exactly(tmp_path):
    (path := tmp_path / "puck.yaml").write_text(live_models.PUCK)
    c, python = CFilter(tmp_path / "c", path, 50), SafetyFilter.from_file(path, period=0.02)
    found = side_by_side(c, python, "random", 200, start=[0, 0.1, 0.3, 0])
    assert found.trajectory.safe
    assert 3.999 < (found.trajectory.commands**2).sum(axis=1).max() <= 4
    assert found.share_within(1e-3) >= 0.95


def test_a_joint_that_is_reported_modulo_one_turn_keeps_its_limit(tmp_path):
    c = CFilter(tmp_path / "c", write_turntable(tmp_path), 100)
    plant, angles = Plant(c.model, [0, 0]), []
    for tick in range(1, 300):
        plant.send(c.step([math.remainder(plant.state[0], math.tau), plant.state[1]], [5])[0])
        plant.advance(tick / 100, measure=False)
        angles.append(plant.state[0])
    assert 3.9 < max(angles) <= 4 + 1e-6
