"""The rows of eq:QP3 for one backup: the interface between a model and the filter."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.margins import Timing, held_margins
from backup_cbf_ros.barriers.samples import FlowSamples
from backup_cbf_ros.model import Array, Gains
from backup_cbf_ros.model.kernel import Kernel
from backup_cbf_ros.solvers import Polyhedron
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


class Rows(ABC):
    """Buffers that `update` fills for a state.

    The barrier rows come first: each constraint at each flow point, then the backup set's faces.
    The direct rows follow.
    """

    def __init__(self, kernel: Kernel, input_only: tuple[bool, ...]):
        """`kernel` has the outputs of `assemble`."""
        self._kernel = kernel
        slopes, offsets, self.norms, self.values, self.levels = kernel.outputs[:5]
        self.backup, self.held_backup = kernel.outputs[5:7]
        self.polyhedron = Polyhedron(slopes.reshape(len(offsets), -1), offsets)
        self.input_only = np.array([False] * len(self.values) + list(input_only))
        self.level = -np.inf  # the least barrier less its margin: >= 0 inside the safe set

    @property
    def bare_level(self) -> float:
        """The least barrier, without margins."""
        return float(self.values.min()) if self.level > -np.inf else -np.inf

    def update(self, state: Array) -> None:
        self._evaluate(state)
        self.level = self.levels.item(self.levels.argmin())

    def rates(self, command: Array) -> Array:
        """ḣ of each barrier under `command`. Only rows for held commands have it."""
        under_backup, slopes = self._kernel.outputs[7:]
        return under_backup + slopes.reshape(len(under_backup), -1).dot(command - self.held_backup)

    def confine(self, command: Array) -> Array:
        """`command` inside whatever takes the place of input limits at this state."""
        return command

    @abstractmethod
    def _evaluate(self, state: Array) -> None:
        """Run the kernel for `state`."""

    @abstractmethod
    def levels_at(self, state: Array) -> Array:
        """What `levels` would hold for `state`, leaving the buffers as they are."""


def assemble(
    samples: FlowSamples, direct: DirectRows, gains: Gains, timing: Timing | None
) -> list[ca.MX]:
    """Every row of eq:QP3, in the order that `Rows` reads them."""
    count, faces = samples.values.numel(), samples.faces
    gain = np.repeat([gains.constraints, gains.backup_set], [count - faces, faces])
    if timing is not None:
        gain = np.minimum(gain, MAX_DECAY / timing.hold)
    barriers = ca.vertcat(samples.values.T, samples.rates.T, samples.slopes)
    # The same constraint at the next flow point; the last point and the faces have none.
    stride = samples.swings.shape[0]
    following = ca.horzcat(barriers[:, stride : count - faces], barriers[:, -faces - stride :])
    row = _barrier_row(samples.slopes.shape[0], None if timing is None else samples.spacing)
    slopes, offsets, norms, levels = row.map("rows", "serial", count, [4, 5], [])(
        barriers,
        barriers if timing is None else following,
        ca.DM(gain).T,
        held_margins(samples, timing).T,
        samples.held_backup,
        samples.checksum,
    )
    last = normalised_rows(direct.slopes, direct.offsets)
    rows = [ca.horzcat(*pair) for pair in zip((slopes, offsets, norms), last, strict=True)]
    outputs = [*rows, samples.values, levels, samples.backup, samples.held_backup]
    return outputs if timing is None else [*outputs, samples.rates, samples.slopes]


def _barrier_row(inputs: int, spacing: float | None) -> ca.Function:
    """ḣ(φ(θ, x), u) >= −α h(φ(θ, x))  (eq:cbf_flow, eq:cbf_term). Held commands give `spacing`.

    The dynamics are affine in the inputs, so ḣ(u) = ḣ(k_b) + slopeᵀ(u − k_b).
    """
    here, following = ca.SX.sym("here", 2 + inputs), ca.SX.sym("following", 2 + inputs)
    gain, margin, checksum = ca.SX.sym("gain"), ca.SX.sym("margin"), ca.SX.sym("checksum")
    backup = ca.SX.sym("backup", inputs)
    value, rate, slope = here[0], here[1], here[2:]
    if spacing is None:
        slack = rate + gain * value
    else:
        # Where h has a minimum before the next point, the row moves there. Rows on either side of
        # a minimum would let a command deepen it.
        share = ca.if_else((rate < 0) * (following[1] > 0), rate / (rate - following[1]), 0)
        value += rate * share * spacing / 2
        rate += share * (following[1] - rate)
        slope += share * (following[2:] - slope)
        slack = rate + gain * (value - AIM * margin)
        # The next state is checked exactly, so a row need never ask for more than the backup
        # controller gives, unless its barrier is negative and an input can pull it back.
        pulls = (value < 0) * (ca.sumsqr(slope) >= NO_SLOPE**2)
        slack = ca.fmax(slack, slack * pulls)
    row = _normalised(slope, slack - ca.dot(slope, backup))
    # A flow that blew up or left a function's domain is outside the safe set.
    finite = ca.fabs(row[1] + row[2] + margin + checksum) < np.inf
    level = ca.if_else(finite, here[0] - margin, -np.inf)
    return ca.Function("row", [here, following, gain, margin, backup, checksum], [*row, level])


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
