"""Building the rows of eq:QP3 from the barriers along the backup flow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.direct import direct_rows
from backup_cbf_ros.barriers.frame import Frame
from backup_cbf_ros.barriers.margins import (
    drift_impulse,
    drift_margin,
    gap_margin,
    stale_impulse,
    swing_margin,
)
from backup_cbf_ros.barriers.samples import RATE, SLOPE, VALUE, FlowSamples
from backup_cbf_ros.kernels.kernel import Kernel, mapped, native
from backup_cbf_ros.model import Array, SymbolicModel
from backup_cbf_ros.model.symbolic import FlowPoints
from backup_cbf_ros.model.timing import Timing
from backup_cbf_ros.solvers.base import NO_SLOPE

# Rows let a barrier fall to this many times its margin. The backup controller may then use up one
# margin and still leave the state in the safe set.
AIM = 2.0
# A held command may use up at most this share of a barrier's value, whatever the gain.
MAX_DECAY = 0.5
# A flow point's rows run faster as one function, but compile slowly past this many operations.
MAX_UNROLLED = 1000
# How many numbers `_places` gives for a flow point.
PLACE = 5


@dataclass(frozen=True, eq=False)
class Layout:
    """What the rows stand for.

    The barrier rows come first: each constraint at each flow point, then the backup set's faces.
    The direct rows follow.
    """

    names: tuple[str, ...]  # of each row's limit; empty for a face
    input_only: tuple[bool, ...]  # of each direct row
    last_point: slice  # the rows of the last flow point
    is_distant: Array  # of each constraint: no input changes its rate, as with a position
    gain: float  # of the constraints' rows


@dataclass(frozen=True)
class RowKernels:
    """The rows of eq:QP3 for one backup. Both kernels take `state`.

    `rows` gives the normalised `slopes` and `offsets`, and the `norms` that they were divided by.
    It also gives each barrier's value less its margin in `levels`; `backup` and `held_backup`, and
    that as a point, `anchor`; the outputs of the `Frame`; any moving bounds; and with a `timing`,
    the bare `values` and the `barriers` as columns. The kernel `levels` gives the levels alone, at
    less cost.
    """

    rows: Kernel
    levels: Kernel
    layout: Layout
    timing: Timing | None

    def twin(self) -> RowKernels:
        return replace(self, rows=self.rows.twin(), levels=self.levels.twin())


def native_rows(backups: Sequence[RowKernels]) -> tuple[RowKernels, ...]:
    """The same, as machine code in one library."""
    kernels = list(dict.fromkeys(each for b in backups for each in (b.rows, b.levels)))
    compiled = dict(zip(kernels, native(*kernels), strict=True))
    return tuple(replace(b, rows=compiled[b.rows], levels=compiled[b.levels]) for b in backups)


class Assembler:
    """Builds the rows of each backup from the same functions.

    The limits `along` are kept along the flow, and the limits `direct` at the present state.
    """

    def __init__(
        self,
        model: SymbolicModel,
        frame: Frame,
        timing: Timing | None,
        along: Sequence[int],
        direct: Sequence[int],
    ):
        self._model, self._frame, self._timing = model, frame, timing
        self._limits = [model.limits[j] for j in along]
        self._direct = direct_rows(model, frame, direct)
        self._direct_rows = normalised_rows(self._direct.slopes, self._direct.offsets)
        self._row_function = cache(self._build_row_function)
        rates = ca.jacobian(model.kept[list(along), :], model.x) @ model.dynamics
        self._is_distant = np.array([not limit.uses_input for limit in self._limits])
        self._is_distant[ca.jacobian_sparsity(rates, model.u).row()] = False

    def assemble(self, samples: FlowSamples) -> RowKernels:
        frame, timing, given = self._frame, self._timing, {"state": self._frame.state}
        names = ("slopes", "offsets", "norms", "levels", *["values"] * (timing is not None))
        outputs = self._barrier_rows(samples, names)
        for name, part in self._direct_rows.items():
            outputs[name] = ca.horzcat(outputs[name], part)
        outputs |= {"backup": samples.backup, "held_backup": samples.held_backup}
        outputs |= frame.outputs_with(samples.held_backup) | self._direct.moving_bounds
        if timing is None:  # nothing asks for the levels alone in a tick
            rows = levels = Kernel(given, outputs)
        else:
            rows = Kernel(given, outputs | {"barriers": ca.horzcat(samples.along, samples.faces)})
            levels = Kernel(given, self._barrier_rows(samples, ("levels",)))
        return RowKernels(rows, levels, self._layout(samples), timing)

    def _layout(self, samples: FlowSamples) -> Layout:
        along = tuple(limit.name for limit in self._limits) * len(samples.points.times)
        return Layout(
            names=(*along, *samples.face_names, *self._direct.names),
            input_only=self._direct.input_only,
            last_point=slice(len(along) - len(self._limits), len(along)),
            is_distant=self._is_distant,
            gain=_held_gain(self._model.gains.constraints, self._timing),
        )

    def _barrier_rows(self, samples: FlowSamples, names: tuple[str, ...]) -> dict[str, ca.MX]:
        """These outputs of `_row`, for the barriers along the flow and then for the faces."""
        along, faces, count = samples.along, samples.faces, len(self._limits)
        timing, gains, inputs = self._timing, self._model.gains, len(self._model.inputs)
        neighbours, impulse = [along, along, along], ca.MX.zeros(inputs)
        if timing is not None:  # an end is its own neighbour
            before = ca.horzcat(along[:, :count], along[:, :-count])
            after = ca.horzcat(along[:, count:], along[:, -count:])
            places = ca.DM(np.repeat(_places(samples.points), count, axis=1))
            if samples.slowness is not None:
                places = ca.vertcat(places[:2, :] * samples.slowness, places[2:, :])
            neighbours = [before, along, after, places, ca.vec(samples.swings).T]
            impulse = drift_impulse(samples.command_rates, timing)
            if (added := self._model.added) is not None:
                impulse += stale_impulse(samples.added, added.lag)
        anchor = self._frame.points(samples.held_backup)
        common = [ca.DM.zeros(PLACE), 0, impulse, anchor, samples.checksum]
        parts = []
        for gain, own in ((gains.constraints, neighbours), (gains.backup_set, [faces] * 3)):
            total = own[0].shape[1]
            row, width = self._row_function(gain, names, len(own), total % count == 0)
            parts.append(mapped(row, total // width, [*own, *common[len(own) - row.n_in() :]]))
        return {name: ca.horzcat(*pair) for name, *pair in zip(names, *parts, strict=True)}

    def _build_row_function(
        self, gain: float, names: tuple[str, ...], own: int, by_point: bool
    ) -> tuple[ca.Function, int]:
        """`_row`, for a whole flow point if that is cheap; and how many barriers it takes."""
        row, count = _row(len(self._model.inputs), gain, self._timing, names), len(self._limits)
        if not by_point or row.n_instructions() * count > MAX_UNROLLED:
            return row, 1
        return row.map("point", "serial", count, list(range(own, row.n_in())), []).expand(), count


def _held_gain(gain: float, timing: Timing | None) -> float:
    return gain if timing is None else min(gain, MAX_DECAY / timing.hold)


def _places(points: FlowPoints) -> Array:
    """Per flow point: the gaps to either side, if it is the second, and a factor per neighbour.

    A point's own clock runs like σ, at the pace that θ has there. The gaps are on that clock, and
    the factors bring the neighbours' rates onto it.
    """
    marks, paces = points.clock or (points.times, np.ones(len(points.times)))
    gaps = np.diff(marks, prepend=marks[0], append=marks[-1])
    padded = np.pad(paces, 1, mode="edge")
    ratios = paces / padded[:-2], paces / padded[2:]
    return np.array([gaps[:-1] / paces, gaps[1:] / paces, np.arange(len(marks)) == 1, *ratios])


def _row(inputs: int, gain: float, timing: Timing | None, names: Sequence[str]) -> ca.Function:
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
        barrier = _at_minimum(left, here, right, place)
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
        slack = barrier[RATE] + _held_gain(gain, timing) * (value - AIM * margin)
        # The next state is checked exactly, so a row need never ask for more than the backup
        # controller gives, unless its barrier is negative and an input can pull it back.
        pulls = (value < 0) * (ca.sumsqr(slope) >= NO_SLOPE**2)
        slack = ca.fmax(slack, slack * pulls)
    return slope, slack - ca.dot(slope, backup)


def _at_minimum(before: ca.SX, here: ca.SX, after: ca.SX, place: ca.SX) -> ca.SX:
    """The barrier `here`, or at a minimum of h between it and a neighbour.

    Rows on either side of a minimum would let a command deepen it, so both move there. Their
    slopes stay half a spacing to either side. With one slope, a command would chatter wherever
    that passes through zero, unbounded at one tick and held to the backup's at the next.
    """
    is_left = here[RATE] < 0
    left, right = ca.if_else(is_left, here, before), ca.if_else(is_left, after, here)
    falls, spacing = left[RATE] < 0, ca.if_else(is_left, place[1], place[0])
    share = ca.if_else(falls, left[RATE] / (left[RATE] - right[RATE]), 0)
    slope = left[SLOPE] + (share + 0.5 - is_left) * (right[SLOPE] - left[SLOPE])
    value = left[VALUE] + left[RATE] * share * spacing / 2
    # An h that rises from θ = 0 has its minimum there.
    is_minimum = (falls + place[2]) * (right[RATE] > 0)
    return ca.if_else(is_minimum, ca.vertcat(value, ca.fmax(left[RATE], 0), slope), here)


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
