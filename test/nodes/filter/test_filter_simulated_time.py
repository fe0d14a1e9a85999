"""The filter process under a /clock that the test steps."""

import pytest
from filter_rig import DESIRED, STOP, WARN, array, is_backup, joint_state

PERIOD = 0.005


class Simulator:
    """Publishes a state and the clock, and waits for the command."""

    def __init__(self, rig, **parameters):
        from rosgraph_msgs.msg import Clock

        self.rig = rig.launch(use_sim_time=True, **parameters)
        rig.state = rig.desired = None
        self.clock = rig.node.create_publisher(Clock, "/clock", 10)
        self.message = Clock
        self.steps = 0

    def step(self, now, *, state=True, desired=True, clock_first=False, ahead=0.0):
        rig, message = self.rig, joint_state(stamp=now + ahead)
        clock = self.message(clock=joint_state(stamp=now).header.stamp)

        def publish():
            if desired:
                rig.desired_out.publish(array(DESIRED))
            if clock_first:
                self.clock.publish(clock)
            if state:
                rig.state_out.publish(message)
            self.clock.publish(clock)

        self.steps += 1
        rig.wait(lambda: len(rig.received) >= self.steps, f"the command at {now}", each=publish)
        return rig.received[self.steps - 1].data[0]


def test_one_command_per_period_whichever_comes_first_and_none_while_the_clock_stands(rig):
    simulator = Simulator(rig)
    for k in range(100):
        command = simulator.step(k * PERIOD, clock_first=k % 3 == 1, ahead=1e-4 * (k % 2))
    assert command == DESIRED
    rig.until_report("clock", WARN, "stands still")  # far longer than the timeouts, in real time
    assert len(rig.commands) == 100
    assert STOP not in rig.commands
    assert "stamp" not in rig.filter.log
    assert "over the bound" not in rig.filter.log


def test_timeouts_count_simulated_time(rig):
    simulator = Simulator(rig, command_timeout=0.0325, state_timeout=0.0225)
    for k in range(10):
        simulator.step(7 + k * PERIOD)
    commands = [simulator.step(7 + k * PERIOD, desired=False) for k in range(10, 20)]
    # A desired command has no stamp, so it may be dated a period either way.
    assert commands[:5] == [DESIRED] * 5
    assert all(map(is_backup, commands[7:]))

    commands = [simulator.step(7 + k * PERIOD, state=False) for k in range(20, 28)]
    assert [command == STOP for command in commands] == [False] * 4 + [True] * 4
    assert simulator.step(7 + 28 * PERIOD) != STOP


@pytest.mark.parametrize("state", [True, False])
def test_after_a_jump_back_only_a_state_from_the_new_time_is_used(rig, state):
    simulator = Simulator(rig)
    for k in range(5):
        simulator.step(100 + k * PERIOD)
    assert (simulator.step(2.0, state=state) != STOP) == state
    commands = [simulator.step(2 + k * PERIOD) for k in range(1, 10)]
    assert commands[-1] == DESIRED
    assert STOP not in commands
    assert rig.filter.log.count("Time jumped back") == 1
    assert "stamp" not in rig.filter.log
