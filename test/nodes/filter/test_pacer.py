import pytest
from node_parts import PERIOD, parts

from backup_cbf_ros.nodes.filter.intake.inputs import Reading
from backup_cbf_ros.nodes.filter.pacer import STATE_PATIENCE, Pacer


class Run:
    """Notes (time, state, its age) for every tick that the pacer allows."""

    def __init__(self, period=PERIOD):
        self.inputs = parts(check_states=False).inputs  # the states are only labels
        self.pacer = Pacer(period, 0.1, self.inputs)
        self.pacer.start()
        self.ticks = []
        self.wall = 0.0

    def state(self, value, stamp):
        self.pacer.take_state(Reading([value, 0.0], stamp))
        self.wait(0)

    def clock(self, now):
        self.pacer.take_clock(now)
        self.wait(0)

    def wait(self, seconds):
        self.wall += seconds
        now = self.pacer.now
        if self.pacer.is_ready(self.wall) and (self.ticks or self.inputs.state):
            value = self.inputs.state and self.inputs.state[0]
            self.ticks.append((now, value, now - self.inputs.state_time))
            self.pacer.ticked()


# s is the state and c the clock. "cscs" needs stamps: its repeat looks like a plant at rest.
@pytest.mark.parametrize(
    ("order", "stamped"),
    [(order, stamped) for order in ("sc", "cs", "scsc", "ssc") for stamped in (True, False)]
    + [("cscs", True)],
)
def test_each_tick_gets_its_own_state(order, stamped):
    run = Run()
    times = [k * PERIOD for k in range(20)]
    for k, now in enumerate(times):
        for event in order:
            run.state(k, now if stamped else None) if event == "s" else run.clock(now)
    assert run.ticks == [(now, k, 0.0) for k, now in enumerate(times)]


def test_a_tick_waits_for_every_joint_of_its_state():
    run = Run()
    times = [k * PERIOD for k in range(1, 6)]
    for k, now in enumerate(times):
        run.pacer.take_state(Reading([0.0], now, (1,)))
        run.clock(now)
        run.pacer.take_state(Reading([k], now, (0,)))
        run.wait(0)
    assert run.ticks == [(now, k, 0.0) for k, now in enumerate(times)]


def test_a_first_state_waits_for_its_own_clock():
    run = Run()
    run.clock(1.0)
    run.wait(1.0)
    run.state(7, 1.005)
    run.clock(1.005)
    assert run.ticks == [(1.005, 7, 0.0)]


def test_a_first_state_from_another_clock_does_not_wait_for_ever():
    run = Run()
    run.clock(1.0)
    run.state(7, 1.8e9)
    run.wait(STATE_PATIENCE)
    assert run.ticks == [(1.0, 7, 0.0)]


def test_a_dropped_state_costs_real_time_but_no_tick():
    run = Run()
    run.state(0, 1.0)
    run.clock(1.0)
    run.clock(1.005)
    assert len(run.ticks) == 1
    run.wait(STATE_PATIENCE)
    assert run.ticks[1:] == [(1.005, 0, pytest.approx(PERIOD))]


def test_a_clock_that_runs_freely_gets_the_full_rate_from_slower_states():
    run = Run()
    for millisecond in range(1000, 2000):
        if millisecond % 20 == 0:
            run.state(millisecond, millisecond / 1000)
        run.clock(millisecond / 1000)
    times = [round(1000 * now) for now, _, _ in run.ticks]
    assert len(times) == 200
    assert all(0 <= time - (1000 + 5 * k) <= 1 for k, time in enumerate(times))


def test_a_period_that_is_no_whole_number_of_nanoseconds_skips_no_tick():
    run = Run(period=1 / 300)
    for k in range(20_000):
        run.state(k, k * 3_333_333e-9)
        run.clock(k * 3_333_333e-9)
    assert len(run.ticks) == 20_000


def test_a_state_that_a_jump_back_overtook_is_dropped():
    run = Run()
    run.state(1, 100.0)
    run.clock(100.0)
    run.clock(3.0)
    run.state(2, 100.005)
    run.wait(STATE_PATIENCE)
    run.wait(STATE_PATIENCE)
    assert [value for _, value, _ in run.ticks] == [1, None]
