"""Work that can wait until just after a command, when the next is furthest off. Needs no ROS."""

from __future__ import annotations

import gc
from collections import deque
from collections.abc import Callable, Iterator

# Seconds that a step of a chore is taken to need. Building one diagnostic status takes less.
STEP_TIME = 0.001
# New objects that make a collection due. Its time grows with them, so they are kept few.
COLLECT_AT = 200


class Chores:
    """A queue of jobs. Each is an iterator, whose yields cut it into short steps."""

    def __init__(self) -> None:
        self._jobs: deque[Iterator[None]] = deque()

    def add(self, job: Iterator[None]) -> None:
        self._jobs.append(job)

    def step(self) -> bool:
        """Take one step of the oldest job. False if there was none."""
        if not self._jobs:
            return False
        try:
            next(self._jobs[0])
        except StopIteration:
            self._jobs.popleft()
        return True

    def work(self, time_left: Callable[[], float]) -> None:
        """Take as many steps as fit."""
        while self._jobs and time_left() > STEP_TIME:
            self.step()

    def finish(self) -> None:
        while self.step():
            pass


class Collector:
    """Between `take_over` and `hand_back`, Python collects garbage in `collect_if_due` only."""

    def __init__(self) -> None:
        self._was_enabled = False

    def take_over(self) -> None:
        self._was_enabled = gc.isenabled()
        gc.disable()
        gc.collect()
        # Collections now pass over the libraries' objects, which is where the time would go.
        gc.freeze()

    def collect_if_due(self) -> None:
        if gc.get_count()[0] >= COLLECT_AT:
            gc.collect()  # every generation, or what outlives one collection would pile up

    def hand_back(self) -> None:
        gc.unfreeze()
        if self._was_enabled:
            gc.enable()
