"""Which limits have changed the commands since the last report. Needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from backup_cbf_ros import Result, Status

# Seconds between two ticks of one status that are asked. The answer can cost more than the tick.
SPACING = 0.05

WhenIdle = Callable[[Iterator[None]], None]


def at_once(job: Iterator[None]) -> None:
    for _ in job:
        pass


class Limiting:
    """Asks the first tick that does not pass, and then a few a second, in the slack after each.

    `when_idle` must run its jobs in the filter's thread.
    """

    def __init__(self, period: float, when_idle: WhenIdle) -> None:
        self._spacing, self._when_idle = math.ceil(SPACING / period), when_idle
        self._ticks, self._is_asking = 0, False
        self._due: dict[Status, int] = {}
        self._names: dict[str, None] = {}

    def add(self, result: Result) -> None:
        self._ticks += 1
        status = result.status
        # One question at a time, or a node with no slack would pile them up.
        if status is Status.PASSED or self._is_asking:
            return
        if self._ticks >= self._due.get(status, 0):
            self._due[status], self._is_asking = self._ticks + self._spacing, True
            self._when_idle(self._ask(result))

    def take(self) -> tuple[str, ...]:
        """The names, in the order in which they came up. Starts a new interval."""
        names, self._names, self._due = self._names, {}, {}
        return tuple(names)

    def _ask(self, result: Result) -> Iterator[None]:
        self._names.update(dict.fromkeys(result.limiting))
        yield
        self._is_asking = False
