"""Rows for the few gaps that are nearest along the backup flow. The sweep checks all of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.clearance.sweep import (
    FAR,
    MOTION,
    Path,
    Sweeper,
    motions_of,
    relative_ends,
)
from backup_cbf_ros.barriers.margins import swing_margin
from backup_cbf_ros.barriers.row import AIM, PLACE, held_gain, row_function
from backup_cbf_ros.barriers.samples import VALUE, FlowSamples, neighbours
from backup_cbf_ros.kernels.kernel import mapped
from backup_cbf_ros.model.clearances import POSE, Column, placed
from backup_cbf_ros.model.solids import nearest_shares
from backup_cbf_ros.model.timing import Timing

SLOTS = 6
# Where a link lies along an edge or a face, its nearest point jumps from end to end. So there are
# rows for the points at which its distance has these slopes, too.
TILTS = (-0.35, 0.35)
CONTACTS = 1 + len(TILTS)
# Rows keep this many metres beyond the clearance, so that the check has room to let a link slide.
STANDOFF = 0.004
# A link that is too near moves out at this many m/s.
RETURN_SPEED = 0.1
NAMES = ("slopes", "offsets", "norms")
# Larger than any gap.
TAKEN = 1e20


@dataclass(frozen=True, eq=False)
class SlotRows:
    """By slot, flow point and contact; then one row with no slope, for the least of all gaps."""

    outputs: dict[str, ca.MX]  # as those of the other barriers, and `barriers` as columns
    chosen: ca.MX  # the gap in each slot
    given: ca.MX  # a symbol for that,
    levels: ca.MX  # and the levels in terms of it


class Slots:
    def __init__(self, sweeper: Sweeper, inputs: int, gain: float, timing: Timing | None):
        self._sweeper, self._inputs, self._gain, self._timing = sweeper, inputs, gain, timing
        self._count = min(SLOTS, len(sweeper.clearances.gaps))
        self._row, self._slot = row_function(inputs, gain, timing, NAMES), cache(self._build_slot)

    def rows(
        self, state: ca.MX, samples: FlowSamples, where: ca.MX, impulse: ca.MX, anchor: ca.MX
    ) -> SlotRows:
        """`where` has the `places` of the flow points."""
        clearances, points, joints = self._sweeper.clearances, samples.points, samples.joints
        assert joints is not None
        marks, paces = points.clock or (points.times, np.ones(len(points.times)))
        spans = np.diff(marks, prepend=marks[0], append=marks[-1])
        per_pace = ca.repmat(ca.DM(1 / paces).T, joints.rates.shape[0], 1)
        path = Path(
            joints.positions, joints.rates * per_pace, ca.DM(np.array([spans[:-1], spans[1:]]))
        )
        swept = self._sweeper.sweep(state, path)
        # A held backup command ends a little off its flow.
        levers = ca.DM(np.max([gap.levers for gap in clearances.gaps], axis=(0, 1)))
        drift = ca.dot(levers, ca.fabs(joints.slopes[:, -self._inputs :]) @ ca.fabs(impulse))
        least = mapped(_least(len(marks)), len(clearances.gaps), [swept.bounds])[0]
        overall = ca.if_else(ca.fabs(samples.checksum) < np.inf, ca.mmin(least) - drift, -np.inf)

        def levels(chosen: ca.MX) -> ca.MX:
            bounds = ca.vec(swept.bounds[:, chosen]).T - drift
            return ca.horzcat(ca.vec(ca.repmat(bounds, CONTACTS, 1)).T, overall)

        chosen, given = _nearest(least, self._count), ca.MX.sym("chosen", self._count)
        screws = mapped(self._screws, len(marks), [joints.positions])[0]
        real_rates = joints.rates if samples.slowness is None else joints.rates / samples.slowness
        shared = [swept.motions, screws, real_rates, joints.slopes, where, impulse, anchor]
        own = [swept.table[:, chosen], swept.bounds[:, chosen]]
        *parts, barriers = mapped(self._slot(len(marks)), self._count, [*own, *shared])
        nearest = ca.mmin(barriers[VALUE, :])
        last = (ca.DM.zeros(self._inputs), 0, 1)
        outputs = {
            name: ca.horzcat(part, end) for name, part, end in zip(NAMES, parts, last, strict=True)
        }
        outputs["barriers"] = ca.horzcat(
            barriers, ca.vertcat(nearest, ca.DM.zeros(1 + self._inputs))
        )
        outputs |= {"levels": levels(chosen), "values": outputs["barriers"][VALUE, :]}
        return SlotRows(outputs, chosen, given, levels(given))

    @cached_property
    def _screws(self) -> ca.Function:
        clearances = self._sweeper.clearances
        return ca.Function(
            "screws", [clearances.positions], [ca.densify(clearances.screws)], {"cse": True}
        )

    def _build_slot(self, count: int) -> ca.Function:
        """The rows of one gap, and their barriers."""
        moved_by, m = self._sweeper.clearances.moved_by, self._inputs
        n = moved_by.shape[1]
        shapes = {
            "gap": (Column.make().symbol.numel(), 1),
            "bounds": (count, 1),
            "motions": (MOTION * count, len(moved_by)),
            "screws": (6, n * count),
            "rates": (n, count),
            "slopes": (n, m * count),
            "where": (PLACE, count),
            "impulse": (m, 1),
            "anchor": (m, 1),
        }
        given = [ca.MX.sym(name, *shape) for name, shape in shapes.items()]
        gap, bounds, motions, screws, rates, slopes, where, impulse, anchor = given
        movers = ca.MX(ca.DM(moved_by.T))
        signs = movers[:, gap[0]] - movers[:, gap[1]]
        ends, other = relative_ends(gap, motions), motions_of(gap, motions)[1]
        barriers = mapped(self._contacts, count, [gap, signs, ends, other, screws, rates, slopes])[
            0
        ]
        before, after = neighbours(barriers, CONTACTS)
        is_last = ca.DM(np.arange(count) == count - 1).T
        local = [
            before,
            barriers,
            after,
            where,
            bounds.T,
            is_last,
            barriers[VALUE, 0],
            impulse,
            anchor,
        ]
        return ca.Function("slot", given, [*mapped(self._point, count, local), barriers])

    @cached_property
    def _contacts(self) -> ca.Function:
        """A barrier for each contact of a gap, at one flow point."""
        column, n = Column.make(), self._sweeper.clearances.positions.numel()
        signs, ends, other = (
            ca.SX.sym("signs", n),
            ca.SX.sym("ends", 12),
            ca.SX.sym("other", MOTION),
        )
        screws, rates = ca.SX.sym("screws", 6, n), ca.SX.sym("rates", n)
        slopes, solid = ca.SX.sym("slopes", n, self._inputs), column.solid
        start, end, outer = ends[:3], ends[3:6], solid.moved(*placed(other[:POSE]))
        barriers = []
        for share in nearest_shares(start, end, solid.half, TILTS):
            gap, point, normal = column.at(share, start, end)
            force, place = outer.axes @ normal, outer.axes @ point + outer.center
            gradient = signs * (screws.T @ ca.vertcat(ca.cross(place, force), force))
            barriers.append(ca.vertcat(gap, ca.dot(gradient, rates), slopes.T @ gradient))
        given = [column.symbol, signs, ends, other, screws, rates, slopes]
        return ca.Function("contacts", given, [ca.horzcat(*barriers)], {"cse": True})

    @cached_property
    def _point(self) -> ca.Function:
        """The rows of one flow point."""
        m, timing = self._inputs, self._timing
        columns = [ca.SX.sym(name, 2 + m, CONTACTS) for name in ("before", "here", "after")]
        place, impulse, anchor = (
            ca.SX.sym("place", PLACE),
            ca.SX.sym("impulse", m),
            ca.SX.sym("anchor", m),
        )
        bound, is_last, present = (ca.SX.sym(name) for name in ("bound", "is_last", "present"))
        before, here, after = (ca.SX(each) for each in columns)
        # The rows keep as much room as the sweep's bound lies below the samples, once it is near.
        lowest = ca.mmin(ca.vertcat(*(each[VALUE, 0] for each in columns)))
        room = STANDOFF + ca.fmax(lowest - bound, 0) * ca.fmin(ca.fmax(1 - bound / FAR, 0), 1)
        # A link that is too near may go no nearer, and the end of its flow moves out calmly.
        depth, calm = ca.fmin(present, 0), -RETURN_SPEED / held_gain(self._gain, timing)
        outward = ca.fmax(here[VALUE, :] - STANDOFF, calm)
        for each in (before, here, after):
            each[VALUE, :] -= depth
            if timing is None:  # those rows have no margins
                each[VALUE, :] -= ca.fmin(ca.fmax(each[VALUE, :], 0), room)
        here[VALUE, :] = ca.if_else(
            is_last * (depth < 0), ca.fmin(here[VALUE, :], outward), here[VALUE, :]
        )
        swing = 0 if timing is None else (depth >= 0) * room / AIM / swing_margin(ca.SX(1), timing)
        rows = self._row.map(CONTACTS)(before, here, after, place, swing, impulse, anchor, 0)
        return ca.Function(
            "point", [*columns, place, bound, is_last, present, impulse, anchor], rows
        )


@cache
def _least(count: int) -> ca.Function:
    values = ca.SX.sym("values", count)
    return ca.Function("least", [values], [ca.mmin(values)])


def _nearest(values: ca.MX, count: int) -> ca.MX:
    """The places of the `count` least of `values`, in rising order: a slot then seldom changes."""
    places, left, found = ca.DM(np.arange(values.numel())).T, values, []
    for _ in range(count):
        found.append(ca.mmax((left <= ca.mmin(left)) * places))
        left = left + TAKEN * (places == found[-1])
    symbols = ca.SX.sym("found", count)
    order = ca.vertsplit(symbols)
    for k in range(1, count):
        for j in range(k, 0, -1):
            order[j - 1], order[j] = (
                ca.fmin(order[j - 1], order[j]),
                ca.fmax(order[j - 1], order[j]),
            )
    return ca.Function("in_order", [symbols], [ca.vertcat(*order)])(ca.vertcat(*found))
