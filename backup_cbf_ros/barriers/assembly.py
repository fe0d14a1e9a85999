"""Building the rows of eq:QP3 from the barriers along the backup flow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.clearance.slots import Slots
from backup_cbf_ros.barriers.clearance.sweep import Sweeper
from backup_cbf_ros.barriers.direct import direct_rows
from backup_cbf_ros.barriers.frame import Frame
from backup_cbf_ros.barriers.margins import drift_impulse, stale_impulse
from backup_cbf_ros.barriers.row import PLACE, held_gain, normalised_rows, places, row_function
from backup_cbf_ros.barriers.samples import RATE, FlowSamples, neighbours
from backup_cbf_ros.barriers.steep import has_steep_term, is_always_kept
from backup_cbf_ros.kernels.kernel import Kernel, mapped, native
from backup_cbf_ros.model import Array, SymbolicModel
from backup_cbf_ros.model.timing import Timing

# A flow point's rows run faster as one function, but compile slowly past this many operations.
MAX_UNROLLED = 1000


@dataclass(frozen=True, eq=False)
class Layout:
    """What the rows stand for.

    The barrier rows come first: each constraint at each flow point, then the backup set's faces.
    Any rows of clearances count as faces. The direct rows follow.
    """

    names: tuple[str, ...]  # of each row's limit; empty for a face
    input_only: tuple[bool, ...]  # of each direct row
    last_point: slice  # the rows of the last flow point
    bounds: slice  # the last faces, which bound narrow limits between the flow points
    slots: slice  # the last of those, which stand for the gaps that are `chosen`
    gap_names: tuple[str, ...]  # of the limit behind each gap
    is_distant: Array  # of each constraint: no input changes its rate, as with a position
    gain: float  # of the constraints' rows
    is_steep: np.ndarray  # of each row: its barrier may hold a steep term. Empty if none does
    hidden: Sequence[int] = ()  # the states that are live parameters
    may_turn: bool = False  # a row may swing round within one hold
    bends_down: bool = False  # a large change of the command lowers them more than it should
    is_restless: bool = False  # their margins may change much with the command


@dataclass(frozen=True)
class RowKernels:
    """The rows of eq:QP3 for one backup. Both kernels take `state`.

    `rows` gives the normalised `slopes` and `offsets`, and the `norms` that they were divided by.
    It also gives each barrier's value less its margin in `levels`; `backup` and `held_backup`, and
    that as a point, `anchor`; the outputs of the `Frame`; any moving bounds; and with a `timing`,
    the bare `values` and the `barriers` as columns. The kernel `levels` gives the levels alone, at
    less cost. With clearances, `rows` gives the gaps that are `chosen` to have rows, and `levels`
    takes them.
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
        sweeper: Sweeper | None = None,
    ):
        self._model, self._frame, self._timing = model, frame, timing
        gain = model.gains.constraints
        self._slots = Slots(sweeper, len(model.inputs), gain, timing) if sweeper else None
        self._limits = [model.limits[j] for j in along]
        self._direct = direct_rows(model, frame, direct)
        self._direct_rows = normalised_rows(self._direct.slopes, self._direct.offsets)
        self._row_function = cache(self._build_row_function)
        rates = ca.jacobian(model.kept[list(along), :], model.x) @ model.dynamics
        self._is_distant = np.array([not limit.uses_input for limit in self._limits])
        self._is_distant[ca.jacobian_sparsity(rates, model.u).row()] = False
        # With a period the check guards each limit, so rows may leave out what only misleads.
        is_steep = timing is not None and has_steep_term(model)
        self._is_idle = np.array([is_steep and is_always_kept(model, j) for j in along], bool)
        uses_input = np.array([is_steep and limit.uses_input for limit in self._limits], bool)
        self._is_steep = uses_input & ~self._is_idle
        # A held backup command is one of the flow's own, so it keeps a limit on the inputs alone.
        # That limit's swing margin is only a cushion, which a steep term would make huge.
        self._swings = np.array([not is_steep or limit.uses_state for limit in self._limits])

    def assemble(self, samples: FlowSamples) -> RowKernels:
        frame, timing, given = self._frame, self._timing, {"state": self._frame.state}
        if self._is_idle.any():
            kept = np.ones(samples.along.shape)
            kept[RATE:, np.tile(self._is_idle, len(samples.points.times))] = 0
            samples = replace(samples, along=ca.densify(samples.along * ca.DM(kept)))
        names = ("slopes", "offsets", "norms", "levels", *["values"] * (timing is not None))
        outputs = self._barrier_rows(samples, names)
        barriers, alone = [samples.along, samples.faces], self._barrier_rows(samples, ("levels",))
        asked, slots = given, 0
        if self._slots is not None:
            anchor = frame.points(samples.held_backup)
            found = self._slots.rows(
                frame.state, samples, _where(samples), self._impulse(samples), anchor
            )
            outputs = {
                name: ca.horzcat(each, found.outputs[name]) for name, each in outputs.items()
            }
            outputs["chosen"], asked = found.chosen, given | {"chosen": found.given}
            barriers.append(found.outputs["barriers"])
            alone, slots = (
                {"levels": ca.horzcat(alone["levels"], found.levels)},
                found.levels.numel(),
            )
        for name, part in self._direct_rows.items():
            outputs[name] = ca.horzcat(outputs[name], part)
        outputs |= {"backup": samples.backup, "held_backup": samples.held_backup}
        outputs |= frame.outputs_with(samples.held_backup) | self._direct.moving_bounds
        if timing is None:  # nothing asks for the levels alone in a tick
            rows = levels = Kernel(given, outputs)
        else:
            rows = Kernel(given, outputs | {"barriers": ca.horzcat(*barriers)})
            levels = Kernel(asked, alone)
        return RowKernels(rows, levels, self._layout(samples, slots), timing)

    def _layout(self, samples: FlowSamples, slots: int) -> Layout:
        along = tuple(limit.name for limit in self._limits) * len(samples.points.times)
        first = len(along) + samples.face_names.count("")
        names = (*along, *samples.face_names, *[""] * slots, *self._direct.names)
        end, clearances = len(names) - len(self._direct.names), self._model.clearances
        steep = {limit.name for limit in compress(self._limits, self._is_steep)}
        is_steep = np.array([name in steep for name in names] * bool(steep), bool)
        is_steep[len(names) - len(self._direct.names) :] = False
        bends_down = bool(self._model.straight or self._model.saturated)
        return Layout(
            names=names,
            input_only=self._direct.input_only,
            last_point=slice(len(along) - len(self._limits), len(along)),
            bounds=slice(first, end),
            is_distant=self._is_distant,
            gain=held_gain(self._model.gains.constraints, self._timing),
            is_steep=is_steep,
            hidden=self._model.hidden,
            bends_down=bends_down,
            is_restless=bool(self._model.to_rest),
            slots=slice(end - slots, end),
            gap_names=tuple(gap.name for gap in clearances.gaps) if clearances else (),
            # On a line no row can, and a known flow is too nearly linear unless margins bend it.
            may_turn=self._timing is not None
            and len(self._model.inputs) > 1
            and bool(bends_down or self._model.to_rest or self._model.backups[0].flow is None),
        )

    def _barrier_rows(self, samples: FlowSamples, names: tuple[str, ...]) -> dict[str, ca.MX]:
        """These outputs of each row: the barriers along the flow, and then the faces."""
        along, faces, count = samples.along, samples.faces, len(self._limits)
        gains, near = self._model.gains, [along, along, along]
        if self._timing is not None:
            before, after = neighbours(along, count)
            swings = ca.vec(samples.swings) * np.tile(1.0 * self._swings, len(samples.points.times))
            near = [before, along, after, _where(samples, count), ca.densify(swings).T]
        anchor = self._frame.points(samples.held_backup)
        common = [ca.DM.zeros(PLACE), 0, self._impulse(samples), anchor, samples.checksum]
        of_set, parts = samples.face_names.count(""), []
        groups = [(gains.constraints, near), (gains.backup_set, [faces[:, :of_set]] * 3)]
        if of_set < faces.shape[1]:
            groups.append((gains.constraints, [faces[:, of_set:]] * 3))
        for gain, own in groups:
            total = own[0].shape[1]
            row, width = self._row_function(gain, names, len(own), total % count == 0)
            parts.append(mapped(row, total // width, [*own, *common[len(own) - row.n_in() :]]))
        return {name: ca.horzcat(*pair) for name, *pair in zip(names, *parts, strict=True)}

    def _impulse(self, samples: FlowSamples) -> ca.MX:
        """By which a held backup command may leave its flow."""
        if self._timing is None:
            return ca.MX.zeros(len(self._model.inputs))
        impulse = drift_impulse(samples.command_rates, self._timing)
        if (added := self._model.added) is not None:
            impulse += stale_impulse(samples.added, added.lag)
        return impulse

    def _build_row_function(
        self, gain: float, names: tuple[str, ...], own: int, by_point: bool
    ) -> tuple[ca.Function, int]:
        """For one row, or a whole flow point if that is cheap; and how many barriers it takes."""
        row, count = (
            row_function(len(self._model.inputs), gain, self._timing, names),
            len(self._limits),
        )
        if not by_point or row.n_instructions() * count > MAX_UNROLLED:
            return row, 1
        return row.map("point", "serial", count, list(range(own, row.n_in())), []).expand(), count


def _where(samples: FlowSamples, count: int = 1) -> ca.MX | ca.DM:
    """The `places` of the flow points, each `count` times."""
    where = ca.DM(np.repeat(places(samples.points), count, axis=1))
    if samples.slowness is None:
        return where
    return ca.vertcat(where[:2, :] * samples.slowness, where[2:, :])
