"""What the driver and the controller of the node benchmark publish."""

import math
from typing import Protocol

import numpy as np

from backup_cbf_ros.analysis.signals import make_signal
from backup_cbf_ros.barriers.integration import runge_kutta
from backup_cbf_ros.model import Array, Model

POWER = 0.2  # W, the pendulum's upper limit
# The torques that meet that limit in the marked states. They are far enough apart to be told from
# each other, and so many that one does not return before any but a stalled node has answered it.
MARKS = np.linspace(0.3, 0.75, 64)
# They are visited up the even ones and down the odd ones, so that the state never jumps.
ORDER = np.r_[0 : len(MARKS) : 2, len(MARKS) - 1 : 0 : -2]
# Seconds: the longest Runge-Kutta step of a plant.
STEP = 0.002


class Feed(Protocol):
    def next(self, time: float) -> tuple[list[float], list[float]]:
        """The state and the desired command, `time` seconds from the start."""

    def take(self, time: float, command: Array) -> None:
        """A command has arrived."""


class MarkedStates:
    """Pendulum states that each break the power limit by another amount, whatever is commanded.

    Commands carry no stamp, but here each one's value tells which state it answers.
    """

    def __init__(self) -> None:
        self._count = 0

    def next(self, time: float) -> tuple[list[float], list[float]]:
        torque = MARKS.item(ORDER.item(self._count % len(MARKS)))
        self._count += 1
        # At this angle gravity cancels the answer, so the state's age does not change the answer.
        return [-math.asin(torque), POWER / torque], [1.0]

    def take(self, time: float, command: Array) -> None:
        pass

    @staticmethod
    def latencies(sent: Array, received: Array, commands: Array) -> Array:
        """For each command, the time since the last state with its mark was sent.

        `sent` holds the time of every state so far. A command that bears no mark gives NaN.
        """
        place = (commands - MARKS[0]) / (MARKS[1] - MARKS[0])
        marks = np.rint(place).astype(int)
        newest = np.searchsorted(sent, received) - 1
        answered = newest - (newest - np.argsort(ORDER)[marks % len(MARKS)]) % len(MARKS)
        is_marked = (np.abs(place - marks) < 0.25) & (marks >= 0) & (marks < len(MARKS))
        return np.where(is_marked, received - sent[answered], np.nan)


class Plant:
    """The model in closed loop and in real time, under a bang-bang controller."""

    def __init__(self, model: Model) -> None:
        self._model, self._signal = model, make_signal("bang_bang", model)
        self._state = np.array(model.scenario.start)
        self._command: Array | None = None
        self._time = 0.0

    def next(self, time: float) -> tuple[list[float], list[float]]:
        self._move_to(time)
        return self._state.tolist(), self._signal(time, self._state).tolist()

    def take(self, time: float, command: Array) -> None:
        self._move_to(time)
        self._command = command

    def _move_to(self, time: float) -> None:
        duration, self._time = time - self._time, max(time, self._time)
        if (command := self._command) is not None:  # it stands still until the first
            steps = math.ceil(duration / STEP)
            for _ in range(steps):
                self._state = runge_kutta(
                    lambda x: self._model.derivative(x, command), self._state, duration / steps
                )
