"""Minimising a function over a backup set or one of its faces, starting from samples."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.spatial import cKDTree

from backup_cbf_ros.analysis.backups import BackupSystem
from backup_cbf_ros.analysis.search.backup_set import INSET, project
from backup_cbf_ros.analysis.search.extent import Extent
from backup_cbf_ros.model import Array

# A sample that is no higher than this many neighbours marks a valley of its own.
NEIGHBOURS = 8
# Neighbours may be this many times too far away, which keeps finding them fast with many states.
NEIGHBOUR_SLACK = 2.0
# Samples closer than this many widths are one: many land on each corner.
SAME_PLACE = 1e-6
# Descents start from this many valleys, lowest first. Values this close, relative to their spread,
# are one flat valley.
DESCENTS, SAME_VALUE = 6, 1e-7
# Enough for every pair of axes of 20 states.
MOST_HOPS = 210
ITERATIONS, SETTLED = 40, 1e-11
# What the optimiser is told where a function is undefined, in spreads or widths: a steep wall.
UNDEFINED = 1e3


class Landscape:
    """Samples of the set, or of its `face`, and which of them are neighbours."""

    def __init__(
        self, system: BackupSystem, extent: Extent, states: Array, face: int | None = None
    ):
        self._system, self._walls, self._box, self._face = system, extent.walls, extent.box, face
        self._middle, self._widths = self._box.middle, self._box.widths
        places = (states - self._middle) / self._widths
        _, distinct = np.unique(np.round(places / SAME_PLACE), axis=0, return_index=True)
        self.states, places = states[distinct], places[distinct]
        nearest = list(range(1, min(NEIGHBOURS + 1, len(places)) + 1))
        self._neighbours = cKDTree(places).query(places, nearest, eps=NEIGHBOUR_SLACK)[1]

    def lowest(self, function: Callable[[Array], Array], values: Array, noise: float) -> Array:
        """States at which `function` is low, lowest first. It has `values` at the samples.

        Values that differ by less than `noise` are not worth a descent.
        """
        values = np.where(np.isfinite(values), values, np.inf)
        valleys = np.flatnonzero(np.isfinite(values) & (values <= values[self._neighbours].min(1)))
        if not len(valleys):
            return self.states[:0]
        valleys = valleys[values[valleys].argsort()]
        spread = float(np.ptp(values[np.isfinite(values)]))
        steps = np.diff(values[valleys], prepend=-np.inf)
        starts = self.states[valleys[steps > max(SAME_VALUE * spread, noise)][:DESCENTS]]
        if spread > noise:
            starts = np.concatenate((starts, self._settled(function, spread, starts)))
            best = starts[function(starts).argsort()[0]]
            if (hopped := self._hop(function, best, noise)) is not best:
                ends = self._settled(function, spread, hopped[None])
                starts = np.vstack((starts, hopped, ends))
        return starts[function(starts).argsort()]

    def lowest_near(
        self, function: Callable[[Array], Array], spread: float, starts: Array
    ) -> Array:
        """One descent, from the lowest of `starts` once they are moved into the set.

        Returns the states at both its ends. `function` varies by about `spread` over the set.
        """
        starts = self._projected(starts)
        best = starts[function(starts).argsort()[:1]]
        return np.vstack((best, self._settled(function, spread, best))) if len(best) else best

    def _settled(self, function: Callable[[Array], Array], spread: float, starts: Array) -> Array:
        ends = [self._descend(lambda x: function(x) / spread, start) for start in starts]
        return self._projected(np.array(ends))

    def _projected(self, states: Array) -> Array:
        depth, states = INSET * self._box.resolution, self._walls.clip(states)
        return project(self._system, states, self._widths, self._walls, depth, self._face)

    def _hop(self, function: Callable[[Array], Array], state: Array, noise: float) -> Array:
        """Move to the opposite side along one or two axes for as long as that leads lower.

        With many states there are more corners than descents, and each can be a valley.
        """
        axes = np.eye(len(state), dtype=bool)
        first, second = np.triu_indices(len(state))
        flips = (axes[first] | axes[second])[np.argsort(second - first, kind="stable")[:MOST_HOPS]]
        for _ in state:
            others = self._projected(np.where(flips, 2 * self._middle - state, state))
            values = function(others)
            if not (values < function(state[None])[0] - noise).any():
                break
            state = others[np.nanargmin(values)]
        return state

    def _descend(self, function: Callable[[Array], Array], start: Array) -> Array:
        """SLSQP, in coordinates in which the set has unit widths and each face a unit slope."""
        system, widths = self._system, self._widths
        lengths = np.linalg.norm(system.face_slopes(start[None])[0] * widths, axis=1)
        lengths = np.fmax(lengths, np.abs(system.faces(start[None])[0]))
        lengths[~((lengths > 0) & (lengths < np.inf))] = 1.0
        # The floats of a set far from the origin are coarse, and need a longer difference.
        steps = np.sqrt(self._box.resolution) / 100 * widths

        def state(z: Array) -> Array:
            return (start + z * widths)[None]

        def cost(z: Array) -> float:
            value = float(function(state(z))[0])
            return value if np.isfinite(value) else UNDEFINED

        def slope(z: Array) -> Array:
            found = differences(lambda x: function(x)[:, None], state(z), steps)[0, 0]
            return np.where(np.isfinite(found), found * widths, 0.0)

        def faces(z: Array, rows: list[int]) -> Array:
            found = (system.faces(state(z))[0] / lengths)[rows]
            return np.where(np.isfinite(found), found, -UNDEFINED)

        def face_slopes(z: Array, rows: list[int]) -> Array:
            found = (system.face_slopes(state(z))[0] * widths / lengths[:, None])[rows]
            return np.where(np.isfinite(found), found, 0.0)

        held = [] if self._face is None else [self._face]
        others = [i for i in range(len(lengths)) if i != self._face]
        constraints = [
            {"type": kind, "fun": faces, "jac": face_slopes, "args": (rows,)}
            for kind, rows in (("eq", held), ("ineq", others))
            if rows
        ]
        room = self._box.scaled(3).within(self._walls)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # SLSQP steps a float past its bounds
            found = minimize(
                cost,
                np.zeros(len(start)),
                jac=slope,
                method="SLSQP",
                bounds=Bounds((room.low - start) / widths, (room.high - start) / widths),
                constraints=constraints,
                options={"maxiter": ITERATIONS, "ftol": SETTLED},
            )
        return state(found.x)[0]


def differences(function: Callable[[Array], Array], states: Array, steps: Array) -> Array:
    """The Jacobian at each row. It is one-sided where the function's domain ends within a step."""
    count, size = states.shape
    steps = np.broadcast_to(steps, states.shape)[:, :, None]
    shifts = steps * np.eye(size)
    points = states[:, None] + np.concatenate((np.zeros((count, 1, size)), shifts, -shifts), axis=1)
    values = function(points.reshape(-1, size))
    values = values.reshape(count, 1 + 2 * size, values.shape[1])
    ahead = (values[:, 1 : 1 + size] - values[:, :1]) / steps
    behind = (values[:, :1] - values[:, 1 + size :]) / steps
    ahead, behind = (np.where(np.isfinite(a), a, b) for a, b in ((ahead, behind), (behind, ahead)))
    return ((ahead + behind) / 2).transpose(0, 2, 1)
