"""Extents, samples and sizes of sets that are known only by a test of membership."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from backup_cbf_ros.analysis.search.extent import Extent, extents
from backup_cbf_ros.analysis.search.flows import Mask
from backup_cbf_ros.model import Array, Model

Contains = Callable[[Array], Mask]

# Exploring can stop short of a set's tips, so samples are drawn from a box this much larger.
PADDING = 1.06
# Independent estimates of a size, whose scatter gives its error.
REPEATS = 8


def extent_of(
    model: Model,
    contains: Contains,
    seeds: Array,
    samples: int,
    through: Array | None = None,
    along: tuple[int, ...] = (),
) -> Extent | None:
    """Where the set lies, grown from `seeds`. None if no state of it was found.

    With `through`, where its slice lies that runs through that state and `along` those axes.
    """

    def admit(states: Array, widths: Array) -> Array:
        if through is not None:
            states = np.where(np.isin(np.arange(len(through)), along), states, through)
        return states[contains(states)]

    found = extents(model, admit, seeds, samples // 32)
    return found[0] if found else None


def measure(
    contains: Contains, extent: Extent, samples: int, along: tuple[int, ...] | None = None
) -> tuple[float, float, Array]:
    """The set's size within its walls, the standard error of that, and evenly spread members.

    A slice is measured `along` its axes.
    """
    box = extent.box.scaled(PADDING).within(extent.walls)
    axes = list(along or range(len(box.low)))
    exponent, widths = (samples // REPEATS - 1).bit_length(), (box.high - box.low)[axes]
    draws = [qmc.Sobol(len(axes), seed=seed).random_base2(exponent) for seed in range(REPEATS)]
    states = np.tile(extent.states[0], (REPEATS << exponent, 1))
    states[:, axes] = box.low[axes] + np.concatenate(draws) * widths
    inside, volume = contains(states), float(np.prod(widths))
    sizes = volume * inside.reshape(REPEATS, -1).mean(axis=1)
    # No estimate is finer than one sample.
    error = max(float(sizes.std(ddof=1) / np.sqrt(REPEATS)), volume / len(states))
    return float(sizes.mean()), error, states[inside]
