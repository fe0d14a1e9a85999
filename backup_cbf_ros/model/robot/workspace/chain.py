"""A scene's pairs as gaps between the bodies of a robot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.clearances import Clearances, Gap, Segment
from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.robot.kinematics import poses
from backup_cbf_ros.model.robot.limits import JointLimits
from backup_cbf_ros.model.robot.workspace.scene import Scene, Shape, Thing
from backup_cbf_ros.model.solids import Solid


@dataclass(frozen=True, eq=False)
class Chain:
    dynamics: Dynamics
    joints: Sequence[JointLimits]

    @cached_property
    def poses(self) -> dict[int | None, tuple[ca.SX, ca.SX]]:
        return poses(self.dynamics.tree, self.dynamics.q)

    def clearances(self, scene: Scene) -> Clearances:
        count, bodies = len(self.joints), {body.joint: body for body in self.dynamics.tree}
        screws, moved_by = [], np.zeros((1 + count, count))
        for k in range(count):
            (rotation, origin), body = self.poses[k], bodies[k]
            axis = rotation @ ca.SX(body.axis)
            screws.append(
                ca.vertcat(0 * axis, axis)
                if body.slides
                else ca.vertcat(axis, ca.cross(origin, axis))
            )
        for body in self.dynamics.tree:
            moved_by[1 + body.joint] = moved_by[_place(body.parent)] + np.eye(count)[body.joint]
        segments = {
            shape: Segment(_place(shape.body), shape.start, shape.end)
            for pair in scene.pairs
            for shape in (pair.shape, pair.other)
            if isinstance(shape, Shape)
        }
        gaps = []
        for pair in scene.pairs:
            shape, other = pair.shape, pair.other
            levers, moving = self._levers(shape), None
            if isinstance(other, Thing):
                solid = other.solid
            else:
                solid = Solid.capsule(other.start, other.end, other.radius)
                between = moved_by[_place(shape.body)] != moved_by[_place(other.body)]
                levers = between * (levers + self._levers(other).max(axis=0))
                moving = None if other.body is None else segments[other]
            solid = replace(solid, radius=solid.radius + shape.radius + scene.kept(pair))
            gaps.append(Gap(pair.limit, segments[shape], solid, moving, levers))
        every = (self.poses[k] for k in (None, *range(count)))
        columns = [ca.vertcat(ca.vec(rotation), origin) for rotation, origin in every]
        return Clearances(
            self.dynamics.q, ca.horzcat(*columns), ca.horzcat(*screws), moved_by, tuple(gaps)
        )

    def _levers(self, shape: Shape) -> Array:
        """For each end of its axis: the most that a unit of each joint's motion moves it."""
        bodies = {body.joint: body for body in self.dynamics.tree}
        levers, beyond = np.zeros((2, len(bodies))), np.zeros(2)
        k, points = shape.body, np.array([shape.start, shape.end])
        while k is not None:
            body = bodies[k]
            across = np.linalg.norm(np.cross(body.axis, points), axis=1)
            levers[:, k] = 1.0 if body.slides else beyond + across
            beyond += np.linalg.norm(points, axis=1)
            beyond += np.abs(self.joints[k].position).max() if body.slides else 0.0
            k, points = body.parent, body.origin[None]
        return levers


def _place(body: int | None) -> int:
    return 0 if body is None else 1 + body
