"""Saying what a slow load is doing. A quick one says nothing."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LOG = logging.getLogger("backup_cbf_ros")

# Seconds before the first word, and between looks. Reading and building are timed apart, and
# together they must not be silent for two.
QUIET = 0.9
# Seconds after which the same activity is named again, to show that the process is alive.
REMINDER = 10.0


class _Load(threading.Thread):
    """Watches from a thread of its own, since one call of the compiler can take minutes."""

    def __init__(self, source: str, doing: str):
        super().__init__(name="loading", daemon=True)
        self.doing = doing
        self.warned: set[str] = set()
        self._source, self._began = source, time.monotonic()
        self._ended, self._said, self._said_at = threading.Event(), "", 0.0

    def run(self) -> None:
        while not self._ended.wait(QUIET):
            if self.doing != self._said or time.monotonic() - self._said_at >= REMINDER:
                self._say(self.doing)

    def end(self, *, succeeded: bool) -> None:
        self._ended.set()
        self.join()
        if succeeded and self._said:
            self._say("done")

    def _say(self, text: str) -> None:
        self._said, self._said_at = text, time.monotonic()
        # This is news and no fault, but where logging is not set up Python shows only warnings.
        level = logging.INFO if LOG.hasHandlers() else logging.WARNING
        LOG.log(level, "Loading %s (%.0f s): %s", self._source, self._said_at - self._began, text)


_CURRENT: ContextVar[_Load | None] = ContextVar("load", default=None)


@contextmanager
def loading(source: str, doing: str) -> Iterator[None]:
    """Report on the work inside if it is slow. Within another load, it is an activity of that."""
    if _CURRENT.get() is not None:
        with activity(doing):
            yield
        return
    load, succeeded = _Load(source, doing), False
    load.start()
    token = _CURRENT.set(load)
    try:
        yield
        succeeded = True
    finally:
        _CURRENT.reset(token)
        load.end(succeeded=succeeded)


@contextmanager
def activity(doing: str) -> Iterator[None]:
    """Name a part of the load that this thread is in, if it is in one."""
    if (load := _CURRENT.get()) is None:
        yield
        return
    before, load.doing = load.doing, doing
    try:
        yield
    finally:
        load.doing = before


def warn_once(message: str) -> None:
    """Log a warning, unless this load already has: it builds several parts in the same way."""
    if (load := _CURRENT.get()) is not None:
        if message in load.warned:
            return
        load.warned.add(message)
    LOG.warning("%s", message)
