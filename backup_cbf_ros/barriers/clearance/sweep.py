"""A lower bound on each gap along a path, between its samples too.

Between two samples, each end of a segment follows the cubic with their places and velocities, as
seen from the solid. A cubic stays within the hull of its control points. At each sample, the plane
that touches the solid at its nearest point has the whole solid behind it. So the least height of
the control points over that plane bounds the gap for half of the way to either neighbour.

A gap whose two sides stay in boxes that are far apart is bounded by those boxes, and skipped.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property, reduce

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.samples import neighbours
from backup_cbf_ros.kernels.kernel import mapped
from backup_cbf_ros.model.clearances import POSE, Clearances, Column, placed
from backup_cbf_ros.model.solids import length, nearest_shares

# A gap is skipped if its boxes are this many metres apart. Any figure from 0 up would be as safe.
FAR = 0.08
# A cubic through two samples misses a curve by at most its fourth derivative over this.
CUBIC = 384
# A body's motion is its pose, its spin, and its velocity at the root's origin.
MOTION = POSE + 6


@dataclass(frozen=True, eq=False)
class Path:
    """A column per sample."""

    positions: ca.MX
    rates: ca.MX  # of those, on one clock for the whole path
    spans: ca.MX | ca.DM  # on that clock: to the sample before, and to the one after


@dataclass(frozen=True, eq=False)
class Swept:
    table: ca.MX  # of the gaps
    motions: ca.MX  # a column per body, with its motion at each sample
    bounds: ca.MX  # by sample and gap


class Sweeper:
    """Every path of one model shares its functions, and so their machine code."""

    def __init__(self, x: ca.SX, clearances: Clearances):
        self._x, self.clearances, gaps = x, clearances, clearances.gaps
        every = (each for gap in gaps for each in (gap.segment, gap.other) if each)
        self._segments = {each: k for k, each in enumerate(dict.fromkeys(every))}
        self._reach = max(float(gap.levers.max()) for gap in gaps)
        self._narrow = cache(self._build_narrow)

    def sweep(self, state: ca.MX, path: Path) -> Swept:
        count, gaps = path.positions.shape[1], self.clearances.gaps
        table = self.clearances.table(self._x, state)
        before, after = neighbours(path.positions)
        given = [before, path.positions, after, path.rates, path.spans]
        motions, extents, reaches = mapped(self._at_sample, count, given)
        bodies = motions.shape[1] // count
        motions = ca.reshape(
            motions[:, np.arange(count * bodies).reshape(count, -1).T.ravel().tolist()], -1, bodies
        )

        boxes = ca.reshape(reduce(ca.fmax, ca.horzsplit(extents)), 6, -1)
        own = boxes[:, [self._segments[gap.segment] for gap in gaps]]
        others = boxes[:, [self._segments[gap.other or gap.segment] for gap in gaps]]
        apart, is_near = mapped(_apart(), len(gaps), [table, own, others])
        bounds = mapped(self._narrow(count), len(gaps), [is_near, apart, table, motions, reaches])[
            0
        ]
        return Swept(table, motions, bounds)

    @cached_property
    def _at_sample(self) -> ca.Function:
        """The bodies' motions; each segment's box, as [high, −low]; and `reaches`.

        Those are the spans to either side, and how far the cubics there may be off.
        """
        clearances, q = self.clearances, self.clearances.positions
        before, after, rates = (ca.SX.sym(name, q.numel()) for name in ("before", "after", "rates"))
        spans, screws = ca.SX.sym("spans", 2), clearances.screws
        twists = screws @ ca.diag(rates) @ ca.sparsify(ca.DM(clearances.moved_by.T))
        motions = ca.densify(ca.vertcat(clearances.poses, twists))
        slides = ca.DM([screws[:3, k].is_zero() for k in range(q.numel())])
        errors = []
        for other in (before, after):
            turn, slide = (ca.dot(kind, ca.fabs(q - other)) for kind in (1 - slides, slides))
            errors.append(turn**3 * (self._reach * turn + 4 * slide) / CUBIC)
        extents = []
        for segment in self._segments:
            points = []
            for end in (segment.start, segment.end):
                place, velocity = _moving(motions[:, segment.body], ca.SX(end))
                points += [place - spans[0] / 3 * velocity, place + spans[1] / 3 * velocity]
            both = [ca.vertcat(point, -point) for point in points]
            extents.append(reduce(ca.fmax, both) + ca.fmax(*errors))
        outputs = [motions, ca.vertcat(*extents), ca.vertcat(spans, *errors)]
        return ca.Function("at_sample", [before, q, after, rates, spans], outputs, {"cse": True})

    def _build_narrow(self, count: int) -> ca.Function:
        """(is_near, apart, gap, motions, reaches) ↦ the bound around each sample."""
        apart, gap = ca.MX.sym("apart"), ca.MX.sym("gap", Column.make().symbol.numel())
        motions = ca.MX.sym("motions", MOTION * count, len(self.clearances.moved_by))
        reaches = ca.MX.sym("reaches", 4, count)
        ends = relative_ends(gap, motions)
        before, after = neighbours(ends)
        bounds = mapped(_around(), count, [gap, before, ends, after, reaches])[0]
        given = [apart, gap, motions, reaches]
        near = ca.Function("near", given, [bounds.T])
        far = ca.Function("far", given, [ca.repmat(apart, count, 1)])
        return ca.Function.if_else("narrow", near, far)


def motions_of(gap: ca.MX, motions: ca.MX) -> list[ca.MX]:
    """Of the gap's two bodies, with a column per sample."""
    return [ca.reshape(motions[:, gap[k]], MOTION, -1) for k in range(2)]


