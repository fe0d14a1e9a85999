"""A lower bound on a function along a path, by branch and bound in a bounded number of steps.

Between two knots the path is the cubic with their positions and rates. Each gap starts as one
stretch, with a bound from intervals, and the stretch with the lowest bound is halved again and
again. The result is a bound however few the steps are. More of them only make it tighter.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.samples import RATE, VALUE
from backup_cbf_ros.kernels.graph import with_magnitudes
from backup_cbf_ros.kernels.intervals import HUGE, Interval, enclose, hull
from backup_cbf_ros.model import Array

# A stretch is a column: its gap, its start and its width as shares of that, and if it is tight.
STRETCH = 4
# It is tight if it is this short, and its bound is this close to a value, relative to 1 + its size.
TIGHT_WIDTH, TIGHT_VALUE = 2.0**-20, 1e-9
# Each halving lowers a bound by this, in the same terms. Among equals, the search then goes deeper.
NUDGE = 1e-13
# A minimum is looked for this many widths to either side of the middle of the lowest stretch,
BRACKET = 2.5
# and at least this share of a gap, so that rounding does not decide the signs of the rates.
LEAST_BRACKET = 1e-8


@dataclass(frozen=True)
class Path:
    """Some symbols as they move. Each matrix has a row per symbol, and columns for each knot."""

    times: Array
    positions: ca.MX
    rates: ca.MX
    slopes: ca.MX  # of the positions: a column per input


class Minimum(NamedTuple):
    bound: ca.MX  # on the function, over all the gaps that were searched
    gap: ca.MX  # in which that is lowest
    barrier: ca.MX  # the function there, as in `FlowSamples`
    is_found: ca.MX  # it rises from there in each direction in which the path goes on
    place: ca.MX  # the symbols there: their positions, their rates and their slopes, side by side


class Lowest:
    """Raises Unbounded for a `function` of `symbols` that intervals cannot bound."""

    def __init__(self, symbols: ca.SX, function: ca.SX, path: Path):
        self._count = count = len(path.times) - 1
        used = np.flatnonzero(ca.which_depends(function, symbols, 1, False)).tolist()
        spans = ca.repmat(ca.DM(np.diff(path.times)).T, symbols.numel(), 1)
        start, end = path.positions[:, :-1], path.positions[:, 1:]
        first, last = path.rates[:, :-1] * spans, path.rates[:, 1:] * spans
        rise = end - start
        powers = start, first, 3 * rise - 2 * first - last, first + last - 2 * rise
        self._path, self._cubics = path, ca.densify(ca.vertcat(*powers))
        self._used = ca.densify(ca.vertcat(*(each[used, :] for each in powers)))
        function = with_magnitudes(symbols, function)
        self._bound = _stretch_bound(symbols[used], function)
        self._barrier = _barrier(symbols, function, path.slopes.shape[1] // (count + 1))
        self.by_gap: ca.MX = self._bound.map(count)(self._used, 0, 1)[0].T  # a first bound

    def search(self, rounds: Sequence[int], left_out: ca.MX | float = 0) -> Minimum:
        """In `rounds` of so many halvings, each skipped if the bound is tight by then.

        The gaps for which `left_out` is 1 are not searched.
        """
        count = self._count
        bounds = ca.if_else(left_out, np.inf, self.by_gap)
        stretches = ca.DM([[gap, 0, 1, False] for gap in range(count)]).T
        for steps in rounds:
            search = self._round(bounds.numel(), steps)
            is_done = _column(ca.MX(stretches), _least(bounds)[1])[-1]
            bounds, stretches = search(is_done, bounds, stretches, self._used)
        bound, index = _least(bounds)
        gap, start, width, _ = ca.vertsplit(_column(stretches, index))
        middle, reach = gap + start + width / 2, ca.fmax(BRACKET * width, LEAST_BRACKET)
        ends = ca.fmax(middle - reach, 0), ca.fmin(middle + reach, count)
        places = [self._place(end) for end in ends]
        left, right = map(self._barrier, places)
        # This blend has no rate. So it leaves out the steep slopes of a feature that only shifts
        # along the path.
        turns = ca.logic_and(left[RATE] < 0, right[RATE] > 0)
        share = ca.if_else(
            turns, left[RATE] / (left[RATE] - right[RATE]), right[VALUE] < left[VALUE]
        )
        at_start = ca.logic_and(ends[0] == 0, left[RATE] >= 0)
        at_end = ca.logic_and(ends[1] == count, right[RATE] <= 0)
        share = ca.if_else(at_start, 0, ca.if_else(at_end, 1, share))
        is_found = turns + at_start + at_end > 0
        return Minimum(bound, gap, left + share * (right - left), is_found, places[0])

    def _round(self, size: int, steps: int) -> ca.Function:
        """(if it is skipped, bounds, stretches, cubics) ↦ bounds and stretches, `steps` more."""
        given, halve = self._pool(size), self._halving(size + steps)
        bounds = ca.vertcat(given[0], np.full(steps, np.inf))
        stretches = ca.horzcat(given[1], ca.DM.zeros(STRETCH, steps))
        skip = ca.Function("skip", given, [bounds, stretches])
        for free in range(size, size + steps):
            bounds, stretches = halve(bounds, stretches, given[2], free)
        return ca.Function.if_else("round", skip, ca.Function("steps", given, [bounds, stretches]))

    def _halving(self, size: int) -> ca.Function:
        """Puts one half of the lowest stretch in its place, and the other in a `free` one."""
        given, free = self._pool(size), ca.MX.sym("free")
        bounds, stretches, cubics = map(ca.MX, given)
        index = _least(bounds)[1]
        gap, start, width, _ = ca.vertsplit(_column(stretches, index))
        cubic = _column(cubics, gap)
        for slot, begin in ((index, start), (free, start + width / 2)):
            bounds.nz[slot], is_tight = self._bound(cubic, begin, width / 2)
            half = ca.vertcat(gap, begin, width / 2, is_tight)
            stretches.nz[STRETCH * slot + ca.DM(range(STRETCH))] = half
        return ca.Function("halve", [*given, free], [bounds, stretches])

    def _pool(self, size: int) -> list[ca.MX]:
        shapes = {"bounds": (size, 1), "stretches": (STRETCH, size), "cubics": self._used.shape}
        return [ca.MX.sym(name, *shape) for name, shape in shapes.items()]

    def _place(self, where: ca.MX) -> ca.MX:
        """`where` counts gaps from the start of the path."""
        path, size = self._path, self._path.positions.shape[0]
        gap = ca.fmin(ca.floor(where), self._count - 1)
        position, rate = _on_cubic(_column(self._cubics, gap), where - gap)
        by_knot = ca.reshape(ca.densify(path.slopes), -1, self._count + 1)
        before, after = _column(by_knot, gap), _column(by_knot, gap + 1)
        span = _column(ca.MX(ca.DM(np.diff(path.times)).T), gap)
        slopes = ca.reshape(before + (where - gap) * (after - before), size, -1)
        return ca.horzcat(position, rate / span, slopes)


def _least(bounds: ca.MX) -> tuple[ca.MX, ca.MX]:
    least = ca.mmin(bounds)
    return least, ca.find(bounds == least)


def _column(matrix: ca.MX, index: ca.MX) -> ca.MX:
    height = matrix.shape[0]
    return ca.vec(matrix.nz[height * index + ca.DM(range(height))])


def _on_cubic(cubic: ca.SX, share: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The positions and their slopes in `share`. `cubic` has the factors of each power in turn."""
    a, b, c, d = ca.vertsplit(cubic, cubic.numel() // 4)
    return a + share * (b + share * (c + share * d)), b + share * (2 * c + 3 * share * d)


def _barrier(symbols: ca.SX, function: ca.SX, inputs: int) -> ca.Function:
    """A `place` ↦ the function and its derivatives. Those are zero where they overflow."""
    moves = ca.SX.sym("moves", symbols.numel(), 1 + inputs)
    derivatives = ca.densify(ca.gradient(function, symbols).T @ moves).T
    derivatives = ca.if_else(ca.fabs(derivatives) < np.inf, derivatives, 0)
    return ca.Function("barrier", [ca.horzcat(symbols, moves)], [ca.vertcat(function, derivatives)])


def _stretch_bound(symbols: ca.SX, function: ca.SX) -> ca.Function:
    """(cubic, start, width) ↦ a bound on `function` along that stretch, and if it is tight.

    The bound is the better of two. The function's own interval is tight where a feature is much
    narrower than the stretch. The interval of its rate gives one whose error falls with the width
    squared.
    """
    cubic = ca.SX.sym("cubic", 4 * symbols.numel())
    start, width = ca.SX.sym("start"), ca.SX.sym("width")
    (first, leaving), (last, arriving) = _on_cubic(cubic, start), _on_cubic(cubic, start + width)
    leaving, arriving = leaving * width, arriving * width
    inner = first + leaving / 3, last - arriving / 3  # a cubic stays within its control points
    box, moves = hull(first, *inner, last), hull(leaving, 3 * (inner[1] - inner[0]), arriving)
    direction = ca.SX.sym("direction", symbols.numel())
    both = ca.vertcat(function, ca.dot(ca.gradient(function, symbols), direction))
    corners = (ca.vertcat(box[side], moves[side]) for side in range(2))
    found = enclose(ca.vertcat(symbols, direction), both, *corners)
    own, rate = (Interval(*(part[k] for part in found)) for k in range(2))
    before, after = (ca.substitute(function, symbols, end) for end in (first, last))
    # Where the steepest fall from one end meets the steepest rise to the other.
    fall, rise = ca.fmax(-rate.low, 0), ca.fmax(rate.high, 0)
    share = ca.if_else(fall > 0, fall / (fall + rise), 0)
    meeting = (1 - share) * before + share * (after - rise)
    meeting = ca.if_else(ca.fabs(meeting) < HUGE, ca.fmin(meeting, ca.fmin(before, after)), -HUGE)
    bound = ca.fmax(own.low, ca.if_else(own.breaks, -HUGE, meeting))
    size = 1 + ca.fabs(bound)
    is_tight = (width <= TIGHT_WIDTH) * (ca.fmin(before, after) - bound <= TIGHT_VALUE * size)
    bound = ca.fmax(bound + NUDGE * size * ca.log(width) / np.log(2), -HUGE)
    return ca.Function("stretch", [cubic, start, width], [bound, is_tight], {"cse": True})
