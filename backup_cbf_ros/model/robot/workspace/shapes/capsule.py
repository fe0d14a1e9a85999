"""One small capsule around some hulls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.robot.workspace.shapes.hull import Hull, directions

# The search sees the outermost point along each of these. The radius then takes in every other.
OUTWARD = directions(90)
# A wider capsule can be shorter. These are the widths that a first guess tries, over the least.
WIDENINGS = np.array([1.0, 1.03, 1.08, 1.15, 1.3, 1.5])
# Ends nearer than this share of the radius make a sphere.
ROUND = 0.02
# The search works in units of the first guess's size, and stops at this accuracy or step.
ACCURACY, MAX_STEPS = 1e-5, 40
TINY = 1e-12


class Capsule(NamedTuple):
    start: Array
    end: Array
    radius: float

    @property
    def hull(self) -> Hull:
        return Hull(np.array([self.start, self.end]), self.radius)


def guess(hulls: Sequence[Hull]) -> Capsule:
    """The least of a few that lie along a principal axis, or along one of the frame's."""
    points, radii = _outermost(hulls)
    axes, found = principal_axes(points), []
    for frame in (axes, np.eye(3)):
        local = points @ frame.T
        middle = ((local + radii[:, None]).max(axis=0) + (local - radii[:, None]).min(axis=0)) / 2
        for axis, along in zip(frame, (local - middle).T, strict=True):
            across = np.sqrt(np.maximum(((local - middle) ** 2).sum(axis=1) - along**2, 0))
            widths = (across + radii).max() * WIDENINGS
            slack = np.sqrt(np.maximum((widths[:, None] - radii) ** 2 - across**2, 0))
            low, high = (along + slack).min(axis=1), (along - slack).max(axis=1)
            volumes = _volume(widths, np.maximum(high - low, 0))
            best, center = volumes.argmin(), middle @ frame
            ends = (low[best], high[best]) if low[best] < high[best] else (high[best],) * 2
            found.append((volumes[best], *(center + end * axis for end in ends)))
    return _enclosing(hulls, *min(found, key=lambda each: each[0])[1:])


def fit(hulls: Sequence[Hull]) -> Capsule:
    """Nearly the one of least volume. It encloses them whatever the search finds."""
    from scipy.optimize import minimize  # slow to import, and few models need it

    if len(hulls) == 1 and len(hulls[0].points) == 2:
        return Capsule(hulls[0].points[0], hulls[0].points[1], hulls[0].radius)
    first = guess(hulls)
    unit = first.radius + float(np.linalg.norm(first.end - first.start)) / 2 + TINY
    points, radii = (each / unit for each in _outermost(hulls))

    def volume(x: Array) -> tuple[float, Array]:
        way, radius = x[3:6] - x[:3], x[6]
        length = np.sqrt(way @ way + TINY)
        slope = radius**2 * way / length
        return _volume(radius, length), np.r_[-slope, slope, 4 * radius**2 + 2 * radius * length]

    def room(x: Array) -> Array:
        return np.asarray(x[6] - radii - _lengths(_offsets(points, x[:3], x[3:6])[0]))

    def slopes(x: Array) -> Array:
        offsets, shares = _offsets(points, x[:3], x[3:6])
        away = offsets / (_lengths(offsets)[:, None] + TINY)
        return np.c_[away * (1 - shares), away * shares, np.ones(len(away))]

    found = minimize(
        volume,
        np.r_[first.start, first.end, first.radius] / unit,
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": room, "jac": slopes},
        options={"ftol": ACCURACY, "maxiter": MAX_STEPS},
    )
    better = _enclosing(hulls, found.x[:3] * unit, found.x[3:6] * unit)
    return min(first, better, key=lambda it: _volume(it.radius, np.linalg.norm(it.end - it.start)))


def principal_axes(points: Array) -> Array:
    """One per row."""
    spread = points - points.mean(axis=0)
    return np.linalg.eigh(spread.T @ spread)[1].T


def _enclosing(hulls: Sequence[Hull], start: Array, end: Array) -> Capsule:
    """A capsule is convex, so it holds a hull if it holds the ball around each corner."""

    def radius() -> float:
        reaches = (_lengths(_offsets(it.points, start, end)[0]).max() + it.radius for it in hulls)
        return float(max(reaches))

    if np.linalg.norm(end - start) < ROUND * radius():
        start = end = (start + end) / 2
    return Capsule(start, end, radius())


def _outermost(hulls: Sequence[Hull]) -> tuple[Array, Array]:
    points = np.vstack([hull.points for hull in hulls])
    radii = np.concatenate([np.full(len(hull.points), hull.radius) for hull in hulls])
    chosen = np.unique((OUTWARD @ points.T + radii).argmax(axis=1))
    return (points, radii) if len(points) <= len(OUTWARD) else (points[chosen], radii[chosen])


def _offsets(points: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Of each point from the nearest one of the segment, and how far along that is."""
    way = end - start
    shares = np.clip((points - start) @ way / (way @ way + TINY**2), 0, 1)[:, None]
    return points - start - shares * way, shares


def _lengths(vectors: Array) -> Array:
    return np.asarray(np.sqrt((vectors**2).sum(axis=1)))


def _volume(radius: Any, length: Any) -> Any:
    """Over π."""
    return radius**2 * (4 * radius / 3 + length)
