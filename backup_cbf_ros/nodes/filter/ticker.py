"""A thread that ticks on the steady clock. Needs no ROS.

A timer would do, but a pass through rclpy's executor takes longer than a tick.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

# Seconds. However long the period, the thread wakes this often, to see if it must stop.
NAP = 0.02
# However late it is, it sleeps this long once in every NAP. At a real-time priority, nothing else
# would let the other threads on its CPU run, and one of them is the one that can stop it.
PAUSE = 1e-4


def next_due(due: float, started: float, period: float) -> float:
    """After the tick for `due` has `started`. Ticks that were missed are skipped, not made up."""
    return due + period * (max(math.floor((started - due) / period), 0) + 1)


class Ticker:
    """Calls `tick` once a period, and `idle` whenever it is about to sleep.

    `idle` gets a function that gives the seconds until the next tick. If either raises, the thread
    ends, with a call to `failed`.
    """

    def __init__(
        self,
        period: float,
        tick: Callable[[], None],
        idle: Callable[[Callable[[], float]], None],
        failed: Callable[[BaseException], None],
    ) -> None:
        self._period, self._tick, self._idle, self._failed = period, tick, idle, failed
        self._thread: threading.Thread | None = None
        self._is_running = False
        self._due = math.inf

    def start(self) -> None:
        """The thread has the caller's priority, CPUs and blocked signals."""
        self._is_running, self._due = True, time.monotonic()
        thread = threading.Thread(target=self._run, name="ticks", daemon=True)
        thread.start()
        self._thread = thread

    def stop(self) -> None:
        """Returns once the last tick has ended."""
        thread, self._thread, self._is_running = self._thread, None, False
        if thread is not None:
            thread.join()

    def _time_left(self) -> float:
        return self._due - time.monotonic()

    def _run(self) -> None:
        paused = self._due
        try:
            while self._is_running:
                if (now := time.monotonic()) >= self._due:
                    self._due = next_due(self._due, now, self._period)
                    self._tick()
                self._idle(self._time_left)
                wait = min(self._time_left(), NAP)
                if now - paused >= NAP:
                    wait, paused = max(wait, PAUSE), now
                if wait > 0:
                    time.sleep(wait)
        except BaseException as error:
            self._failed(error)
