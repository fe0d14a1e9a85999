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
        self.backup, self.held_backup, self._summary = kernel.outputs[5:]
        self.polyhedron = Polyhedron(slopes.reshape(len(offsets), -1), offsets)
        self.input_only = np.array([False] * len(self.values) + list(input_only))
        self.level = -np.inf  # the least barrier less its margin: >= 0 inside the safe set
        self.bare_level = -np.inf  # the same without margins

    def update(self, state: Array) -> None:
        self._evaluate(state)
        level, bare_level, total = self._summary.tolist()
        # A flow that blew up or left a function's domain is outside the safe set.
        finite = total - total == 0
        self.level, self.bare_level = (level, bare_level) if finite else (-np.inf, -np.inf)

    @abstractmethod
    def _evaluate(self, state: Array) -> None:
        """Run the kernel for `state`."""

    @abstractmethod
    def levels_at(self, state: Array) -> Array:
        """What `levels` would hold for `state`, leaving the buffers as they are."""


def assemble(
    samples: FlowSamples, direct: DirectRows, gains: Gains, timing: Timing | None
) -> list[ca.MX]:
    """ḣ(φ(θ, x), u) >= −α h(φ(θ, x)) for each barrier, and H_j(x, u) >= 0  (eq:QP3).

    The dynamics are affine in the inputs, so ḣ(u) = ḣ(k_b) + slopesᵀ(u − k_b).
    """
    values, slopes, faces = samples.values, samples.slopes, samples.faces
    gain = np.repeat([gains.constraints, gains.backup_set], [values.numel() - faces, faces])
    if timing is None:
        levels = values
        slacks = samples.rates + ca.DM(gain) * values
    else:
        margins = held_margins(samples, timing)
        levels = values - margins
        gain = np.minimum(gain, MAX_DECAY / timing.hold)
        slacks = samples.rates + ca.DM(gain) * (values - AIM * margins)
        # The next state is checked exactly, so a row need never ask for more than the backup
        # controller gives, unless it is negative and must pull the state back.
        relaxed = (values >= 0) + (ca.sum1(slopes * slopes).T < NO_SLOPE**2) > 0
        slacks = ca.fmax(slacks, slacks * (1 - relaxed))
    offsets = ca.vertcat(slacks - slopes.T @ samples.held_backup, direct.offsets)
    slopes, offsets, norms = normalise(ca.horzcat(slopes, direct.slopes), offsets)
    total = ca.sum1(offsets) + ca.sum1(norms) + ca.sum1(levels) + samples.checksum
    summary = ca.vertcat(ca.mmin(levels), ca.mmin(values), total)
    return [slopes, offsets, norms, values, levels, samples.backup, samples.held_backup, summary]


def normalise(slopes: ca.MX, offsets: ca.MX) -> tuple[ca.MX, ca.MX, ca.MX]:
    """Scale each row to a unit slope. One without an input gets a zero slope and keeps its size."""
    slope, offset = ca.SX.sym("slope", slopes.shape[0]), ca.SX.sym("offset")
    length = ca.fabs(slope) if slope.numel() == 1 else ca.norm_2(slope)
    flat = length < NO_SLOPE
    norm = ca.fmax(length, flat)
    scaled = [slope / norm * (1 - flat), offset / norm, norm]
    row = ca.Function("normalise", [slope, offset], scaled)
    slopes, offsets, norms = row.map(offsets.numel())(ca.densify(slopes), ca.densify(offsets).T)
    return slopes, offsets.T, norms.T
