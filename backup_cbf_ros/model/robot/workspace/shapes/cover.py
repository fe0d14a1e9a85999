"""A few capsules that together enclose a link.

The link is cut by planes, and each part gets a capsule that holds all its corners. So they enclose
it by construction, and the search decides only how tight they are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.robot.workspace.shapes.capsule import Capsule, fit, guess, principal_axes
from backup_cbf_ros.model.robot.workspace.shapes.hull import Hull, directions

# Each capsule costs time in every tick. One that stands out by less than the first number, in
# metres, stays whole, and each further capsule must gain the second.
TIGHT, GAIN = 0.03, 0.01
# The most capsules of a link. A bulky or a spread-out one may have more.
MAX_CAPSULES = 6
# Where a part may be cut, as shares of its extent.
CUTS = (0.25, 0.5, 0.75)
# How far a capsule stands out is measured along these, at these shares of its length.
AROUND, ALONG = directions(100), np.linspace(0, 1, 5)[:, None, None]


class Part(NamedTuple):
    hulls: Sequence[Hull]
    capsule: Capsule
    excess: float  # about how far the capsule stands out from the link, at most


def cover(hulls: Sequence[Hull], tight: float = TIGHT, gain: float = GAIN) -> list[Part]:
    supports = np.array([hull.support(AROUND) for hull in hulls])
    best = parts = [_part(hulls, fit(hulls), supports)]
    while len(parts) < MAX_CAPSULES and _worst(parts) > tight:
        *others, loosest = sorted(parts, key=lambda part: part.excess)
        tried = [[_part(it, guess(it), supports) for it in cut] for cut in cuts(loosest.hulls)]
        if not tried:
            break
        halves = min(tried, key=lambda pair: _worst(pair) + np.mean([it.excess for it in pair]))
        parts = [*others, *(_part(half.hulls, fit(half.hulls), supports) for half in halves)]
        if _worst(parts) < _worst(best) - gain * (len(parts) - len(best)):
            best = parts
        elif len(parts) > len(best) + 1 and _worst(parts) < 2 * tight:  # two cuts did not pay
            break
    return best


def _worst(parts: Sequence[Part]) -> float:
    return max(part.excess for part in parts)


def _part(hulls: Sequence[Hull], capsule: Capsule, supports: Array) -> Part:
    """`supports` has a row for each hull of the whole link."""
    start, end, radius = capsule
    heights = (start + ALONG * (end - start) + radius * AROUND).reshape(-1, 3) @ AROUND.T
    distances = [(heights - support).max(axis=1) for support in supports]
    return Part(hulls, capsule, max(float(np.min(distances, axis=0).max()), 0.0))


def cuts(hulls: Sequence[Hull]) -> Iterator[list[list[Hull]]]:
    """Ways to make two parts: by a plane through the hulls, or by sorting whole ones."""
    points = np.vstack([hull.points for hull in hulls])
    for normal in principal_axes(points):
        heights = points @ normal
        for level in heights.min() + np.ptp(heights) * np.array(CUTS):
            sides = [
                [part for hull in hulls if (part := hull.below(sign * normal, sign * level))]
                for sign in (1, -1)
            ]
            if all(sides):
                yield sides
        order = sorted(hulls, key=lambda hull: float(np.mean(hull.points @ normal)))
        for count in sorted({round(share * len(order)) for share in CUTS} - {0, len(order)}):
            yield [order[:count], order[count:]]
