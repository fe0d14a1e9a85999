"""Limits on distances, in a form that a kernel can loop over.

They are limits like any other, with rows in a model's `constraints`. But there are many, most are
far from binding, and a thin thing fits between two flow points. So a tick works from this form.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.kernel import mapped
from backup_cbf_ros.model.solids import Solid, nearest_shares, to_point

# A column of `Clearances.table`, by the number of entries of each part.
PARTS = {
    "bodies": 2,
    "start": 3,
    "end": 3,
    "center": 3,
    "axes": 9,
    "half": 3,
    "radius": 1,
    "errors": 2,
}
# A pose is a rotation, by columns, and then an origin.
POSE = 12


@dataclass(frozen=True, eq=False)
class Segment:
    body: int  # its place among the poses
    start: Array
    end: Array


@dataclass(frozen=True, eq=False)
class Gap:
    """Between a segment and a solid, whose radius has all the room that must stay between."""

    name: str  # of its limit, which is the least of the gaps with that name
    segment: Segment
    solid: Solid
    other: Segment | None  # the solid's own axis, if it moves. It is in the frame of that body
    # For each end of the segment: the most that a unit of each joint's motion changes its gap,
    levers: Array
    errors: tuple[float, ...] = (0.0, 0.0)  # and how much nearer it may be than it seems


@dataclass(frozen=True, eq=False)
class Clearances:
    positions: ca.SX  # the first states. Their velocities follow them
    poses: ca.SX  # a column per body: the root, and then that of each joint
    screws: (
        ca.SX
    )  # a column per joint: the spin, and the velocity at the root's origin, that it gives
    moved_by: Array  # by body and joint: 1 if that moves it
    gaps: tuple[Gap, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(gap.name for gap in self.gaps))

    def widened(self, errors: Array) -> Clearances:
        """With room for these errors of the positions."""
        gaps = (replace(it, errors=tuple((it.levers @ errors).tolist())) for it in self.gaps)
        return replace(self, gaps=tuple(gaps))

    def margins(self) -> ca.SX:
        """Of each of `names`."""
        own, others = (self.poses[:, each] for each in self.bodies)
        return self._least(_distance().map(len(self.gaps))(self._columns, own, others))

    def looped_margins(self, x: ca.SX, state: ca.MX) -> ca.MX:
        """The same at `state`, in far less code."""
        poses = ca.Function("poses", [x], [ca.densify(self.poses)], {"cse": True})(state)
        given = [self.table(x, state), *(poses[:, each] for each in self.bodies)]
        return self._least(mapped(_distance(), len(self.gaps), given)[0])

    def table(self, x: ca.SX, state: ca.MX) -> ca.MX:
        """A column per gap. Only what a live parameter moves is worked out in a tick."""
        entries = self._columns.nonzeros()
        live = [k for k, entry in enumerate(entries) if not entry.is_constant()]
        fixed = ca.DM([float(entry) if entry.is_constant() else 0.0 for entry in entries])
        table = ca.MX(ca.reshape(fixed, self._columns.shape))
        if live:
            table[live] = ca.Function("live", [x], [self._columns[live]], {"cse": True})(state)
        return table

    @cached_property
    def bodies(self) -> tuple[list[int], list[int]]:
        """Of each gap's segment, and of its solid."""
        return [it.segment.body for it in self.gaps], [
            it.other.body if it.other else 0 for it in self.gaps
        ]

    @cached_property
    def _columns(self) -> ca.SX:
        columns = []
        for gap, *bodies in zip(self.gaps, *self.bodies, strict=True):
            segment, solid = gap.segment, gap.solid
            ends = ca.SX([*bodies, *segment.start, *segment.end])
            columns.append(
                ca.vertcat(
                    ends, solid.center, ca.vec(solid.axes), solid.half, solid.radius, *gap.errors
                )
            )
        return ca.densify(ca.horzcat(*columns))

    def _least(self, values: ca.SX | ca.MX) -> ca.SX | ca.MX:
        members: dict[str, list[int]] = {name: [] for name in self.names}
        for k, gap in enumerate(self.gaps):
            members[gap.name].append(k)
        least = values[[each[0] for each in members.values()]]
        for k in range(1, max(map(len, members.values()))):
            least = ca.fmin(least, values[[each[k % len(each)] for each in members.values()]])
        return ca.vec(least)


@dataclass(frozen=True, eq=False)
class Column:
    """Symbols for a column of the table."""

    symbol: ca.SX
    ends: Sequence[ca.SX]
    solid: Solid
    errors: ca.SX

    @classmethod
    def make(cls) -> Column:
        symbol = ca.SX.sym("gap", sum(PARTS.values()))
        edges = np.cumsum([0, *PARTS.values()]).tolist()
        _, start, end, center, axes, half, radius, errors = ca.vertsplit(symbol, edges)
        return cls(
            symbol, (start, end), Solid(center, ca.reshape(axes, 3, 3), half, radius), errors
        )

    def at(self, share: ca.SX, start: ca.SX, end: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """The gap at this share of the way between two ends in the box; its point and normal."""
        point, (first, last) = start + share * (end - start), ca.vertsplit(self.errors)
        distance, normal = to_point(point, self.solid.half)
        return distance - self.solid.radius - (first + share * (last - first)), point, normal


def placed(pose: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Its rotation and its origin."""
    return ca.reshape(pose[:9], 3, 3), pose[9:POSE]


def _distance() -> ca.Function:
    column, own, other = Column.make(), ca.SX.sym("own", POSE), ca.SX.sym("other", POSE)
    (rotation, origin), (turned, base) = placed(own), placed(other)
    ends = (turned.T @ (rotation @ end + origin - base) for end in column.ends)
    start, end = map(column.solid.inward, ends)
    distance = column.at(nearest_shares(start, end, column.solid.half)[0], start, end)[0]
    return ca.Function("distance", [column.symbol, own, other], [distance], {"cse": True})
