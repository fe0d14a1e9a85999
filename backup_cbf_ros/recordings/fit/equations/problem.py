"""The least-squares problem of a model of equations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.recordings.fit.equations.dynamics import Equations
from backup_cbf_ros.recordings.fit.response import Timed, fit_response
from backup_cbf_ros.recordings.fit.timeline import Response, Timeline, Windows

# Where the data is silent, a parameter is the file's, give or take this share.
SPREAD = 0.5
# A parameter keeps its sign, and at least this share of its size: it may be a divisor.
LEAST = 1e-3


@dataclass(frozen=True, eq=False)
class Problem:
    """Shifts count in standard deviations from the file's values."""

    equations: Equations
    timeline: Timeline
    windows: Windows
    driven: list[int]  # the states whose derivative is not just another state
    stated_efforts: Array

    @cached_property
    def sizes(self) -> Array:
        """The rms of each driven state's derivative."""
        means = self.windows.mean(self.timeline.rates)[:, self.driven]
        return np.fmax(np.sqrt((means**2).mean(axis=0)), np.finfo(float).eps)

    @cached_property
    def spreads(self) -> Array:
        """A parameter that is 0 may be so large as to explain a share of some derivative."""
        stated = self.equations.stated
        slopes = self._slopes(self.stated_efforts, stated) / self.sizes[:, None]
        effects = np.sqrt((slopes**2).mean(axis=0)).max(axis=0)
        return SPREAD * np.where(stated != 0, np.abs(stated), 1 / np.where(effects > 0, effects, 1))

    def values(self, shifts: Array) -> Array:
        return self.equations.stated + self.spreads * shifts

    def misses(self, efforts: Array, shifts: Array) -> Array:
        timeline, steps = self.timeline, self._steps
        rates = self.equations.rates(timeline.states[steps], efforts[steps], self.values(shifts))
        return np.asarray(self._weights @ (rates - timeline.rates[steps])[:, self.driven])

    def slopes(self, efforts: Array, shifts: Array, weights: Array) -> Array:
        slopes = self._slopes(efforts, self.values(shifts)) * self.spreads * weights[:, :, None]
        return np.vstack((slopes.reshape(weights.size, len(shifts)), np.eye(len(shifts))))

    def best(self, efforts: Array, shifts: Array, weights: Array) -> Array:
        if not len(shifts):
            return shifts
        stated, nearest = self.equations.stated, (1 - LEAST) / SPREAD
        bounds = np.where(stated > 0, -nearest, -np.inf), np.where(stated < 0, nearest, np.inf)
        found = least_squares(
            lambda each: np.r_[(self.misses(efforts, each) * weights).ravel(), each],
            shifts,
            lambda each: self.slopes(efforts, each, weights),
            bounds,
            x_scale="jac",
        )
        return np.asarray(found.x)

    def timed(self, efforts: Array, shifts: Array, weights: Array, lags: Array) -> Timed:
        """For each response, the parameters follow to first order."""
        basis = np.linalg.qr(self.slopes(efforts, shifts, weights))[0]

        def misses(response: Response) -> Array:
            found = self.misses(self.timeline.efforts(response), shifts) * weights
            every = np.r_[found.ravel(), shifts]
            return np.asarray(every - basis @ (every @ basis))

        return fit_response(misses, lags)

    @cached_property
    def _steps(self) -> np.ndarray:
        return np.unique(self.windows.weights.indices)

    @cached_property
    def _weights(self) -> Array:
        return self.windows.weights[:, self._steps]

    def _slopes(self, efforts: Array, values: Array) -> Array:
        steps = self._steps
        slopes = self.equations.slopes(self.timeline.states[steps], efforts[steps], values)
        means = self._weights @ slopes[:, self.driven].reshape(len(steps), -1)
        return np.asarray(means).reshape(len(self.windows), len(self.driven), len(values))
