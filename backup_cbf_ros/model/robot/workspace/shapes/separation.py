"""The distance between two hulls, from below."""

from __future__ import annotations

import contextlib

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.robot.workspace.shapes.hull import Hull, directions

# How much more it counts that the weights of a hull's points add up to 1 than a metre does.
WEIGHT = 100.0
# Hulls nearer than this many metres touch, and the way from one to the other is rounding.
TOUCHING = 1e-7
# The depth of an overlap is the least along these.
WAYS_OUT = directions(40)


def separation(first: Hull, second: Hull, axes: Array) -> float:
    """The gap along the way between their nearest points, which no point of either can undercut.

    Where they overlap it is negative: about the depth, which is also tried along `axes`' columns.
    """
    from scipy.optimize import nnls  # slow to import, and few models need it

    count, middle = len(first.points), first.points[0]
    system = np.zeros((5, count + len(second.points)))
    system[:3, :count], system[:3, count:] = (first.points - middle).T, (middle - second.points).T
    system[3, :count] = system[4, count:] = WEIGHT
    way = np.zeros(3)
    with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):  # the other ways bound it too
        way = system[:3] @ nnls(system, np.array([0, 0, 0, WEIGHT, WEIGHT]))[0]
    length = np.sqrt(way @ way)
    ways = way[None] / length if length > TOUCHING else np.vstack((WAYS_OUT, axes.T, -axes.T))
    return float((-first.support(-ways) - second.support(ways)).max())
