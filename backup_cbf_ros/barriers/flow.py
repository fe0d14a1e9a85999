"""The backup flow φ(θ, x), and its sensitivity to the input, (∂φ/∂x) g(x)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from itertools import accumulate

import casadi as ca
import numpy as np
from scipy.linalg import expm

from backup_cbf_ros.barriers.integration import runge_kutta
from backup_cbf_ros.kernels.kernel import constant, mapped
from backup_cbf_ros.kernels.memory import NUMBER, require
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.symbolic import KnownFlow

# CasADi does not simplify sin(x) − sin(x), so linearity is tested at this many states, with each
# coordinate's size drawn from these powers of ten.
LINEARITY_SAMPLES = 4096
LINEARITY_DECADES = (-3.0, 3.0)
# What rounding may leave of the terms that cancel, relative to their size.
LINEARITY_TOLERANCE = 1e-11


class Flow(ABC):
    @abstractmethod
    def sample(self, start: ca.MX, times: Array) -> ca.MX:
        """The flow at each θ of `times`, which rise from 0.

        `start` is the matrix [x, g(x)]. The result holds one such matrix per θ, side by side:
        [φ(θ, x), (∂φ/∂x) g(x)]. Given x alone it holds φ alone, for a fraction of the work.
        """


@dataclass(frozen=True)
class GivenFlow(Flow):
    """A closed form that the model supplies. It keeps the zeros that `start` has."""

    x: ca.SX
    known: KnownFlow

    def sample(self, start: ca.MX, times: Array) -> ca.MX:
        directions = ca.SX.sym("directions", start[:, 1:].sparsity())
        moved = ca.horzcat(self.known.state, ca.jacobian(self.known.state, self.x) @ directions)
        move = ca.Function("move", [ca.horzcat(self.x, directions), self.known.time], [moved])
        return move.map(len(times))(start, ca.DM(times).T)


@dataclass(frozen=True)
class LinearFlow(Flow):
    """ẋ = Ax + c in closed form: [φ; 1] = exp([A c; 0 0] θ) [x; 1]  (eq:analytical_flow)."""

    generator: Array  # the matrix [A c; 0 0]

    @classmethod
    def detect(
        cls, x: ca.SX, field: ca.SX, size: ca.SX, also: Array | None = None
    ) -> LinearFlow | None:
        """The closed form of ẋ = field, if it has one.

        `size` bounds the terms within `field`. It must `also` fit these states, one per row.
        """
        random = np.random.default_rng(0)
        shape = (x.numel(), LINEARITY_SAMPLES)
        states = random.choice((-1, 1), shape) * 10 ** random.uniform(*LINEARITY_DECADES, shape)
        states = states if also is None else np.hstack((states, also.T))
        function = ca.Function("field", [x], [ca.densify(field), ca.densify(size)])
        values, sizes = (np.array(part) for part in function.map(states.shape[1])(states))
        defined = np.isfinite(values).all(axis=0) & np.isfinite(sizes).all(axis=0)
        if defined.sum() <= x.numel() + 1:
            return None
        states, values, sizes = states[:, defined], values[:, defined], sizes[:, defined]
        calmest = (sizes.max(axis=0) + np.abs(states).max(axis=0)).argmin()
        matrix = np.array(ca.Function("slope", [x], [ca.jacobian(field, x)])(states[:, calmest]))
        if not np.isfinite(matrix).all():
            return None
        offset = values[:, calmest] - matrix @ states[:, calmest]
        sizes += np.abs(matrix) @ np.abs(states) + np.abs(states).max(axis=0) * 1e-3
        tolerance = LINEARITY_TOLERANCE * (sizes + sizes[:, [calmest]])
        if (np.abs(values - matrix @ states - offset[:, None]) > tolerance).any():
            return None
        offset[np.abs(offset) < tolerance[:, calmest] * 1e-3] = 0.0
        return cls(np.vstack((np.column_stack((matrix, offset)), np.zeros(len(offset) + 1))))

    def sample(self, start: ca.MX, times: Array) -> ca.MX:
        n, columns = start.shape
        # Only the entries that can differ from zero are kept: most, where states are not coupled.
        column, row = np.nonzero(_reaches(self.generator)[:n].T)
        require(2 * NUMBER * len(row) * len(times))  # as a list, and then as one array
        with np.errstate(all="ignore"):  # an unstable backup overflows: outside the safe set
            step = cache(lambda spacing: expm(self.generator * spacing))  # few of them differ
            steps = map(step, np.diff(times).tolist())
            maps = [each[row, column] for each in accumulate(steps, np.dot, initial=np.eye(n + 1))]
        entries, matrix = ca.SX.sym("entries", len(row)), ca.SX.sym("start", n, columns)
        transition = ca.SX(ca.Sparsity.triplet(n, n + 1, row.tolist(), column.tolist()), entries)
        moved = transition @ ca.vertcat(matrix, ca.DM.eye(columns)[0, :])
        move = ca.Function("move", [entries, matrix], [ca.densify(moved)])
        return mapped(move, len(times), [constant(np.array(maps).T), start])[0]


def _reaches(generator: Array) -> np.ndarray:
    """Where exp(generator θ) can differ from zero: entry (i, j), if j affects i by any path."""
    reaches = (generator != 0) | np.eye(len(generator), dtype=bool)
    for _ in range(len(generator).bit_length()):  # each round doubles the length of the paths
        reaches = reaches.astype(float) @ reaches > 0
    return reaches


@dataclass(frozen=True)
class IntegratedFlow(Flow):
    """Any ẋ = field(x), with its variational equation, in steps of at most `max_step` seconds."""

    x: ca.SX
    field: ca.SX
    max_step: float

    def sample(self, start: ca.MX, times: Array) -> ca.MX:
        directions = ca.SX.sym("directions", start.shape[0], start.shape[1] - 1)
        matrix = ca.horzcat(self.x, directions)
        rates = self.field
        if directions.numel():
            rates = ca.horzcat(rates, ca.jtimes(self.field, self.x, directions))
        variational = ca.Function("variational", [matrix], [rates], {"cse": True})
        spacings, length = np.diff(times), ca.SX.sym("length")
        steps = max(1, int(np.ceil(spacings.max() / self.max_step - 1e-9)))
        moved = runge_kutta(variational, matrix, length)
        step = ca.Function("step", [matrix, length], [ca.densify(moved)])
        lengths = ca.DM(np.repeat(spacings / steps, steps)).T
        return ca.horzcat(start, step.fold(steps).mapaccum(len(spacings))(start, lengths))
