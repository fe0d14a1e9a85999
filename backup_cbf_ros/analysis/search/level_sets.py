"""Extents, samples and sizes of sets that are known only by a test of membership."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from backup_cbf_ros.analysis.search.extent import MOST_ROUNDS, Admit, Extent, extents
from backup_cbf_ros.analysis.search.flows import Mask
from backup_cbf_ros.model import Array, Model

Contains = Callable[[Array], Mask]

# Exploring can stop short of a set's tips, so samples are drawn from a box this much larger.
PADDING = 1.06
# From this many states, probes look along each axis at these multiples of the padded box.
PROBES, PROBED = 8, (1.0, 1.2, 2.0)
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
    return _stretched(admit, found[0], seeds) if found else None


def _stretched(admit: Admit, extent: Extent, seeds: Array) -> Extent:
    """Among many states, random steps stall before the box is full. Steps along one axis do not."""
    random, axes = np.random.default_rng(0), np.eye(seeds.shape[1], dtype=bool)[:, None]
    for _ in range(MOST_ROUNDS):
        starts = extent.walls.clip(seeds[random.integers(len(seeds), size=PROBES)])
        boxes = [extent.box.scaled(PADDING * factor) for factor in PROBED]
        ends = [end for box in boxes for end in (box.low, box.high)]
        probes = np.where(axes, np.array(ends)[:, None, None], starts).reshape(-1, seeds.shape[1])
        found = admit(extent.walls.clip(probes), extent.box.widths)
        inner = extent.box.scaled((1 + PADDING) / 2)
        beyond = found[(inner.clip(found) != found).any(axis=1)]
        if not len(beyond):
            break
        extent = Extent(np.concatenate((extent.states, beyond)), extent.walls)
    return extent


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
