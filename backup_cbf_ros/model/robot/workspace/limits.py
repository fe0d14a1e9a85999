"""A scene, and the user's own constraints, as further limits of a robot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model.base import Limit
from backup_cbf_ros.model.clearances import Clearances, Gap, Segment
from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.nominal import Tube
from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.robot.kinematics import poses
from backup_cbf_ros.model.robot.limits import JointLimits
from backup_cbf_ros.model.robot.mechanism import Mechanism
from backup_cbf_ros.model.robot.workspace.scene import Scene, Shape, Thing
from backup_cbf_ros.model.solids import Solid
from backup_cbf_ros.model.symbolic import SymbolicModel

# A link's speed is rounded off below this many m/s, so that it has a slope at rest.
CRAWL = 2e-3


@dataclass(frozen=True, eq=False)
class Further:
    """The limits that a robot keeps beyond those of its joints."""

    mechanism: Mechanism
    live: Live

    @property
    def is_empty(self) -> bool:
        return self.mechanism.scene is None

    def added_to(self, model: SymbolicModel) -> SymbolicModel:
        """For the exact robot."""
        if self.is_empty:
            return model
        size = 2 * len(self.mechanism.joints)
        return self._joined(model, np.zeros(size), np.empty((0, size)))

    def narrowed(self, nominal: SymbolicModel, tube: Tube, samples: Array) -> SymbolicModel:
        """For its nominal robot. The tube's effect on a link's speed is taken at `samples`."""
        return nominal if self.is_empty else self._joined(nominal, tube.states, samples)

    def _joined(self, model: SymbolicModel, errors: Array, samples: Array) -> SymbolicModel:
        scene, dynamics = self.mechanism.scene, self.mechanism.dynamics
        chain, x = _Chain(dynamics, self.mechanism.joints), ca.vertcat(dynamics.q, dynamics.v)
        limits, margins, clearances = [], [], None
        for link, each in (scene.speeds if scene else {}).items():
            rotation, origin = chain.poses[each.body]
            velocity = ca.jtimes(origin + rotation @ each.origin, dynamics.q, dynamics.v)
            speed = ca.sqrt(ca.sumsqr(velocity) + CRAWL**2)
            room = Batched(x, ca.fabs(ca.jacobian(speed, x)) @ errors)(samples).max(initial=0.0)
            limits.append(self._limit(f"{link}_speed", "speed", each.most, is_upper=True))
            margins.append(each.most - speed - room)
        if scene and scene.pairs:
            clearances = chain.clearances(scene).widened(errors[: dynamics.q.numel()])
            limits += [self._limit(name, "clearance", scene.clearance) for name in clearances.names]
            margins.append(clearances.margins())
        added = model.added
        return replace(
            model,
            limits=(*model.limits, *limits),
            constraints=ca.vertcat(model.constraints, *margins),
            added=added and replace(added, constraints=ca.vertcat(added.constraints, *margins)),
            to_rest=frozenset(limit.name for limit in limits),
            clearances=clearances,
        )

    def _limit(self, name: str, topic: str, bound: ca.SX, *, is_upper: bool = False) -> Limit:
        first = float(self.live.fixed(bound))
        return Limit(
            name, name, topic, first, is_upper, uses_state=True, uses_input=False, affine=True
        )


@dataclass(frozen=True, eq=False)
class _Chain:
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
            shape: Segment(_place(shape.body), shape.start, shape.end) for shape in scene.shapes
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
                levers = between * (levers + self._levers(other))
                moving = None if other.body is None else segments[other]
            solid = replace(solid, radius=solid.radius + shape.radius + scene.clearance)
            gaps.append(
                Gap("{}_{}_clearance".format(*pair.names), segments[shape], solid, moving, levers)
            )
        every = (self.poses[k] for k in (None, *range(count)))
        columns = [ca.vertcat(ca.vec(rotation), origin) for rotation, origin in every]
        return Clearances(
            self.dynamics.q, ca.horzcat(*columns), ca.horzcat(*screws), moved_by, tuple(gaps)
        )

    def _levers(self, shape: Shape) -> Array:
        """The most that a unit of each joint's motion moves the shape's axis, in any pose."""
        bodies = {body.joint: body for body in self.dynamics.tree}
        levers, k, points, beyond = (
            np.zeros(len(bodies)),
            shape.body,
            np.array([shape.start, shape.end]),
            0.0,
        )
        while k is not None:
            body = bodies[k]
            across = np.linalg.norm(np.cross(body.axis, points), axis=1).max()
            levers[k] = 1.0 if body.slides else beyond + across
            beyond += np.linalg.norm(points, axis=1).max()
            beyond += np.abs(self.joints[k].position).max() if body.slides else 0.0
            k, points = body.parent, body.origin[None]
        return levers


def _place(body: int | None) -> int:
    return 0 if body is None else 1 + body
