"""Building the rows of eq:QP3 from the barriers along the backup flow."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.margins import Timing, held_margins
from backup_cbf_ros.barriers.samples import FlowSamples
from backup_cbf_ros.model import Gains
from backup_cbf_ros.solvers.base import NO_SLOPE

# Rows let a barrier fall to this many times its margin. The backup controller may then use up one
# margin and still leave the state in the safe set.
AIM = 2.0
# A held command may use up at most this share of a barrier's value, whatever the gain.
MAX_DECAY = 0.5


@dataclass(frozen=True)
class DirectRows:
    """The constraints H_j(x, u) = slopesᵀu + offsets that are affine in the inputs."""

    slopes: ca.MX  # one column per row
    offsets: ca.MX
    input_only: tuple[bool, ...]


def assemble(
    samples: FlowSamples, direct: DirectRows, gains: Gains, timing: Timing | None
) -> list[ca.MX]:
    """Every row of eq:QP3, in the order that `Rows` reads them."""
    count, faces = samples.values.numel(), samples.faces
    gain = np.repeat([gains.constraints, gains.backup_set], [count - faces, faces])
    if timing is not None:
        gain = np.minimum(gain, MAX_DECAY / timing.hold)
    stride, end = samples.swings.shape[0], count - faces
    times = np.append(np.repeat(samples.times, stride), [samples.times[-1]] * faces)
    barriers = ca.vertcat(samples.values.T, samples.rates.T, samples.slopes, ca.DM(times).T)
    before = after = barriers
    if timing is not None:  # the same constraint one flow point away, where there is one
        before = ca.horzcat(barriers[:, :stride], barriers[:, : end - stride], barriers[:, end:])
        after = ca.horzcat(barriers[:, stride:end], barriers[:, end - stride :])
    row = _barrier_row(samples.slopes.shape[0], held=timing is not None)
    slopes, offsets, norms, levels = row.map("rows", "serial", count, [5, 6], [])(
        before,
        barriers,
        after,
        ca.DM(gain).T,
        held_margins(samples, timing).T,
        samples.held_backup,
        samples.checksum,
    )
    last = normalised_rows(direct.slopes, direct.offsets)
    rows = [ca.horzcat(*pair) for pair in zip((slopes, offsets, norms), last, strict=True)]
    outputs = [*rows, samples.values, levels, samples.backup, samples.held_backup]
    return outputs if timing is None else [*outputs, samples.rates, samples.slopes]


def _barrier_row(inputs: int, *, held: bool) -> ca.Function:
    """ḣ(φ(θ, x), u) >= −α h(φ(θ, x))  (eq:cbf_flow, eq:cbf_term).

    The dynamics are affine in the inputs, so ḣ(u) = ḣ(k_b) + slopeᵀ(u − k_b).
    """
    # Each is a column: h, ḣ(k_b), the slope, and θ.
    before, here, after = (ca.SX.sym(name, 3 + inputs) for name in ("before", "here", "after"))
    gain, margin, checksum = ca.SX.sym("gain"), ca.SX.sym("margin"), ca.SX.sym("checksum")
    backup = ca.SX.sym("backup", inputs)
    used = _at_minimum(before, here, after) if held else here[:-1]
    value, rate, slope = used[0], used[1], used[2:]
    slack = rate + gain * value
    if held:
        slack -= gain * AIM * margin
        # The next state is checked exactly, so a row need never ask for more than the backup
        # controller gives, unless its barrier is negative and an input can pull it back.
        pulls = (value < 0) * (ca.sumsqr(slope) >= NO_SLOPE**2)
        slack = ca.fmax(slack, slack * pulls)
    row = _normalised(slope, slack - ca.dot(slope, backup))
    # A flow that blew up or left a function's domain is outside the safe set.
    finite = ca.fabs(row[1] + row[2] + margin + checksum) < np.inf
    level = ca.if_else(finite, here[0] - margin, -np.inf)
    return ca.Function("row", [before, here, after, gain, margin, backup, checksum], [*row, level])


def _at_minimum(before: ca.SX, here: ca.SX, after: ca.SX) -> ca.SX:
    """The value, rate and slope of `here`, or of a minimum of h between it and a neighbour.

    Rows on either side of a minimum would let a command deepen it, so both move there. Their
    slopes stay half a spacing to either side. With one slope, a command would chatter wherever
    that passes through zero, unbounded at one tick and held to the backup's at the next.
    """
    is_left = here[1] < 0
    left, right = ca.if_else(is_left, here, before), ca.if_else(is_left, after, here)
    falls, spacing = left[1] < 0, right[-1] - left[-1]
    share = ca.if_else(falls, left[1] / (left[1] - right[1]), 0)
    slope = left[2:-1] + (share + 0.5 - is_left) * (right[2:-1] - left[2:-1])
    minimum = ca.vertcat(left[0] + left[1] * share * spacing / 2, ca.fmax(left[1], 0), slope)
    starts = (left[-1] == 0) * (spacing > 0)  # an h that rises from θ = 0 has its minimum there
    return ca.if_else((falls + starts) * (right[1] > 0), minimum, here[:-1])


def normalised_rows(slopes: ca.MX, offsets: ca.MX) -> list[ca.MX]:
    """`Polyhedron.normalised` for expressions: slopes, offsets and divisors, a column per row."""
    slope, offset = ca.SX.sym("slope", slopes.shape[0]), ca.SX.sym("offset")
    scale = ca.Function("scale", [slope, offset], _normalised(slope, offset))
    return list(scale.map(offsets.numel())(ca.densify(slopes), ca.densify(offsets).T))


def _normalised(slope: ca.SX, offset: ca.SX) -> list[ca.SX]:
    """A row scaled to a unit slope, and the divisor. One without an input keeps its size."""
    length = ca.fabs(slope) if slope.numel() == 1 else ca.norm_2(slope)
    flat = length < NO_SLOPE
    norm = length + flat
    return [ca.densify(part) for part in (slope / norm * (1 - flat), offset / norm, norm)]
