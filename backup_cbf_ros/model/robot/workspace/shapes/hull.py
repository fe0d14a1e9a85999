"""Convex pieces of a link: what its shapes must enclose."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backup_cbf_ros.kernels import Array

# A cylinder is taken as the prism around it with this many sides, which is 0.5% wider.
SIDES = 32
# A mesh that was made for drawing has thousands of corners. Beyond this many, some stand for all,
# moved out by no more than the second number of metres.
MANY_CORNERS, SWELLING = 250, 0.002


@dataclass(frozen=True, eq=False)
class Hull:
    """All that lies within `radius` of the convex hull of `points`."""

    points: Array  # one per row
    radius: float = 0.0

    @classmethod
    def around(cls, points: Array) -> Hull:
        """With few corners. If `points` have many, it reaches a little beyond them."""
        corners = points[np.unique(_triangles(points))]
        return cls(corners if len(corners) <= MANY_CORNERS else _fewer(corners))

    @classmethod
    def box(cls, size: Array) -> Hull:
        return cls(np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * size)

    @classmethod
    def cylinder(cls, radius: float, length: float) -> Hull:
        """Along z."""
        angles = np.arange(SIDES) * 2 * math.pi / SIDES
        rim = radius / math.cos(math.pi / SIDES) * np.c_[np.cos(angles), np.sin(angles)]
        return cls(np.vstack([np.c_[rim, np.full(SIDES, z)] for z in (-length / 2, length / 2)]))

    @classmethod
    def capsule(cls, radius: float, length: float = 0.0) -> Hull:
        """Along z."""
        return cls(np.array([[0, 0, -length / 2], [0, 0, length / 2]]), radius)

    def moved(self, rotation: Array, origin: Array) -> Hull:
        return replace(self, points=self.points @ rotation.T + origin)

    def support(self, directions: Array) -> Array:
        """How far it reaches along each unit vector."""
        reach: Array = (directions @ self.points.T).max(axis=1) + self.radius
        return reach

    def below(self, normal: Array, level: float) -> Hull | None:
        """The part with normal · x <= level. It and the part for the opposite side hold all."""
        heights = self.points @ normal - level
        if heights.max() <= 0 or heights.min() >= 0:
            return self if heights.max() <= 0 else None
        first, second = self._edges[np.prod(heights[self._edges], axis=1) < 0].T
        shares = (heights[first] / (heights[first] - heights[second]))[:, None]
        crossings = self.points[first] * (1 - shares) + self.points[second] * shares
        return replace(self, points=np.vstack((self.points[heights <= 0], crossings)))

    @cached_property
    def _edges(self) -> np.ndarray:
        triangles = _triangles(self.points)
        ends = np.vstack([triangles[:, pair] for pair in ([0, 1], [1, 2], [0, 2])])
        return np.unique(np.sort(ends, axis=1), axis=0)


def directions(count: int) -> Array:
    """Unit vectors spread evenly, on a Fibonacci spiral, and those along the axes."""
    index = np.arange(count) + 0.5
    z, angle = 1 - 2 * index / count, math.pi * (1 + math.sqrt(5)) * index
    ring = np.sqrt(1 - z**2)
    return np.vstack((np.c_[ring * np.cos(angle), ring * np.sin(angle), z], np.eye(3), -np.eye(3)))


def _triangles(points: Array) -> np.ndarray:
    """The faces of the hull, as indices."""
    from scipy.spatial import ConvexHull, QhullError  # slow to import, and few models need it

    if len(points) < 4:
        return np.resize(np.arange(len(points)), (1, 3))
    for options in (None, "QJ"):  # the second is for a flat one, and moves points by rounding
        try:
            return np.array(ConvexHull(points, qhull_options=options).simplices)
        except QhullError:
            continue
    return np.zeros((1, 3), int)  # they are all the same point


def _fewer(corners: Array) -> Array:
    """Some of them, scaled about their middle until their hull holds all."""
    from scipy.spatial import ConvexHull, QhullError

    chosen = np.unique((directions(20) @ corners.T).argmax(axis=1))
    while len(chosen) < len(corners) / 2:
        middle = corners[chosen].mean(axis=0)
        try:
            faces = ConvexHull(corners[chosen] - middle).equations
        except QhullError:  # they are flat
            break
        shares = faces[:, :3] / -faces[:, 3:] @ (corners - middle).T
        allowed = 1 + SWELLING / np.linalg.norm(corners - middle, axis=1).max()
        if shares.max() <= allowed:
            return np.asarray(middle + shares.max() * (corners[chosen] - middle))
        chosen = np.union1d(chosen, shares.argmax(axis=1)[shares.max(axis=1) > allowed])
    return corners
