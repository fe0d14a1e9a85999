import math

import pytest
from node_parts import parts

from backup_cbf_ros import Status
from backup_cbf_ros.nodes.filter.commander import Commander
from backup_cbf_ros.nodes.filter.intake.inputs import Reading


def feed(node, now, state=(0.3, 0.0)):
    node.inputs.take_state(Reading(list(state), None), now, now)
    node.inputs.take_desired([-0.25], now)


def test_a_state_that_went_stale_before_activation_draws_no_command():
    node = parts()
    assert node.commander.decide(0.0) is None
    feed(node, 1.0)
    assert node.commander.decide(2.0) is None
    assert not node.commander.has_commanded


def test_a_malformed_desired_command_withdraws_the_one_before_at_once():
    node = parts()
    feed(node, 0.0)
    assert node.commander.decide(0.0).command.tolist() == [-0.25]
    node.inputs.take_desired([math.nan], 0.001)
    assert node.commander.decide(0.005).result.status is Status.BACKUP


@pytest.mark.parametrize("latch", [False, True])
def test_a_stop_starts_at_the_timeout_and_ends_unless_latched(latch):
    node = parts(latch_stop=latch, stop_command=[0.5])
    feed(node, 0.0)
    assert node.commander.decide(0.099).result is not None
    assert node.commander.decide(0.101).command.tolist() == [0.5]
    feed(node, 0.2)
    assert node.commander.decide(0.2).command.tolist() == [0.5 if latch else -0.25]


def test_after_a_stop_the_state_is_predicted_under_the_stop_command():
    node = parts(stop_command=[1.0])
    feed(node, 0.0)
    node.commander.decide(0.0)
    node.commander.decide(1.0)
    node.inputs.take_state(Reading([0.0, 0.0], None), 2.0, 2.0)
    # 20 ms of unit torque give a rate of 0.02, which the backup controller brakes with K = 0.7.
    assert node.commander.decide(2.02).command[0] == pytest.approx(-0.7 * 0.02, abs=1e-3)


@pytest.mark.parametrize(
    ("is_driven", "has_controller", "ticks", "latches"),
    [
        (False, True, 500, False),
        (True, False, 100, False),
        (True, True, 1, True),
        (True, False, 500, True),
    ],
)
def test_no_stop_latches_until_start_up_is_over(is_driven, has_controller, ticks, latches):
    node = parts(latch_stop=True)
    commander = Commander(node.safety, node.settings, node.inputs, is_starting_up=True)
    node.inputs.is_driven = is_driven
    for now in [0.005 * k for k in range(ticks)]:
        feed(node, now)
        if not has_controller:
            node.inputs.desired = None
        commander.decide(now)
    assert commander.decide(now + 0.2).result is None
    feed(node, now + 0.3)
    assert (commander.decide(now + 0.3).result is None) == latches
