"""What a plant did, and whether that kept its limits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.base import Model

# A margin this far below zero is rounding in the solver or the integrator, not a broken limit.
TOLERANCE = 1e-6


class Sample(NamedTuple):
    """The plant at one instant, with the command that it holds."""

    time: float
    state: Array
    command: Array
    margins: Array

    def row(self) -> list[float]:
        """The numbers under `columns(model)`."""
        return np.concatenate([[self.time], self.state, self.command, self.margins]).tolist()


def columns(model: Model) -> list[str]:
    """CSV headings. The prefixes keep a state, an input and a limit of one name apart."""
    return [
        "time",
        *(f"state.{name}" for name in model.states),
        *(f"command.{name}" for name in model.inputs),
        *(f"margin.{limit.name}" for limit in model.limits),
    ]


@dataclass(frozen=True, eq=False)
class Slews:
    """The fastest change of each command, per second, beside the most that is allowed."""

    worst: Array
    bounds: Array

    @classmethod
    def of(cls, commands: Array, rate: float, bounds: Array) -> Slews:
        """`commands` has a row or more for each tick."""
        return cls(rate * np.abs(np.diff(commands, axis=0)).max(axis=0, initial=0.0), bounds)

    @property
    def broken(self) -> list[bool]:
        return list((self.worst > self.bounds * (1 + TOLERANCE)).tolist())


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One row per sample. A time appears twice where the command changes: before, and after."""

    time: Array
    states: Array
    commands: Array
    margins: Array

    @classmethod
    def from_samples(cls, samples: Iterable[Sample]) -> Trajectory:
        return cls(*(np.array(column) for column in zip(*samples, strict=True)))

    @classmethod
    def from_csv(cls, path: Path, model: Model) -> Trajectory:
        """Read what the simulator node recorded."""
        table = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8")
        edges = np.cumsum([len(model.states), len(model.inputs)])
        return cls(table[:, 0], *np.split(table[:, 1:], edges, axis=1))

    @property
    def worst(self) -> Array:
        """The least value of each margin, in the order of the model's limits."""
        return self.margins.min(axis=0)

    @property
    def broken(self) -> list[bool]:
        """For each limit: was it passed by more than `TOLERANCE`, or ever undefined?"""
        return [not margin >= -TOLERANCE for margin in self.worst]

    @property
    def safe(self) -> bool:
        return not any(self.broken)
