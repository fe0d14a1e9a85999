"""The projection method, with each tick run by the C that an export would hold."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.barriers.parts import Parts
from backup_cbf_ros.compiled.library import CExcess, load_library
from backup_cbf_ros.compiled.tables import CROWDING, REASONS
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.tick.decision import Decision, Law, Status
from backup_cbf_ros.tick.excess import Excess
from backup_cbf_ros.tick.limiting import Unnamed

# In the order of safety.h.
STATUSES = (Status.PASSED, Status.FILTERED, Status.BACKUP, Status.RECOVERING)
# How many numbers stand before the arrays of `bridge_exchange`.
HEAD = 6


class CompiledLaw(Law):
    """Raises one of `kernels.native.FAILURES` if the C cannot be compiled."""

    keeps_time = True

    def __init__(self, parts: Parts, interpreted: Law):
        """The `interpreted` law answers the questions that do not depend on earlier ticks."""
        model, self._interpreted = parts.model, interpreted
        self._library = library = load_library(parts)
        self._memory = np.zeros(library.bridge_filter_size() // 8 + 1)
        self._filter = ctypes.c_void_p(self._memory.ctypes.data)
        self._cause = library.bridge_cause(self._filter), library.bridge_cause_size()
        n, m = len(model.states), len(model.inputs)
        exchange = np.zeros(HEAD + 2 * n + 3 * m)
        self._exchange = ctypes.c_void_p(exchange.ctypes.data)
        self._head, self._measured, self._desired, self._command, self._state, self._effort = (
            np.split(exchange, np.cumsum([HEAD, n, m, m, n]))
        )
        self._is_exact, self._has_delay = parts.tube is None, parts.delay > 0
        self._has_lag = model.uncertainty is not None and model.uncertainty.actuators.lag > 0
        self._most_names = len(model.limits) + 2 * m + 1
        self._most_excesses = len(model.uncertainty.channels) + n + 1 if model.uncertainty else 0
        _require(library.safety_reset(self._filter, None))

    def tick(self, measured: Array, desired: Array | None, now: float, age: float) -> Decision:
        head = self._head
        head[0], head[1], head[2], self._measured[...] = now, age, desired is not None, measured
        if desired is not None:
            self._desired[...] = desired
        status = self._library.bridge_tick(self._filter, self._exchange)
        if status >= len(STATUSES):
            raise ValueError(
                f"a state that is {age:g} s old cannot be used: the steps since then came more "
                f"than {CROWDING} times as often as the period says"
            )
        level, reason, has_excess = head[3:].tolist()
        if has_excess or self.excesses:
            self._read_excesses()
        is_measured = self._is_exact and not (age or self._has_delay)
        state = measured if is_measured else self._state.copy()
        cause = _Cause(self, ctypes.string_at(*self._cause)) if status else None
        return self._command.copy(), STATUSES[status], level, REASONS[int(reason)], state, cause

    def effort(self, command: Array) -> Array:
        return np.where(self._has_lag, self._effort, command)

    def override(self, command: Array, now: float) -> None:
        self._library.bridge_override(self._filter, command.tobytes(), now)

    def set_live(self, values: Array) -> None:
        _require(self._library.safety_set_parameters(self._filter, values.tobytes()))
        self._interpreted.set_live(values)

    def predict(self, state: Array, start: float, end: float) -> Array:
        estimate = np.concatenate((state, self._effort))
        self._library.bridge_predict(self._filter, estimate.ctypes.data, start, end)
        return estimate[: len(state)]

    def level(self, state: Array) -> float:
        return self._interpreted.level(state)

    def backup_command(self, state: Array) -> Array:
        return self._interpreted.backup_command(state)

    def reset(self, held: Array) -> None:
        _require(self._library.safety_restart(self._filter, held.tobytes()))
        self.excesses = ()

    def names(self, cause: bytes) -> tuple[str, ...]:
        """Of the limits behind a `safety_cause`."""
        names = (ctypes.c_char_p * self._most_names)()
        count = self._library.safety_name_cause(self._filter, cause, names, len(names))
        return tuple(name.decode() for name in names[:count] if name)

    def _read_excesses(self) -> None:
        found = (CExcess * self._most_excesses)()
        count = self._library.safety_excesses(self._filter, found, len(found))
        self.excesses = tuple(
            Excess(each.name.decode(), each.key.decode(), each.amount, each.seen)
            for each in found[:count]
        )


@dataclass(slots=True, eq=False)
class _Cause(Unnamed):
    law: CompiledLaw
    memory: bytes

    def names(self) -> tuple[str, ...]:
        return self.law.names(self.memory)


def _require(refusal: int) -> None:
    if refusal:
        raise ValueError("the compiled tick refused its live parameters or the command in flight")
