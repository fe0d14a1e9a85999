import math
from types import SimpleNamespace

import pytest
from node_parts import parts

from backup_cbf_ros.nodes.common.faults import QUIET_TIME, FaultLog
from backup_cbf_ros.nodes.common.joint_state import MalformedMessage, StateInterfaces
from backup_cbf_ros.nodes.filter.intake.inputs import Reading
from backup_cbf_ros.nodes.filter.intake.stamps import arrival_time

ARM = StateInterfaces(["left/b/position", "a/position", "a/velocity"], ["x", "y", "z"])
TODAY = 1.8e9


def joints(name, position, velocity):
    return SimpleNamespace(name=name, position=position, velocity=velocity, effort=[])


def test_joints_are_found_by_name_whatever_else_the_message_holds():
    nan = math.nan
    assert ARM.read(joints(["a", "c", "left/b"], [1, nan, 3], [4, nan, nan])) == [3, 1, 4]
    assert ARM.read(joints(["left/b", "a"], [3, 1], [0, 4])) == [3, 1, 4]
    assert ARM.read(joints(["c"], [], [])) is None


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (joints(["a"], [1], [1]), "lacks left/b"),
        (joints(["a", "left/b"], [1, 2], []), "velocity has 0 values"),
        (joints(["a", "left/b"], [1, 2], [3]), "velocity has 1 values"),
        (joints(["a", "left/b"], [math.inf, 2], [3, 4]), "a/position is inf"),
        (joints(["a", "left/b", "a"], [1, 2, 3], [4, 5, 6]), "names a twice"),
    ],
)
def test_part_of_a_state_is_no_state(message, reason):
    with pytest.raises(MalformedMessage, match=reason):
        ARM.read(message)


def test_a_joint_name_that_never_arrives_is_pointed_out():
    node = parts(state_interfaces=["pivt/position", "pivt/velocity"])
    for now in (0.0, 0.5):
        assert node.inputs.read_state(joints(["pivot"], [0], [0]), now) is None
    assert node.log == []
    for now in (1.5, 2.0):
        node.inputs.read_state(joints(["pivot"], [0], [0]), now)
    assert node.log == ["Joint states arrive for ['pivot'], but none for ['pivt']."]


@pytest.mark.parametrize(
    ("stamp", "age", "warnings"),
    [
        (TODAY - 0.003, 0.003, 0),
        (TODAY - 0.5, 0.5, 1),
        (TODAY + 0.002, 0.0, 0),
        (None, 0.0, 0),
        (0.0, 0.0, 1),
        (TODAY - 5, 0.0, 1),
        (TODAY + 0.5, 0.0, 1),
    ],
)
def test_age_counts_from_the_stamp_only_if_that_is_from_our_clock(stamp, age, warnings):
    node = parts()
    for _ in range(3):
        node.inputs.take_state(Reading([0, 0], stamp), arrival=50.0, stamp_clock=TODAY)
    assert 50.0 - node.inputs.state_time == pytest.approx(age, abs=1e-6)
    assert len(node.log) == warnings


def test_a_growing_backlog_never_passes_for_another_clock():
    inputs = parts().inputs
    for k in range(100):
        now = 0.1 * k
        inputs.take_state(Reading([0, 0], TODAY + now / 2), now, TODAY + now)
        assert k < 3 or inputs.fresh_state(now) is None


def test_a_fault_is_logged_again_only_after_a_quiet_spell():
    log = []
    faults = FaultLog(log.append)
    for now in range(200):
        faults.report("kind", "first", now)
    faults.report("kind", "again", 200 + QUIET_TIME)
    assert log == ["first", "again"]
    assert faults.counts["kind"] == 201


@pytest.mark.parametrize(
    ("received", "sent", "arrival"),
    [
        (5.3, 5.2, 5.3),  # Fast DDS
        (6.001, 5.2, 5.2),  # Cyclone DDS gives the time at which the message is taken
        (-TODAY, 5.2, 5.2),  # Humble gives zero
        (6.001, 8.0, 5.0),  # and the sender's clock is ahead
        (-TODAY, -TODAY, 5.0),
    ],
)
def test_a_message_that_waited_is_old_whatever_the_middleware_reports(received, sent, arrival):
    assert arrival_time(received, sent, emptied=5.0, began=6.0, now=6.002) == arrival