def relative_ends(gap: ca.MX, motions: ca.MX) -> ca.MX:
    """Per sample: both ends of the segment and then their velocities, in the frame of the box."""
    own, other = motions_of(gap, motions)
    return mapped(_relative(), own.shape[1], [gap, own, other])[0]


def _moving(motion: ca.SX, point: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The place and the velocity of a body's `point`."""
    rotation, origin = placed(motion)
    place = rotation @ point + origin
    return place, motion[POSE + 3 :] + ca.cross(motion[POSE : POSE + 3], place)


@cache
def _relative() -> ca.Function:
    column, own, other = Column.make(), ca.SX.sym("own", MOTION), ca.SX.sym("other", MOTION)
    (rotation, origin), solid = placed(other), column.solid
    moves = [_moving(ca.vertcat(own[:POSE], (own - other)[POSE:]), end) for end in column.ends]
    places = [solid.inward(rotation.T @ (place - origin)) for place, _ in moves]
    velocities = [solid.axes.T @ (rotation.T @ velocity) for _, velocity in moves]
    return ca.Function("relative", [column.symbol, own, other], [ca.vertcat(*places, *velocities)])


@cache
def _around() -> ca.Function:
    column, reaches = Column.make(), ca.SX.sym("reaches", 4)
    before, here, after = (ca.SX.sym(name, 12) for name in ("before", "here", "after"))
    start, end, half = here[:3], here[3:6], column.solid.half
    # Where one end may be nearer than the other, the plane leans to be as far from both.
    tilt = (column.errors[1] - column.errors[0]) / length(end - start)
    share = nearest_shares(start, end, half, [tilt])[1]
    normal = column.at(share, start, end)[2]
    lessened = ca.vertcat(column.errors, 0, 0)
    own, lows = ca.reshape(here, 3, 4).T @ normal - lessened, []
    for other, span, error in ((before, -reaches[0], reaches[2]), (after, reaches[1], reaches[3])):
        far = ca.reshape(other, 3, 4).T @ normal - lessened
        first, second = own[:2] + span / 3 * own[2:], far[:2] - span / 3 * far[2:]
        lows += [(own[:2] + first) / 2, (own[:2] + 2 * first + second) / 4 - error]
        lows.append((own[:2] + 3 * (first + second) + far[:2]) / 8 - error)
    bound = (
        ca.mmin(ca.vertcat(own[:2], *lows)) - ca.dot(ca.fabs(normal), half) - column.solid.radius
    )
    return ca.Function(
        "around", [column.symbol, before, here, after, reaches], [bound], {"cse": True}
    )


@cache
def _apart() -> ca.Function:
    """(gap, its segment's box, its solid's if that moves) ↦ a bound on it, and if it is near."""
    column, own, other = Column.make(), ca.SX.sym("own", 6), ca.SX.sym("other", 6)
    solid, middle, extent = column.solid, (own[:3] - own[3:]) / 2, (own[:3] + own[3:]) / 2
    fixed = ca.fabs(solid.inward(middle)) - ca.fabs(solid.axes.T) @ extent - solid.half
    moving = -ca.fmin(own[:3] + other[3:], other[:3] + own[3:])
    apart = length(ca.fmax(ca.if_else(column.symbol[1], moving, fixed), 0)) - solid.radius
    apart -= ca.mmax(column.errors)
    return ca.Function("apart", [column.symbol, own, other], [apart, 1 - (apart > FAR)])
