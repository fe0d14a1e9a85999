"""Saying where a machine has left the bounds that its model file states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from backup_cbf_ros.model.uncertainty import Uncertainty

# A report stands for this many seconds after the bound was last passed.
STANDS = 1.0
# A hard push also makes measurements miss. So they count as noise only if no push has been found
# this many seconds later.
PATIENCE = 0.05
# A first estimate is as noisy as a measurement. Nothing is judged for this many of its own time
# constants.
SETTLING = 6.0
# The name and the key of a state that is too old.
LATENESS = "the filter", "lateness"


@dataclass(frozen=True)
class Excess:
    """`name` is a state, or a robot's joint. The bound under `key` is at least `amount` too low."""

    name: str
    key: str
    amount: float
    # When the machine was last seen to go further beyond that bound. The report outlasts this.
    seen: float = field(default=math.nan, compare=False)

    def __str__(self) -> str:
        return (
            f"the machine is outside its bounds: raise {self.key} of {self.name} by at least "
            f"{self.amount:.2g}"
        )


def push_key(uncertainty: Uncertainty) -> str:
    return f"{uncertainty.section}.disturbance"


class _Report(NamedTuple):
    excess: Excess
    start: float
    end: float


class Watch:
    """Reads the observer's outputs, and carries them to its next run."""

    def __init__(self, uncertainty: Uncertainty, states: Sequence[str], bandwidth: float):
        self._uncertainty, self._states, self._settling = uncertainty, states, SETTLING / bandwidth
        self._push_key = push_key(uncertainty)
        self.start(-math.inf)

    def start(self, time: float) -> None:
        self.excesses: tuple[Excess, ...] = ()  # the largest first
        self._standing: dict[tuple[str, str], _Report] = {}
        self._peaks: dict[int, tuple[float, float]] = {}  # of each surplus, and when
        self._judged_from, self._expiry = time + self._settling, math.inf

    def look(self, found: SimpleNamespace, given: SimpleNamespace, time: float) -> None:
        if time < self._judged_from:
            given.surplus[...] = given.duration[...] = given.scatter[...] = 0.0
            return
        given.surplus[...], given.duration[...] = found.surplus, found.duration
        given.scatter[...] = found.scatter
        if found.is_beyond[0] or time > self._expiry:
            self._note(found, given, time)

    def note_age(self, age: float, time: float) -> None:
        """The state is older by this much than the margins allow for."""
        self._stand([Excess(*LATENESS, age, time)], time)

    def _note(self, found: SimpleNamespace, given: SimpleNamespace, time: float) -> None:
        uncertainty, count = self._uncertainty, len(self._uncertainty.channels)
        new = [  # a measurement misses by its own error and by that of the estimate
            Excess(self._states[k], uncertainty.noise_keys[k], float(found.misses[k]) / 2, time)
            for k in np.flatnonzero(found.misses).tolist()
        ]
        beyond = found.surplus - np.tile(found.doubt, 2)
        for k in np.flatnonzero(beyond > 0).tolist():
            amount = float(beyond[k] / found.duration[k])
            seen = self._last_rise(k, float(beyond[k]), time - float(found.duration[k]), time)
            new.append(Excess(uncertainty.channels[k % count], self._push_key, amount, seen))
            if found.duration[k] > STANDS:  # start afresh, so that an old push is forgotten
                given.surplus[k] = given.duration[k] = 0.0
        self._stand(new, time)

    def _last_rise(self, k: int, surplus: float, began: float, time: float) -> float:
        """A surplus lingers after its push, but only rises while that lasts."""
        peak, when = self._peaks.get(k, (0.0, -math.inf))
        if surplus > peak or when <= began:
            self._peaks[k] = peak, when = surplus, time
        return when

    def _stand(self, new: list[Excess], time: float) -> None:
        standing = {place: each for place, each in self._standing.items() if time <= each.end}
        for excess in new:
            start = time if excess.key == self._push_key else time + PATIENCE
            old = standing.get((excess.name, excess.key), _Report(excess, start, time))
            amount, seen = max(old.excess.amount, excess.amount), max(old.excess.seen, excess.seen)
            worse = Excess(excess.name, excess.key, amount, seen)
            standing[excess.name, excess.key] = _Report(worse, old.start, time + STANDS)
        if any(key == self._push_key for _, key in standing):
            standing = {
                place: each for place, each in standing.items() if place[1] == self._push_key
            }
        self._standing, reports = standing, standing.values()
        changes = (each.start if time < each.start else each.end for each in reports)
        self._expiry = min(changes, default=math.inf)
        shown = (each.excess for each in reports if each.start <= time)
        self.excesses = tuple(sorted(shown, key=_amount, reverse=True))


def _amount(excess: Excess) -> float:
    return excess.amount
