"""The distance from a line segment to a box, exactly and with no branch.

Every solid is a box with a radius around it. A sphere's box is a point, a capsule's a segment, and
that of a plane is huge. All points here are in the frame of the box, whose centre is the origin.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

# Half the size of the box that stands for a plane, in metres.
HUGE = 1e3
# Keeps a length's slope finite at zero. It is far below the rounding of any length that matters.
TINY = 1e-100
# A point is outside a box from this many metres on, and no slope is as large as the second number.
OUTSIDE, FAR = 1e-30, 1e30


@dataclass(frozen=True, eq=False)
class Solid:
    """In some frame. Its numbers are expressions, since a live parameter may move it."""

    center: ca.SX
    axes: ca.SX  # the box's own, a column each
    half: ca.SX  # its size along each
    radius: ca.SX

    @classmethod
    def box(cls, center: ca.SX, size: ca.SX) -> Solid:
        return cls(ca.SX(center), ca.SX.eye(3), ca.SX(size) / 2, ca.SX(0))

    @classmethod
    def capsule(cls, start: ca.SX, end: ca.SX, radius: ca.SX | float) -> Solid:
        """A sphere, if its ends are the same."""
        start, end = ca.SX(start), ca.SX(end)
        half = ca.vertcat(0, 0, length(end - start) / 2)
        return cls((start + end) / 2, _axes_along(end - start), half, ca.SX(radius))

    @classmethod
    def plane(cls, point: ca.SX, normal: ca.SX) -> Solid:
        """All that lies behind it."""
        axes = _axes_along(ca.SX(normal))
        return cls(ca.SX(point) - HUGE * axes[:, 2], axes, ca.SX([HUGE] * 3), ca.SX(0))

    def moved(self, rotation: ca.SX | np.ndarray, origin: ca.SX | np.ndarray) -> Solid:
        """In the frame in which its own has this pose."""
        rotation = ca.SX(rotation)
        return Solid(rotation @ self.center + origin, rotation @ self.axes, self.half, self.radius)

    def inward(self, point: ca.SX) -> ca.SX:
        """`point`, in the frame of the box."""
        return self.axes.T @ (point - self.center)

    def distance(self, start: ca.SX, end: ca.SX) -> ca.SX:
        """From a segment. Negative inside, where it may understate the depth."""
        start, end = self.inward(start), self.inward(end)
        (share,) = nearest_shares(start, end, self.half)
        return to_point(start + share * (end - start), self.half)[0] - self.radius


def length(vector: ca.SX) -> ca.SX:
    return ca.sqrt(ca.sumsqr(vector) + TINY)


def to_point(point: ca.SX, half: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The signed distance of `point`, and the unit vector along which that grows."""
    beyond = ca.fabs(point) - half
    outside, depth = ca.fmax(beyond, 0), ca.mmax(beyond)
    first, second = beyond[0] >= depth, (beyond[0] < depth) * (beyond[1] >= depth)
    face = ca.vertcat(first, second, 1 - first - second)
    is_out, size = depth > OUTSIDE, length(outside)
    normal = ca.if_else(is_out, outside / size, face) * (1 - 2 * (point < 0))
    return ca.if_else(is_out, size, depth), normal


def nearest_shares(
    start: ca.SX, end: ca.SX, half: ca.SX, tilts: Sequence[float | ca.SX] = ()
) -> list[ca.SX]:
    """How far along the segment it is nearest to the box, from 0 to 1.

    Then for each of `tilts`: where its distance has about that slope. Along a segment that is
    parallel to a face or an edge, those are the two ends of the stretch that is nearest.

    Half the squared distance has a slope that is linear between the places at which the segment
    crosses the plane of a face, and never falls. So each place lies between two of those.
    """
    way = end - start
    inverse = way / (way**2 + TINY)
    crossings = ca.vertcat((half - start) * inverse, (-half - start) * inverse)
    shares = [ca.SX(0), ca.SX(1), *ca.vertsplit(ca.fmin(ca.fmax(crossings, 0), 1))]

    def excess(share: ca.SX) -> ca.SX:
        point = start + share * way
        return point - ca.fmin(ca.fmax(point, -half), half)

    slopes = [ca.dot(excess(share), way) for share in shares]

    def with_slope(wanted: ca.SX | float) -> ca.SX:
        low, high, below, above = shares[0], shares[1], slopes[0], slopes[1]
        for share, slope in zip(shares[2:], slopes[2:], strict=True):
            is_below = slope < wanted
            low = ca.fmax(low, is_below * share)
            high = ca.fmin(high, share + is_below)
            below = ca.fmax(below, slope - FAR * (1 - is_below))
            above = ca.fmin(above, slope + FAR * is_below)
        part = (wanted - below) / (ca.fmax(above - below, 0) + TINY)
        return low + ca.fmin(ca.fmax(part, 0), 1) * (high - low)

    nearest = with_slope(0.0)
    scale = length(excess(nearest)) * length(way)
    return [nearest, *(with_slope(tilt * scale) for tilt in tilts)]


def _axes_along(direction: ca.SX) -> ca.SX:
    """Three unit vectors at right angles. The last is along `direction`, or else along z."""
    unit = ca.if_else(ca.sumsqr(direction) > 0, direction / length(direction), ca.SX([0, 0, 1]))
    x, y, z = ca.vertsplit(unit)
    sign = 1 - 2 * (z < 0)
    scale = -1 / (sign + z)
    first = ca.vertcat(1 + sign * x * x * scale, sign * x * y * scale, -sign * x)
    return ca.horzcat(first, ca.vertcat(x * y * scale, sign + y * y * scale, -y), unit)
