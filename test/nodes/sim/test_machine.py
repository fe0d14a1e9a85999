"""The simulator's faults, without ROS."""

import numpy as np
import pytest
from bounded_cart import NOISE, write_cart
from simulated_machines import GRAVITY, write_lift

from backup_cbf_ros import load_model
from backup_cbf_ros.nodes.common.parameters import Parameters
from backup_cbf_ros.nodes.sim.machine import PARAMETERS, Machine, rehearsal_stop_command


@pytest.fixture
def lift(tmp_path):
    defaults = {name: default for name, (default, _) in PARAMETERS.items()}
    defaults["model"] = write_lift(tmp_path)
    return lambda **values: Machine(Parameters(defaults | values))


def test_the_plant_stands_still_until_the_first_command_which_comes_late(lift):
    simulation = lift(delay=0.1, initial_command=[GRAVITY], initial_state=[1, 2])
    simulation.advance(5.0)
    assert simulation.measure().tolist() == [1, 2]
    simulation.command([GRAVITY + 1])
    simulation.advance(0.3)
    assert simulation.measure()[1] == pytest.approx(2.2)


def test_changed_model_parameters_move_the_plant(lift):
    simulation = lift(model_parameters=["g=10"])
    simulation.command([9])
    simulation.advance(0.5)
    assert simulation.measure()[1] == pytest.approx(-0.5)


def test_noise_has_its_size_follows_the_seed_and_leaves_the_plant_alone(lift):
    def readings(seed):
        simulation = lift(noise=[0.001, 0.005], seed=seed)
        return np.array([simulation.measure() for _ in range(2000)])

    assert readings(1).std(axis=0) == pytest.approx([0.001, 0.005], rel=0.1)
    assert readings(1).mean(axis=0) == pytest.approx([1, 0], abs=5e-4)
    assert (readings(1) == readings(1)).all()
    assert (readings(1) != readings(2)).all()


def test_the_given_share_of_states_is_lost(lift):
    simulation = lift(drop_states=0.25)
    assert sum(simulation.measure() is None for _ in range(2000)) == pytest.approx(500, abs=60)


def test_the_driver_holds_its_last_command_when_one_is_lost(lift):
    simulation = lift(drop_commands=0.25)
    held = [0.0]
    for command in range(1, 401):
        simulation.command([command])
        simulation.advance(0.001)
        assert simulation.plant.command[0] in (command, held[-1])
        held.append(simulation.plant.command[0])
    assert 401 - len(set(held)) == pytest.approx(100, abs=30)


@pytest.mark.parametrize(("plant", "noise"), [("drawn", NOISE), ("exact", (0, 0))])
def test_only_a_drawn_plant_has_the_declared_noise(lift, tmp_path, plant, noise):
    simulation = lift(model=write_cart(tmp_path), plant=plant, initial_state=[0, 0])
    readings = [simulation.measure() for _ in range(200)]
    assert np.abs(readings).max(axis=0) == pytest.approx(noise, rel=0.01)


@pytest.mark.parametrize("drag", [0.15, 2.0])
def test_an_uncertain_parameter_that_is_given_is_not_drawn_and_may_leave_its_range(
    lift, tmp_path, drag
):
    given = [f"drag={drag}", "wind=0", "hiss=0"]
    simulation = lift(model=write_cart(tmp_path), model_parameters=given, initial_state=[0, 1])
    simulation.command([0])
    simulation.advance(0.5)
    assert simulation.measure()[1] == pytest.approx(np.exp(-0.5 * drag))


def test_a_slow_actuator_is_rehearsed_from_the_backup_command(tmp_path, interpreted):
    model = load_model(write_cart(tmp_path))
    assert rehearsal_stop_command(model, np.array([0, 0.5])) == pytest.approx([-0.9], abs=0.05)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("initial_state", [1]),
        ("rate", 0),
        ("delay", -1),
        ("noise", [1, 2, 3]),
        ("noise", -1),
        ("drop_states", 10),
        ("model_parameters", ["g"]),
        ("model_parameters", ["g=nan"]),
        ("seed", -1),
        ("plant", "worst"),
        ("record", "."),
    ],
)
def test_a_bad_parameter_is_refused_by_name(lift, name, value):
    with pytest.raises(ValueError, match=f"parameter '{name}'"):
        lift(**{name: value})
