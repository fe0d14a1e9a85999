"""Predicting the state from the commands that have been sent but have not yet acted."""

from __future__ import annotations

import math
from collections import deque

from backup_cbf_ros.kernels.kernel import Kernel
from backup_cbf_ros.model import Array

# How many seconds back a prediction may start. Before that, the oldest command is taken to act.
MEMORY = 1.0
# Tick times carry rounding errors; a stretch shorter than this many seconds is one of those.
INSTANT = 1e-9


class CommandHistory:
    """The commands that the driver has been given, each with the time at which it takes effect."""

    def __init__(self, advance: Kernel, max_step: float):
        self._advance, self._max_step = advance.twin(), max_step
        self._commands: deque[tuple[float, Array]] = deque()

    def reset(self, held: Array) -> None:
        self._commands.clear()
        self._commands.append((-math.inf, held))

    def record(self, effect: float, command: Array, now: float) -> None:
        commands = self._commands
        while len(commands) > 1 and commands[-1][0] >= effect:
            commands.pop()
        commands.append((effect, command))
        while len(commands) > 1 and commands[1][0] < now - MEMORY:
            commands.popleft()

    def acting(self, time: float) -> Array:
        """The command that the driver holds just before `time`."""
        earlier = (command for effect, command in reversed(self._commands) if effect < time)
        return next(earlier, self._commands[0][1])

    def predict(self, state: Array, start: float, end: float) -> Array:
        """The state at `end`, from `state` at `start`, as a new array."""
        stretches = []
        for effect, command in reversed(self._commands):
            if effect < end:
                stretches.append((command, end - max(effect, start)))
                end = effect
            if end <= start:
                break
        else:
            stretches.append((self._commands[0][1], end - start))
        for command, duration in reversed(stretches):
            steps = math.ceil((duration - INSTANT) / self._max_step)
            for _ in range(steps):
                state = self._advance(
                    state=state, command=command, duration=duration / steps
                ).next_state
        return state.copy()
