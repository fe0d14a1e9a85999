"""A result names the limits that changed its command."""

import copy
import pickle

import pytest
from filters import FailingSolver, shared_filter

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.tick.rows import Rows


@pytest.mark.parametrize("options", [{}, {"solver": "daqp"}, {"period": 0.005}])
@pytest.mark.parametrize(
    ("state", "desired", "names"),
    [
        ((0, 0), 0.1, ()),
        ((0, 0), 5, ("torque_max",)),
        ((0, 0), -5, ("torque_min",)),
        ((0, 0.3), 1, ("power_max",)),
        ((1.745, 0), 0, ("angle_max",)),  # by the backup set's face that stands in for it
        ((-1.745, 0), 0, ("angle_min",)),
        ((1.8, 0), 0, ("angle_max",)),  # outside the safe set
        ((0.2, 0.1), None, ()),
    ],
)
def test_the_pendulum_says_which_limit_it_kept(options, state, desired, names):
    assert shared_filter("pendulum", **options).step(state, desired).limiting == names


@pytest.mark.parametrize("options", [{}, {"period": 0.005}])
def test_curved_limits_and_obstacles_are_named(options):
    safety = shared_filter("planar_drone", **options)
    (thrust,) = safety.step([-2.5, -2.5, 0, 0], [3.8, -3.8]).limiting
    assert thrust.startswith("thrust")
    (pillar,) = safety.step([-1.05, 0, 0, 0], [3, 0]).limiting
    assert pillar.startswith("pillar")


@pytest.mark.parametrize("method", ["backup", "cbf"])
def test_the_other_methods_say_so_too(method):
    safety = shared_filter("pendulum", method=method)
    assert safety.step([0, 0], [0.1]).limiting == ()
    assert safety.step([0, 0], [5]).limiting == ("torque_max",)


def test_a_fallback_names_the_limit_that_the_desired_command_breaks():
    result = SafetyFilter.from_file("pendulum", solver=FailingSolver()).step([0, 0.3], [1.0])
    assert (result.status, result.limiting) == ("backup", ("power_max",))


def test_the_answer_is_that_of_its_own_tick_and_survives_a_copy():
    safety = shared_filter("pendulum", period=0.005)
    results = [safety.step([1.745, 0], [0.0]) for _ in range(3)]
    safety.step([0, 0], [5.0])
    copies = [results[0], copy.deepcopy(results[1]), pickle.loads(pickle.dumps(results[2]))]
    assert [each.limiting for each in copies] == [("angle_max",)] * 3


def test_nothing_is_worked_out_until_somebody_asks(monkeypatch):
    safety, asked, move_to = shared_filter("pendulum"), [], Rows.move_to
    monkeypatch.setattr(Rows, "move_to", lambda *given: asked.append(given) or move_to(*given))
    result = safety.step([0, 0], [5.0])
    assert not asked
    assert result.limiting == result.limiting == ("torque_max",)
    assert len(asked) == 1
