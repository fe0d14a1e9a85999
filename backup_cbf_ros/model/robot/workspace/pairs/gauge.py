"""Distances between a robot's shapes and their targets, at sampled poses and over all poses."""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model.robot.kinematics import poses
from backup_cbf_ros.model.robot.mechanism import Mechanism
from backup_cbf_ros.model.robot.workspace.pairs.target import Target
from backup_cbf_ros.model.robot.workspace.scene import Shape
from backup_cbf_ros.model.robot.workspace.shapes.hull import Hull
from backup_cbf_ros.model.robot.workspace.shapes.separation import separation
from backup_cbf_ros.model.solids import TINY, Solid

# Enough to tell a share of the poses to a few percent.
SAMPLES = 256
# A proof gives up after this many cells of the joints' ranges, and the pair is then tested.
MAX_CELLS = 3000

Frames = dict[int | None, tuple[Array, Array]]  # each body's rotations and origins, one per pose


class Gauge:
    def __init__(self, mechanism: Mechanism):
        dynamics = mechanism.dynamics
        self._bodies = {body.joint: body for body in dynamics.tree}
        every = poses(dynamics.tree, dynamics.q)
        self._keys = list(every)
        columns = [ca.vertcat(ca.vec(rotation.T), origin) for rotation, origin in every.values()]
        self._poses = Batched(dynamics.q, ca.vertcat(*columns))
        self._to_box = _to_box()
        limits = np.array([joint.position for joint in mechanism.joints])
        is_open = ~np.isfinite(limits).all(axis=1)
        self._endless = {k for k, body in self._bodies.items() if is_open[k] and body.slides}
        self._low, self._high = np.where(is_open[:, None], [-math.pi, math.pi], limits).T
        random = np.random.default_rng(0)
        strata = np.array([random.permutation(SAMPLES) for _ in limits]).T / (SAMPLES - 1)
        self.samples = self.frames(self._low + strata * (self._high - self._low))

    def frames(self, q: Array) -> Frames:
        values = self._poses(q).reshape(len(q), -1, 4, 3)
        return {key: (values[:, k, :3], values[:, k, 3]) for k, key in enumerate(self._keys)}

    def between(self, first: int | None, second: int | None) -> list[int]:
        """The joints from one body to another, in that order."""
        up, down = self._ancestry(first), self._ancestry(second)
        return [k for k in up if k not in down] + [k for k in reversed(down) if k not in up]

    def distances(self, frames: Frames, shape: Shape, target: Target) -> Array:
        """From the shape to the target's solid, in each pose."""
        rotation, origin = _relative(frames, shape.body, target.body)
        ends = np.array([shape.start, shape.end]) @ rotation.transpose(0, 2, 1) + origin[:, None]
        ends = ((ends - target.center) @ target.axes).reshape(-1, 6)
        found = self._to_box(np.c_[ends, np.tile(target.half, (len(ends), 1))])
        return found[:, 0] - shape.radius - target.radius

    def is_out_of_reach(self, shape: Shape, target: Target, floor: float) -> bool:
        """By the lengths of the links alone, for a target that is fixed to the root."""
        *chain, first = joints = self._ancestry(shape.body)
        if target.body is not None or self._endless.intersection(joints):
            return False
        reach = np.linalg.norm([shape.start, shape.end], axis=1).max() + shape.radius
        reach += sum(np.linalg.norm(self._bodies[k].origin) for k in chain)
        reach += sum(max(-self._low[k], self._high[k]) for k in joints if self._bodies[k].slides)
        point = (self._bodies[first].origin - target.center) @ target.axes
        away = np.linalg.norm(np.maximum(np.abs(point) - target.half, 0)) - target.radius
        return bool(away - reach > floor)

    def stays_beyond(
        self, shape: Shape, target: Target, floor: float, inside: Sequence[Hull] = ()
    ) -> bool:
        """Is it proven that they are more than `floor` apart in every pose within the limits?

        With the geometry `inside` the shape, this is about that. The joints' ranges are halved
        until, in each cell, the distance in the middle exceeds the most that it can change.
        """
        if self._endless.intersection(self.between(target.body, shape.body)):
            return False
        middles, halves = (self._low + self._high)[None] / 2, (self._high - self._low)[None] / 2
        cells = 0
        while (cells := cells + len(middles)) <= MAX_CELLS:
            frames = self.frames(middles)
            changes = self._changes(frames, halves, shape, target, bool(inside))
            found = self.distances(frames, shape, target)
            if inside and (unsure := found - changes.sum(axis=1) <= floor).any():
                found[unsure] = true_distances(self.frames(middles[unsure]), shape, inside, target)
            if found.min() <= floor:
                return False
            if not (is_open := found - changes.sum(axis=1) <= floor).any():
                return True
            steps = halves[is_open] / 2 * np.eye(halves.shape[1])[changes[is_open].argmax(axis=1)]
            middles = np.vstack((middles[is_open] - steps, middles[is_open] + steps))
            halves = np.tile(halves[is_open] - steps, (2, 1))
        return False

    def _changes(
        self, frames: Frames, halves: Array, shape: Shape, target: Target, with_radii: bool
    ) -> Array:
        """The most that each joint can change the distance within each cell.

        Hold one body of the chain still. The joints on one side of it move the target, and those
        on the other the shape. Moved outwards from it one by one, each finds what it turns at the
        distance from its axis that the middle of the cell has. A capsule is as far away as its
        segment says, but the geometry in it can turn, which counts `with_radii`.
        """
        joints, moved = self.between(target.body, shape.body), []
        for body, hull in (
            (target.body, target.hull),
            (shape.body, Hull(np.array([shape.start, shape.end]), shape.radius)),
        ):
            points, levers = _placed(frames, body, hull.points), np.ones((len(halves), len(joints)))
            for place, k in enumerate(joints):
                if not self._bodies[k].slides:
                    rotation, origin = frames[k]
                    axis = (rotation @ self._bodies[k].axis)[:, None]
                    offsets = points - origin[:, None]
                    squares = (offsets**2).sum(axis=2) - (offsets * axis).sum(axis=2) ** 2
                    levers[:, place] = np.sqrt(np.abs(squares).max(axis=1))
                    levers[:, place] += hull.radius * with_radii
            moved.append(levers * halves[:, joints])
        sides = np.arange(len(joints)) < np.arange(len(joints) + 1)[:, None]
        options = np.where(sides[:, None], *moved)
        changes = np.zeros(halves.shape)
        changes[:, joints] = options[options.sum(axis=2).argmin(axis=0), np.arange(len(halves))]
        return changes

    def _ancestry(self, body: int | None) -> list[int]:
        return [] if body is None else [body, *self._ancestry(self._bodies[body].parent)]


