"""A law for a model whose last states are its live parameters, seen in the machine's own states."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.tick.decision import Decision, Law


class LiveLaw(Law):
    def __init__(self, inner: Law, values: Array):
        self.inner, self.keeps_time = inner, inner.keeps_time
        self.set_live(values)

    def set_live(self, values: Array) -> None:
        self._values = values.copy()
        self.inner.set_live(values)

    def tick(self, measured: Array, desired: Array | None, now: float, age: float) -> Decision:
        whole = self._whole(measured)
        command, status, level, reason, state, cause = self.inner.tick(whole, desired, now, age)
        own = measured if state is whole else state[: len(measured)]
        return command, status, level, reason, own, cause

    def override(self, command: Array, now: float) -> None:
        self.inner.override(command, now)

    def predict(self, state: Array, start: float, end: float) -> Array:
        return self.inner.predict(self._whole(state), start, end)[: len(state)]

    def level(self, state: Array) -> float:
        return self.inner.level(self._whole(state))

    def backup_command(self, state: Array) -> Array:
        return self.inner.backup_command(self._whole(state))

    def reset(self, held: Array) -> None:
        self.inner.reset(held)

    def _whole(self, state: Array) -> Array:
        return np.concatenate((state, self._values))
