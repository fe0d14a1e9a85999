"""A robot's scene in one pose: where its solids are, and which two are nearest."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model import Model, SymbolicModel
from backup_cbf_ros.model.robot.mechanism import Mechanism
from backup_cbf_ros.model.robot.workspace.pairs.gauge import Gauge
from backup_cbf_ros.model.robot.workspace.pairs.target import Target
from backup_cbf_ros.model.robot.workspace.scene import Pair, Scene, Shape, Thing
from backup_cbf_ros.model.robot.workspace.shapes.hull import Hull
from backup_cbf_ros.model.solids import nearest_shares


@dataclass(frozen=True)
class Nearest:
    pair: Pair
    distance: float
    kept: float  # the least that the pair is allowed
    ends: Array  # a point on each, in the frame of the root link

    def __str__(self) -> str:
        return "{} to {}: {:.1f} cm".format(*self.pair.names, 100 * self.distance)


class SceneView:
    """A pose is the first entries of a state."""

    def __init__(self, mechanism: Mechanism, scene: Scene):
        self.scene, self._gauge, self._count = scene, Gauge(mechanism), len(mechanism.joints)
        self.links = mechanism.urdf.links

    @classmethod
    def of(cls, model: Model) -> SceneView | None:
        """None for a model that has no shapes."""
        mechanism = model.mechanism if isinstance(model, SymbolicModel) else None
        if mechanism is None or mechanism.scene is None or not mechanism.scene.shapes:
            return None
        return cls(mechanism, mechanism.scene)

    def hull(self, solid: Shape | Thing, state: Array) -> Hull:
        """In the frame of the root link."""
        target = Target.of(solid)
        return target.hull.moved(*self._pose(target.body, state))

    def path(self, shape: Shape, states: Array) -> Array:
        """Of the shape's middle, with a row for each state."""
        rotations, origins = self._gauge.frames(states[:, : self._count])[shape.body]
        return np.asarray(origins + rotations @ (shape.start + shape.end) / 2)

    def reach(self) -> float:
        """About how far from the root link's origin the robot can get."""
        frames = self._gauge.samples
        return max(
            float(np.linalg.norm(frames[it.body][1] + frames[it.body][0] @ end, axis=1).max())
            + it.radius
            for it in self.scene.shapes
            for end in (it.start, it.end)
        )

    def nearest(self, states: Array) -> tuple[int, Nearest] | None:
        """The row of `states` with the least room, and its nearest pair, if any is tested.

        A pair that is built closer than the clearance counts only where it is too close.
        """
        if not (pairs := self.scene.pairs):
            return None
        frames = self._gauge.frames(states[:, : self._count])
        apart = np.array(
            [self._gauge.distances(frames, it.shape, Target.of(it.other)) for it in pairs]
        )
        kept = np.array([[float(self.scene.kept(pair))] for pair in pairs])
        is_usual = (kept < float(self.scene.clearance)) & (apart >= kept)
        k, row = np.unravel_index(np.where(is_usual, np.inf, apart - kept).argmin(), apart.shape)
        ends = self._ends(pairs[k], states[row])
        return int(row), Nearest(pairs[k], float(apart[k, row]), float(kept[k, 0]), ends)

    def _pose(self, body: int | None, state: Array) -> tuple[Array, Array]:
        rotations, origins = self._gauge.frames(state[None, : self._count])[body]
        return rotations[0], origins[0]

    def _ends(self, pair: Pair, state: Array) -> Array:
        shape, target = pair.shape, Target.of(pair.other)
        rotation, origin = self._pose(target.body, state)
        axes, center = rotation @ target.axes, origin + rotation @ target.center
        segment = Hull(np.array([shape.start, shape.end])).moved(*self._pose(shape.body, state))
        start, end = (segment.points - center) @ axes
        (share,) = nearest_shares(ca.SX(start), ca.SX(end), ca.SX(target.half))
        here = start + float(share) * (end - start)
        there = np.clip(here, -target.half, target.half)
        way = (there - here) / (np.linalg.norm(there - here) or 1.0)
        return np.array([here + shape.radius * way, there - target.radius * way]) @ axes.T + center
