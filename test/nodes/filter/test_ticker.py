import queue
import threading
import time

import pytest

from backup_cbf_ros.nodes.filter.ticker import Ticker, next_due

PATIENCE = 60


@pytest.mark.parametrize(("started", "due"), [(10, 12), (11.9, 12), (12, 14), (17.5, 18)])
def test_ticks_keep_their_phase_and_missed_ones_are_skipped(started, due):
    assert next_due(10, started, 2) == due


@pytest.mark.parametrize("period", [1e-6, 0.005])
def test_it_never_runs_ahead_and_no_tick_outlives_stop(period):
    begun, ended, enough, errors = [], [], threading.Event(), []

    def tick():
        begun.append(time.monotonic())
        if len(begun) >= 10:
            enough.set()
            time.sleep(0.01)  # so that `stop` comes during a tick
        ended.append(True)

    ticker, start = Ticker(period, tick, lambda time_left: None, errors.append), time.monotonic()
    ticker.start()
    assert enough.wait(PATIENCE)
    ticker.stop()
    assert (len(ended), errors) == (len(begun), [])
    assert all(at >= start + i * period - 1e-9 for i, at in enumerate(begun))
    assert "ticks" not in [thread.name for thread in threading.enumerate()]


def test_a_long_period_holds_up_neither_other_work_nor_stop():
    ticks, left, errors = [], queue.Queue(), []
    ticker = Ticker(1e6, lambda: ticks.append(1), lambda until: left.put(until()), errors.append)
    ticker.start()
    times = [left.get(timeout=PATIENCE) for _ in range(3)]
    ticker.stop()
    assert 1e6 >= times[0] > times[1] > times[2] > 0
    assert (ticks, errors) == ([1], [])


def test_an_exception_ends_the_ticks_and_is_handed_on():
    errors = queue.Queue()
    ticker = Ticker(1e-6, lambda: 1 / 0, lambda time_left: None, errors.put)
    ticker.start()
    assert isinstance(errors.get(timeout=PATIENCE), ZeroDivisionError)
    ticker.stop()
    assert errors.empty()
