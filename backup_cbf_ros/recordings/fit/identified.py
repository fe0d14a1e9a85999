"""What a fit of either kind of model finds, for the steps that follow it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.recordings.fit.response import Timed

# A key of the model file, from the top: ("robot", "friction").
Key = tuple[str, ...]
# From states, efforts and the time steps, a row each, to the states a step later.
Stepper = Callable[[Array, Array, Array], Array]

# What a fit leaves open is covered to this many standard deviations.
SIGMAS = 3.0


@dataclass(frozen=True)
class Figure:
    """A number that the report shows before and after, with SIGMAS of its standard deviations."""

    name: str
    before: float
    after: float
    doubt: float


@dataclass(frozen=True, eq=False)
class Identified:
    """Errors lie in channels: a robot's joint efforts, or else the derivatives of the states."""

    changes: Mapping[Key, object]
    figures: list[Figure]
    timed: Timed
    before: Stepper
    after: Stepper
    misses: Array  # of the fitted model, by step and channel
    allowed: Array  # the part of each that the filter expects: a joint's friction as it turns
    pull: Array  # the typical change in each channel for a unit change of each state's derivative
    open_ends: (
        Array  # by channel: what the doubt in the figures may add, anywhere within the limits
    )
    untold: list[str]  # sentences, like the notes
    notes: list[str]
    lacking: Array | float = 0.0  # by step: gravity that a driver fails to add; in `open_ends`
    # A robot's weight as a multiple of its file's, and the part of that which a tool could explain.
    heavier: tuple[float, float] = (1.0, 0.0)


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}") + 0.0
