"""Recordings on even time steps, and the windows over which a model is compared with them.

A window's mean of a derivative is an integral of the state itself, so no noise is differentiated.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicHermiteSpline
from scipy.signal import lfilter, savgol_filter

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.recordings.stretch import Stretch

# The longest delay that is looked for, in seconds. So much of each stretch's start answers to
# commands from before it, and is left out.
LONGEST_DELAY = 0.12
# A window has at least this many steps, and a stretch at least this many samples and seconds.
FEWEST_STEPS, FEWEST_SAMPLES, SHORTEST = 8, 30, 0.5
# About this share of the time is kept from the fit to test it, in blocks of this many seconds.
HELD_OUT, BLOCK = 0.2, 0.5
# Blocks are picked at multiples of this, which no periodic motion keeps step with.
GOLDEN = (math.sqrt(5) - 1) / 2
# Velocities are worked out from the positions over this many seconds.
SMOOTHING = 0.025


@dataclass(frozen=True, eq=False)
class Response:
    """A command acts `delay` seconds after it is sent, through a first-order lag per input."""

    delay: float
    lags: Array


@dataclass(frozen=True, eq=False)
class Windows:
    """Overlapping Hann windows, each `width` seconds long."""

    width: float
    weights: sparse.csr_matrix  # a row per window, a column per step of the timeline
    middles: np.ndarray  # the step at the middle of each

    def __len__(self) -> int:
        return len(self.middles)

    def mean(self, values: Array) -> Array:
        return np.asarray(self.weights @ values)

    def share(self, flags: np.ndarray) -> Array:
        """Of each window, that is flagged."""
        return self.mean(flags.astype(float))

    def only(self, chosen: np.ndarray) -> Windows:
        return Windows(self.width, self.weights[chosen], self.middles[chosen])

    def at_most(self, count: int) -> Windows:
        return self.only(np.arange(0, len(self), math.ceil(len(self) / count) or 1))


class Timeline:
    """The stretches one after another, with a row per step.

    `pairs` maps a position to its velocity. Those in `derived` are worked out from the positions.
    """

    def __init__(self, stretches: Sequence[Stretch], pairs: Mapping[int, int], derived: set[int]):
        self.stretches, self.pairs, self.derived = stretches, pairs, derived
        grids = [_grid(each) for each in stretches]
        ends = np.cumsum([len(grid) for grid in grids]).tolist()
        self.parts = [slice(end - len(grid), end) for end, grid in zip(ends, grids, strict=True)]
        self.times = np.concatenate(grids)
        self.steps = np.concatenate([np.full(len(grid), grid[1] - grid[0]) for grid in grids])
        states, rates = zip(*map(self._resampled, stretches, grids), strict=True)
        self.states: Array = np.vstack(states)
        self.rates: Array = np.vstack(rates)
        self.is_held_out = (np.cumsum(self.steps) // BLOCK * GOLDEN) % 1 > 1 - HELD_OUT

    def windows(self, width: float) -> Windows:
        rows, middles = [], []
        for part in self.parts:
            step, count = self.steps[part.start], part.stop - part.start
            half = max(round(width / step), FEWEST_STEPS) // 2
            shape = np.hanning(2 * half + 1)[1:-1]
            centers = part.start + np.arange(round(LONGEST_DELAY / step) + half, count - half, half)
            columns = (centers[:, None] + np.arange(1 - half, half)).ravel()
            entries = np.tile(shape / shape.sum(), len(centers))
            layout = (entries, columns, len(shape) * np.arange(len(centers) + 1))
            rows.append(sparse.csr_matrix(layout, shape=(len(centers), len(self.times))))
            middles.append(centers)
        return Windows(width, sparse.vstack(rows, "csr"), np.concatenate(middles))

    def rate_noise(self, windows: Windows, noise: Array) -> Array:
        """What white `noise` of each state adds to a window's mean of `rates`: both as rms."""
        step = self.steps[windows.middles][:, None]
        width = np.maximum(windows.width, FEWEST_STEPS * step)
        turns, averaged = 2 * math.pi / width, np.sqrt(step / (2 * width))
        found: Array = noise * turns * averaged
        for k in self.derived:
            found[:, self.pairs[k]] = found[:, k] * turns[:, 0]
        return found

    def efforts(self, response: Response, *, between: bool = False) -> Array:
        """What the actuators delivered at each step or, on average, `between` it and the next."""
        # Two boxes at the Gauss points weigh time as a second difference does.
        offsets = (0.5,) if between else (-1 / math.sqrt(12), 1 / math.sqrt(12))
        efforts = np.empty((len(self.times), len(response.lags)))
        for part, (knots, sums) in zip(self.parts, self._impulses, strict=True):
            step = self.steps[part.start]
            edges = np.append(self.times[part], self.times[part][-1] + step) - step / 2
            for k, lag in enumerate(response.lags):
                shifted = (edges + offset * step - response.delay for offset in offsets)
                means = np.diff(sum(np.interp(each, knots, sums[k]) for each in shifted))
                efforts[part, k] = _lagged(means / (step * len(offsets)), lag / step)
        return efforts

    def place(self, step: int) -> str:
        """Where in the recordings that is, for a message."""
        index = next(k for k, part in enumerate(self.parts) if step < part.stop)
        return f"{self.times[step]:.2f} s of {self.stretches[index].source}"

    @cached_property
    def _impulses(self) -> list[tuple[Array, Array]]:
        """The integral of each command over time. The first and the last stand for a while."""
        found = []
        for each in self.stretches:
            end = max(each.times[-1], each.command_times[-1])
            knots = np.r_[each.command_times[0] - 1, each.command_times[1:], end + 1]
            sums = np.cumsum(each.commands.T * np.diff(knots), axis=1)
            found.append((knots, np.pad(sums, ((0, 0), (1, 0)))))
        return found

    def _resampled(self, stretch: Stretch, grid: Array) -> tuple[Array, Array]:
        step, measured = grid[1] - grid[0], stretch.states
        states = np.column_stack([np.interp(grid, stretch.times, each) for each in measured.T])
        for k, j in self.pairs.items():
            states[:, k] = CubicHermiteSpline(stretch.times, measured[:, k], measured[:, j])(grid)
        rates = np.gradient(states, step, axis=0)
        span = min(max(round(SMOOTHING / step), 5), len(grid) - 1) | 1
        for k in self.derived:
            rates[1:-1, self.pairs[k]] = np.diff(states[:, k], 2) / step**2
            states[:, self.pairs[k]] = savgol_filter(states[:, k], span, 3, deriv=1, delta=step)
        return states, rates


def is_long_enough(stretch: Stretch) -> bool:
    return len(stretch.times) >= FEWEST_SAMPLES and stretch.duration >= SHORTEST


def _grid(stretch: Stretch) -> Array:
    """Even samples keep their times, also where some are missing. Bursts count by their mean."""
    gaps = np.diff(stretch.times)
    step = max(float(np.median(gaps)), float(gaps.mean()) / 2)
    return np.linspace(stretch.times[0], stretch.times[-1], round(stretch.duration / step) + 1)


def _lagged(values: Array, steps: float) -> Array:
    """The bilinear form of a lag, which has its mean and its spread however short it is."""
    lagged: Array = lfilter([1, 1], [1 + 2 * steps, 1 - 2 * steps], values - values[0])
    return lagged + values[0]
