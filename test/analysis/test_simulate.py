import numpy as np
import pytest
from simulated_machines import GRAVITY, write_lift

from backup_cbf_ros.analysis.simulate import simulate
from backup_cbf_ros.model import load_model


@pytest.fixture
def lift(tmp_path):
    return load_model(write_lift(tmp_path))


def test_the_scenario_gives_the_defaults_and_the_push_is_stopped_at_the_limit(lift):
    shares = []
    run = simulate(lift, progress=shares.append)
    assert run.ticks.time == pytest.approx(np.arange(200) / 100)
    assert run.trajectory.states[0].tolist() == [1, 0]
    assert (run.desired > 20).all()
    assert sum(run.counts.values()) == 200
    assert run.trajectory.safe
    assert 1.95 < run.trajectory.states[:, 0].max() <= 2
    assert shares[-1] == 1


def test_a_safe_command_passes_and_the_run_ends_on_time_between_two_ticks(lift):
    run = simulate(lift, signal=lambda time, state: [GRAVITY + 0.1], duration=0.505)
    assert run.counts == {"passed": 51}
    assert run.trajectory.states[-1] == pytest.approx([1 + 0.05 * 0.505**2, 0.0505])


def test_a_run_counts_the_limits_that_changed_its_commands(interpreted):
    desired = iter([5.0, 0.0, -5.0, -5.0, 0.0])
    run = simulate(
        load_model("pendulum"), [0, 0], signal=lambda *_: [next(desired)], duration=0.005, rate=1000
    )
    assert run.causes[:3] == (("torque_max",), (), ("torque_min",))
    assert list(run.limiting.items()) == [("torque_min", 0.4), ("torque_max", 0.2)]


def test_with_delay_the_plant_opens_on_the_backup_command_and_keeps_its_limits(lift):
    run = simulate(lift, delay=0.025)
    early = run.trajectory.time < 0.025
    assert run.trajectory.commands[early] == pytest.approx(GRAVITY)
    assert run.trajectory.commands[~early][1] == run.ticks.commands[0]
    assert run.trajectory.safe


def test_the_continuous_law_breaks_a_limit_between_ticks_and_the_held_law_does_not():
    model = load_model("pendulum")
    case = {"start": [-0.5, 0], "signal": "push", "duration": 0.5, "rate": 100}
    sampled = simulate(model, continuous=True, **case)
    assert sampled.ticks.safe
    assert not sampled.trajectory.safe
    assert simulate(model, **case).trajectory.safe


@pytest.mark.parametrize(
    ("argument", "value"),
    [("duration", 0), ("duration", np.nan), ("duration", 1e9), ("rate", -1), ("delay", -0.1)],
)
def test_a_bad_number_is_refused_by_name(lift, argument, value):
    with pytest.raises(ValueError, match=argument):
        simulate(lift, **{argument: value})
