"""What a control law answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from enum import Enum

from backup_cbf_ros.model import Array

NO_DESIRED = "no desired command"
NO_ANSWER = "the solver found no safe command"
NOT_NEAREST = "the solver found a safe command, but not the nearest"
OUTSIDE = "the state is outside the safe set"


class Status(str, Enum):
    """Where a command came from."""

    PASSED = "passed"  # the desired command is safe, and goes through bit for bit
    FILTERED = "filtered"  # the nearest safe command
    BACKUP = "backup"  # the backup controller's: no desired command, or no answer from the solver
    RECOVERING = "recovering"  # outside the safe set: a best effort to steer back in
    INFEASIBLE = "infeasible"  # baselines only: the command that breaks the rows least

    def __str__(self) -> str:
        return str(self.value)


# The command, its status, the least barrier value, and the reason for a fallback.
Decision = tuple[Array, Status, float, str]


class Law(ABC):
    """A map from state and desired command to a command."""

    @abstractmethod
    def decide(self, state: Array, desired: Array | None) -> Decision:
        """Both are finite. The command may be `desired` itself."""

    @abstractmethod
    def level(self, state: Array) -> float:
        """The least barrier value: not negative inside the law's safe set."""

    @abstractmethod
    def backup_command(self, state: Array) -> Array:
        """k_b(x), inside the input limits."""

    @abstractmethod
    def reset(self) -> None:
        """Forget earlier decisions."""
