"""One shape and what it might be tested against."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.robot.workspace.pairs.gauge import Gauge, true_distances
from backup_cbf_ros.model.robot.workspace.pairs.target import Target
from backup_cbf_ros.model.robot.workspace.scene import Pair
from backup_cbf_ros.model.robot.workspace.shapes.hull import Hull

# A proof is not tried if it fails in one of this many poses, where the shapes are nearest.
LIKELIEST = 8


@dataclass(frozen=True, eq=False)
class Candidate:
    gauge: Gauge
    pair: Pair
    inside: Sequence[Hull]  # the geometry that the shape encloses
    target: Target
    swept: Target | None  # holds the target over the live ranges

    @cached_property
    def apart(self) -> Array:
        """The distance of the shape, in each sampled pose."""
        return self.gauge.distances(self.gauge.samples, self.pair.shape, self.target)

    @cached_property
    def truly_apart(self) -> Array:
        """That of its geometry."""
        return true_distances(self.gauge.samples, self.pair.shape, self.inside, self.target)

    def stays_beyond(self, floor: float) -> bool:
        """Is it proven that the shape is always more than `floor` away?"""
        if self.swept is None:
            return False
        return self.gauge.is_out_of_reach(self.pair.shape, self.swept, floor) or (
            self.apart.min() > floor and self.gauge.stays_beyond(self.pair.shape, self.swept, floor)
        )

    def truly_stays_beyond(self, floor: float) -> bool:
        """The same for its geometry, which takes far longer."""
        nearest, samples = self.apart.argsort()[:LIKELIEST], self.gauge.samples
        frames = {
            body: (turns[nearest], places[nearest]) for body, (turns, places) in samples.items()
        }
        found = true_distances(frames, self.pair.shape, self.inside, self.target)
        if self.swept is None or found.min() <= floor:
            return False
        return self.gauge.stays_beyond(self.pair.shape, self.swept, floor, self.inside)


def least(candidates: Iterable[Candidate]) -> Array:
    """The distance between the nearest shapes, in each sampled pose."""
    return np.asarray(np.min([each.apart for each in candidates], axis=0))


def truly_least(candidates: Iterable[Candidate]) -> Array:
    return np.asarray(np.min([each.truly_apart for each in candidates], axis=0))