def true_distances(frames: Frames, shape: Shape, inside: Sequence[Hull], target: Target) -> Array:
    """From the geometry `inside` the shape to that in the target, in each pose."""
    rotations, origins = _relative(frames, shape.body, target.body)
    if target.is_plane:
        normal = target.axes[:, 2]
        reach = np.max([hull.support(-normal @ rotations) for hull in inside], axis=0)
        return np.asarray((origins - target.center) @ normal - target.half[2] - reach)
    others = target.inside or [target.hull]
    both = [(hull, other) for hull in inside for other in others]
    floors = np.transpose([_rough_gaps(*two, rotations, origins) for two in both])
    found = np.full(len(origins), np.inf)
    for k, pose in enumerate(zip(rotations, origins, strict=True)):
        for j in floors[k].argsort():
            if floors[k, j] < found[k]:
                hull, other = both[j]
                found[k] = min(found[k], separation(hull.moved(*pose), other, target.axes))
    return found


def _rough_gaps(hull: Hull, other: Hull, rotations: Array, origins: Array) -> Array:
    """The gap along the way between their middles. It is cheap, and at most their distance."""
    ways = origins + rotations @ hull.points.mean(axis=0) - other.points.mean(axis=0)
    ways /= np.linalg.norm(ways, axis=1)[:, None] + TINY
    reach = hull.support(-(ways[:, None] @ rotations)[:, 0])
    return np.asarray((ways * origins).sum(axis=1) - reach - other.support(ways))


def _placed(frames: Frames, body: int | None, points: Array) -> Array:
    rotation, origin = frames[body]
    return points @ rotation.transpose(0, 2, 1) + origin[:, None]


def _relative(frames: Frames, body: int | None, seen_from: int | None) -> tuple[Array, Array]:
    (rotation, origin), (turn, start) = frames[body], frames[seen_from]
    back = turn.transpose(0, 2, 1)
    return back @ rotation, (back @ (origin - start)[:, :, None])[:, :, 0]


def _to_box() -> Batched:
    start, end, half = (ca.SX.sym(name, 3) for name in ("start", "end", "half"))
    distance = Solid.box(ca.SX.zeros(3), 2 * half).distance(start, end)
    return Batched(ca.vertcat(start, end, half), distance)
