"""What a control law answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from enum import Enum

from backup_cbf_ros.model import Array
from backup_cbf_ros.tick.excess import Excess
from backup_cbf_ros.tick.limiting import Unnamed

NO_DESIRED = "no desired command"
NO_ANSWER = "the solver found no safe command"
NOT_NEAREST = "the solver found a safe command, but not the nearest"
OUTSIDE = "the state is outside the safe set"
OUTSIDE_NO_ANSWER = f"{OUTSIDE}, and {NO_ANSWER}"


class Status(str, Enum):
    """Where a command came from."""

    PASSED = "passed"  # the desired command is safe, and goes through bit for bit
    FILTERED = "filtered"  # the nearest safe command
    BACKUP = "backup"  # the backup controller's: no desired command, or no answer from the solver
    RECOVERING = "recovering"  # outside the safe set: a best effort to steer back in
    INFEASIBLE = "infeasible"  # baselines only: the command that breaks the rows least

    def __str__(self) -> str:
        return str(self.value)


# The command, its status, the least barrier value, the reason for a fallback, the state at which
# the command acts, and what changed the command.
Decision = tuple[Array, Status, float, str, Array, Unnamed | tuple[str, ...] | None]


class Law(ABC):
    """A map from state and desired command to a command."""

    keeps_time = False  # only a law for held commands does
    excesses: tuple[Excess, ...] = ()  # where the machine has left its bounds, as of the last tick

    @abstractmethod
    def tick(self, measured: Array, desired: Array | None, now: float, age: float) -> Decision:
        """Both are finite, and `measured` was true `age` seconds before `now`.

        The command may be `desired` itself, and the state `measured` itself.
        """

    def effort(self, command: Array) -> Array:
        """What the actuators deliver as the last tick's `command` arrives."""
        return command

    def override(self, command: Array, now: float) -> None:
        """The driver was given `command` at `now`, whatever the last tick answered."""
        raise ValueError("overriding needs the projection method and a period")

    def set_live(self, values: Array) -> None:
        """The states of later ticks end in these live values. Let the input limits follow."""
        raise ValueError("live parameters need the projection method")

    def predict(self, state: Array, start: float, end: float) -> Array:
        """The state at `end`, from `state` at `start`. Only for a law that `keeps_time`."""
        raise ValueError("predicting needs the projection method and a period")

    @abstractmethod
    def level(self, state: Array) -> float:
        """The least barrier value: not negative inside the law's safe set."""

    @abstractmethod
    def backup_command(self, state: Array) -> Array:
        """k_b(x), inside the input limits."""

    @abstractmethod
    def reset(self, held: Array) -> None:
        """Forget earlier decisions. The driver holds `held`."""
