"""One barrier's row and margin, from the barrier and its neighbours along the flow."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.margins import drift_margin, gap_margin, swing_margin
from backup_cbf_ros.barriers.samples import RATE, SLOPE, VALUE
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.symbolic import FlowPoints
from backup_cbf_ros.model.timing import Timing
from backup_cbf_ros.solvers.base import NO_SLOPE

# Rows let a barrier fall to this many times its margin. The backup controller may then use up one
# margin and still leave the state in the safe set.
AIM = 2.0
# A held command may use up at most this share of a barrier's value, whatever the gain.
MAX_DECAY = 0.5
# How many numbers `places` gives for a flow point.
PLACE = 6


def held_gain(gain: float, timing: Timing | None) -> float:
    return gain if timing is None else min(gain, MAX_DECAY / timing.hold)


def places(points: FlowPoints) -> Array:
    """Per flow point: the gaps to either side, if it is the second, a factor per neighbour, θ.

    A point's own clock runs like σ, at the pace that θ has there. The gaps are on that clock, and
    the factors bring the neighbours' rates onto it.
    """
    marks, paces = points.clock or (points.times, np.ones(len(points.times)))
    gaps = np.diff(marks, prepend=marks[0], append=marks[-1])
    padded = np.pad(paces, 1, mode="edge")
    ratios = paces / padded[:-2], paces / padded[2:]
    is_second = np.arange(len(marks)) == 1
    return np.array([gaps[:-1] / paces, gaps[1:] / paces, is_second, *ratios, points.times])


def row_function(
    inputs: int, gain: float, timing: Timing | None, names: Sequence[str]
) -> ca.Function:
    """The outputs with these `names` for one barrier, from it and its neighbours."""
    before, here, after = (ca.SX.sym(name, 2 + inputs) for name in ("before", "here", "after"))
    place = ca.SX.sym("place", PLACE)
    swing, checksum = ca.SX.sym("swing"), ca.SX.sym("checksum")
    impulse, backup = ca.SX.sym("impulse", inputs), ca.SX.sym("backup", inputs)
    barrier, margin = here, 0
    if timing is not None:
        left, right = ca.SX(before), ca.SX(after)
        left[RATE], right[RATE] = before[RATE] * place[3], after[RATE] * place[4]
        margin = ca.fmax(
            gap_margin(left[RATE], here[RATE], place[0]),
            gap_margin(here[RATE], right[RATE], place[1]),
        )
        margin += swing_margin(swing, timing) + drift_margin(here[SLOPE], impulse)
        barrier = _at_minimum(left, here, right, place, timing.hold)
    slope, offset, norm = _normalised(*_barrier_row(barrier, backup, gain, margin, timing))
    # A flow that blew up or left a function's domain is outside the safe set.
    finite = ca.fabs(ca.sum1(here) + margin + checksum) < np.inf
    level = ca.if_else(finite, here[VALUE] - margin, -np.inf)
    symbols = [before, here, after, place, swing, impulse, backup, checksum]
    found = {"slopes": slope, "offsets": offset, "norms": norm}
    found |= {"values": here[VALUE], "levels": level}
    return ca.Function("row", symbols, [found[name] for name in names])


def _barrier_row(
    barrier: ca.SX, backup: ca.SX, gain: float, margin: ca.SX, timing: Timing | None
) -> tuple[ca.SX, ca.SX]:
    """ḣ(φ(θ, x), u) >= −α h(φ(θ, x))  (eq:cbf_flow, eq:cbf_term), as a slope and an offset.

    The dynamics are affine in the inputs, so ḣ(u) = ḣ(k_b) + slopeᵀ(u − k_b).
    """
    value, slope = barrier[VALUE], barrier[SLOPE]
    if timing is None:
        slack = barrier[RATE] + gain * value
    else:
        slack = barrier[RATE] + held_gain(gain, timing) * (value - AIM * margin)
        # The next state is checked exactly, so a row need never ask for more than the backup
        # controller gives, unless its barrier is negative and an input can pull it back.
        pulls = (value < 0) * (ca.sumsqr(slope) >= NO_SLOPE**2)
        slack = ca.fmax(slack, slack * pulls)
    return slope, slack - ca.dot(slope, backup)


def _at_minimum(before: ca.SX, here: ca.SX, after: ca.SX, place: ca.SX, hold: float) -> ca.SX:
    """The barrier `here`, or at a minimum of h between it and a neighbour.

    Rows on either side of a minimum would let a command deepen it, so both move there. Their
    slopes stay half a spacing to either side. With one slope, a command would chatter wherever
    that passes through zero, unbounded at one tick and held to the backup's at the next.

    A command acts for a whole `hold`, so a flow point that comes sooner takes the slope of that
    time. Its own may be far smaller, and would let every command overshoot.
    """
    is_left = here[RATE] < 0
    left, right = ca.if_else(is_left, here, before), ca.if_else(is_left, after, here)
    falls, spacing = left[RATE] < 0, ca.if_else(is_left, place[1], place[0])
    share = ca.if_else(falls, left[RATE] / (left[RATE] - right[RATE]), 0)
    early = hold - place[5]
    reach = ca.fmax(share + 0.5, early / spacing + 1) - is_left
    slope = left[SLOPE] + reach * (right[SLOPE] - left[SLOPE])
    later = ca.if_else((early > 0) * (place[5] > 0) * (place[1] > 0), early / place[1], 0)
    own = ca.vertcat(here[VALUE], here[RATE], here[SLOPE] + later * (after[SLOPE] - here[SLOPE]))
    value = left[VALUE] + left[RATE] * share * spacing / 2
    # An h that rises from θ = 0 has its minimum there.
    is_minimum = (falls + place[2]) * (right[RATE] > 0)
    return ca.if_else(is_minimum, ca.vertcat(value, ca.fmax(left[RATE], 0), slope), own)


def normalised_rows(slopes: ca.MX, offsets: ca.MX) -> dict[str, ca.MX]:
    """`Polyhedron.normalised` for expressions, with a column per row."""
    slope, offset = ca.SX.sym("slope", slopes.shape[0]), ca.SX.sym("offset")
    scale = ca.Function("scale", [slope, offset], _normalised(slope, offset))
    parts = scale.map(offsets.numel())(ca.densify(slopes), ca.densify(offsets).T)
    return dict(zip(("slopes", "offsets", "norms"), parts, strict=True))


def _normalised(slope: ca.SX, offset: ca.SX) -> list[ca.SX]:
    """A row scaled to a unit slope, and the divisor. One without an input keeps its size."""
    alone = slope.numel() == 1
    length = ca.fabs(slope) if alone else ca.norm_2(slope)
    flat = length < NO_SLOPE
    norm = length + flat
    # Divisions are much of a row's time.
    unit = ca.copysign(1 - flat, slope) if alone else slope * ((1 - flat) / norm)
    return [ca.densify(part) for part in (unit, offset / norm, norm)]
