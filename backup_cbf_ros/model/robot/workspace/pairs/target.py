"""What a shape is measured against while the pairs are chosen, in plain numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.intervals import Unbounded, enclose
from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.robot.workspace.scene import Shape, Thing
from backup_cbf_ros.model.robot.workspace.shapes.hull import Hull
from backup_cbf_ros.model.solids import Solid


@dataclass(frozen=True, eq=False)
class Target:
    """A solid in the frame of a body."""

    body: int | None
    center: Array
    axes: Array
    half: Array
    radius: float
    is_plane: bool = False
    inside: Sequence[Hull] = ()  # the geometry that it encloses, if that is not itself

    @classmethod
    def of_shape(cls, shape: Shape, inside: Sequence[Hull] = ()) -> Target:
        way, middle = shape.end - shape.start, (shape.start + shape.end) / 2
        axes = np.linalg.svd(way[None])[2].T  # the first is along the way
        half = np.array([np.linalg.norm(way) / 2, 0, 0])
        return cls(shape.body, middle, axes, half, shape.radius, inside=inside)

    @classmethod
    def of_thing(cls, thing: Thing, live: Live, values: Array | None = None) -> Target:
        """With the live parameters at `values`, or else at their first."""
        solid = thing.at(live, values).solid
        return cls(None, *_numbers(solid), is_plane=thing.kind == "plane")

    @classmethod
    def of(cls, solid: Shape | Thing, live: Live | None = None) -> Target:
        if isinstance(solid, Thing):
            return cls.of_thing(solid, Live() if live is None else live)
        return cls.of_shape(solid)

    @cached_property
    def hull(self) -> Hull:
        corners = np.unique(Hull.box(2 * self.half).points, axis=0)
        return Hull(corners, self.radius).moved(self.axes, self.center)


def at_corners(thing: Thing, live: Live) -> list[tuple[Target, str]]:
    """The thing as it starts, and at each corner of the live ranges, with words that say which."""
    used, found = (
        live.used_by(ca.veccat(*_parts(thing.solid))),
        [(Target.of_thing(thing, live), "")],
    )
    for values in live.corners(used) if used else ():
        where = ", ".join(f"{live.names[k]} = {values[k]:g}" for k in used)
        found.append((Target.of_thing(thing, live, values), f" with {where}"))
    return found


def swept(thing: Thing, live: Live) -> Target | None:
    """A solid that holds the thing for all values of the live parameters, if one is found."""
    solid, first = thing.solid, Target.of_thing(thing, live)
    if not live.used_by(ca.veccat(*_parts(solid))):
        return first
    turns = bool(live.used_by(solid.axes))
    if turns and first.is_plane:
        return None
    # One that turns stays within the ball around it.
    axes, half = (np.eye(3), ca.SX.zeros(3)) if turns else (first.axes, solid.half)
    radius = solid.radius + (ca.norm_2(solid.half) if turns else 0)
    middle = ca.SX(axes.T) @ solid.center
    ends = ca.densify(ca.vertcat(half - middle, half + middle, radius))
    try:
        bounds = enclose(live.symbols, ends, ca.SX(live.low), ca.SX(live.high))
    except Unbounded:
        return None
    most = ca.evalf(bounds.high).full().ravel()
    if ca.evalf(bounds.breaks).full().any():
        return None
    low, high = -most[:3], most[3:6]
    return Target(None, axes @ (low + high) / 2, axes, (high - low) / 2, most[6], first.is_plane)


def _parts(solid: Solid) -> tuple[ca.SX, ...]:
    return solid.center, solid.axes, solid.half, solid.radius


def _numbers(solid: Solid) -> tuple[Array, Array, Array, float]:
    center, axes, half, radius = (ca.evalf(part).full() for part in _parts(solid))
    return center.ravel(), axes, half.ravel(), radius.item()
