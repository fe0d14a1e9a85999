"""Counts faults, and logs each kind once instead of at every tick."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

# A fault that returns after this many quiet seconds is news again.
QUIET_TIME = 60.0
# Sizes this close differ by the rounding of times.
SAME_SIZE = 1e-6


class FaultLog:
    def __init__(self, warn: Callable[[str], None]) -> None:
        self.counts: Counter[str] = Counter()
        self._warn = warn
        self._last_seen: dict[str, float] = {}
        self._logged_size: dict[str, float] = {}

    def report(self, kind: str, text: str, now: float, size: float = 0.0) -> None:
        self.counts[kind] += 1
        last_seen = self._last_seen.get(kind)
        self._last_seen[kind] = now
        if last_seen is None or now - last_seen > QUIET_TIME:
            self._logged_size[kind] = size
            self._warn(text)

    def report_worse(self, kind: str, text: str, size: float) -> None:
        """Log a fault that has been reported, if its `size` is above that of the last logged."""
        if size > self._logged_size[kind] + SAME_SIZE:
            self._logged_size[kind] = size
            self._warn(text)
