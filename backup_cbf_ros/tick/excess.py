"""Saying where a machine has left the bounds that its model file states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.uncertainty import Uncertainty

# A report stands for this many seconds after the bound was last passed.
STANDS = 1.0
# A first estimate is as noisy as a measurement. Nothing is judged for this many of its own time
# constants.
SETTLING = 6.0


@dataclass(frozen=True)
class Excess:
    """`name` is a state, or a robot's joint. The bound under `key` is at least `amount` too low."""

    name: str
    key: str
    amount: float

    def __str__(self) -> str:
        return (
            f"the machine is outside its bounds: raise {self.key} of {self.name} by at least "
            f"{self.amount:.2g}"
        )


class Watch:
    """Reads the observer's outputs. `excesses` has the worst first."""

    def __init__(self, uncertainty: Uncertainty, states: Sequence[str], bandwidth: float):
        self._uncertainty, self._states, self._settling = uncertainty, states, SETTLING / bandwidth
        self.start(-math.inf)

    def start(self, time: float) -> None:
        self.excesses: tuple[Excess, ...] = ()
        self._standing: dict[tuple[str, str], tuple[Excess, float, float]] = {}
        self._judged_from, self._expiry = time + self._settling, math.inf

    def look(self, found: SimpleNamespace, time: float, given: SimpleNamespace) -> None:
        if time < self._judged_from:
            given.disturbance[...] = 0.0
        elif found.is_beyond[0] or time > self._expiry:
            self._note(found, time)

    def _note(self, found: SimpleNamespace, time: float) -> None:
        uncertainty, count = self._uncertainty, len(self._uncertainty.channels)
        standing = {k: each for k, each in self._standing.items() if time <= each[2]}

        def note(names: Sequence[str], keys: Sequence[str], sizes: Array, most: Array) -> None:
            for k in np.flatnonzero(sizes > most).tolist():
                excess = Excess(names[k], keys[k], float(sizes[k] - most[k]))
                ratio, old = float(sizes[k] / most[k]), standing.get((names[k], keys[k]))
                if old is not None and old[0].amount > excess.amount:
                    excess, ratio, _ = old
                standing[names[k], keys[k]] = excess, ratio, time + STANDS

        means = np.abs(found.disturbance).reshape(-1, count)
        bounds = (found.explained + found.doubt).reshape(-1, count)
        keys = [f"{uncertainty.section}.disturbance"] * count
        # A push that lasts is no noise. Otherwise a measurement that jumps is, which also upsets
        # the shorter means.
        note(uncertainty.channels, keys, means[0], bounds[0])
        if not (means[0] > bounds[0]).any():
            note(self._states, uncertainty.noise_keys, found.misses, found.allowed)
        if not any(key in uncertainty.noise_keys for _, key in standing):
            for mean, bound in zip(means[1:], bounds[1:], strict=True):
                note(uncertainty.channels, keys, mean, bound)
        self._standing = standing
        self._expiry = min((each[2] for each in standing.values()), default=math.inf)
        self.excesses = tuple(each[0] for each in sorted(standing.values(), key=lambda e: -e[1]))
