"""From a model to the kernels of its tick. Everything symbolic happens here, once."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from backup_cbf_ros.barriers.assembly import Assembler, RowKernels, native_rows
from backup_cbf_ros.barriers.clearance.sweep import Sweeper
from backup_cbf_ros.barriers.frame import Frame
from backup_cbf_ros.barriers.held_limits import HoldKernels, curved_limits, hold_kernels
from backup_cbf_ros.barriers.narrow.own_limits import narrow_own_limits
from backup_cbf_ros.barriers.pieces import Pieces, count_pieces
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution import Resolution, resolve
from backup_cbf_ros.barriers.resolution.narrowness import narrow_over_hold, require_bounds
from backup_cbf_ros.barriers.sampling import Sampler
from backup_cbf_ros.barriers.size import Size, within_memory
from backup_cbf_ros.kernels.activity import activity, loading
from backup_cbf_ros.kernels.kernel import Formula, Kernel
from backup_cbf_ros.kernels.memory import require
from backup_cbf_ros.model import Array, Model, SymbolicModel
from backup_cbf_ros.model.timing import Timing

LOG = logging.getLogger("backup_cbf_ros")


@dataclass(frozen=True)
class FilterKernels:
    backups: tuple[RowKernels, ...]
    hold: HoldKernels | None  # None with no timing and no curved limit
    timing: Timing | None
    gains: tuple[float, ...] | None  # of the backups, if they are a family
    rest: Kernel | None  # the model's `Rest`


def build_kernels(
    model: SymbolicModel, timing: Timing | None, *, symbolic: bool = False
) -> FilterKernels:
    """As machine code, unless they are to stay `symbolic`, so that C can be written from them.

    Raises ValueError for a problem that is too large, too stiff, or too fast for `timing`.
    """
    size, every_limit = Size.of(model, timing), model.unswept
    sweeper = Sweeper(model.x, model.clearances) if model.clearances else None
    with within_memory(model, size), loading(model.source, "building the rows"):
        along = model.kept[every_limit[: len(every_limit) - model.saturated], :]
        projections = [Projection(model, backup, along) for backup in model.every_backup]
        resolved = [(projection, resolve(projection, timing)) for projection in projections]
        points = [len(found.points.times) for _, found in resolved]  # with those that were added
        require(replace(size, points=points).least_bytes)
        _warn_of_narrow_own_limits(model, resolved)
        if timing is None:
            _warn_of_narrow_limits(model, [found for _, found in resolved])
            hold = curved_limits(model, every_limit)
        else:
            _warn_of_open_inputs(model)
            with activity("building the check of the limits between ticks"):
                hold = hold_kernels(model, every_limit, _pieces(model, timing, resolved), sweeper)
                hold = hold if symbolic else hold.native()
        rows = _rows(model, timing, resolved, sweeper)
        backups = tuple(rows) if symbolic else native_rows(rows)
    rest, gains = None, model.family.gains if model.family else None
    if (law := model.rest) is not None:  # interpreted: few ticks run it
        outputs = {"goal": law.goal, "command": law.command, "lift": law.lift}
        rest = Kernel({"state": model.x, **law.given}, outputs)
    return FilterKernels(backups, hold, timing, gains, rest)


def _rows(
    model: SymbolicModel,
    timing: Timing | None,
    resolved: Sequence[tuple[Projection, Resolution]],
    sweeper: Sweeper | None,
) -> list[RowKernels]:
    frame, every_limit, family = Frame.of(model), model.unswept, model.family
    if family is None:
        samples = [
            Sampler(projection, frame, timing, narrow=found.narrow).sample(found.flow, found.points)
            for projection, found in resolved
        ]
    else:
        general = replace(resolved[0][0], backup=family.general)
        sampler = Sampler(general, frame, timing, family.symbols)
        pairs = zip(resolved, family.settings, strict=True)
        samples = [sampler.sample(found.flow, found.points, each) for (_, found), each in pairs]
    along = every_limit[: len(every_limit) - model.saturated]
    return list(map(Assembler(model, frame, timing, along, every_limit, sweeper).assemble, samples))


def _pieces(
    model: SymbolicModel, timing: Timing, resolved: Sequence[tuple[Projection, Resolution]]
) -> Pieces:
    if model.inverse is not None:
        return Pieces(model, timing, model.inverse.count_pieces(timing))
    probes = np.vstack([found.probes for _, found in resolved])
    commands = np.vstack([_strong_commands(each, found.probes) for each, found in resolved])
    narrow = narrow_over_hold([projection for projection, _ in resolved], timing)
    require_bounds(model, model.constraints, narrow)
    return Pieces(model, timing, count_pieces(model, timing, probes, commands, narrow), narrow)


def _warn_of_narrow_limits(model: Model, resolutions: Sequence[Resolution]) -> None:
    if narrow := sorted({j for found in resolutions for j in found.narrow.limits}):
        LOG.warning(
            "%s: with no period, limits are kept only at the flow points, and these may be broken "
            "between two of them: %s. Give the filter a period, which bounds them there.",
            model.source,
            ", ".join(repr(model.limits[j].name) for j in narrow),
        )


def _warn_of_narrow_own_limits(
    model: SymbolicModel, resolved: Sequence[tuple[Projection, Resolution]]
) -> None:
    flows = [(projection.backup, found.points.times) for projection, found in resolved]
    if narrow := narrow_own_limits(model, flows):
        LOG.warning(
            "%s: a robot's own constraints are kept only at a few points of its braking, and these "
            "change fast enough to be broken between two of them: %s. Smooth them. To keep a link "
            "out of a place, make that an obstacle under 'workspace:', which has no such gaps.",
            model.source,
            ", ".join(map(repr, narrow)),
        )


def _warn_of_open_inputs(model: Model) -> None:
    limits = model.input_limits
    sides = {"lower": np.isinf(limits.lower), "upper": np.isinf(limits.upper)}
    missing = [
        f"{name!r} ({' and '.join(side for side, is_open in sides.items() if is_open[k])})"
        for k, name in enumerate(model.inputs)
        if sides["lower"][k] or sides["upper"][k]
    ]
    if missing:
        LOG.warning(
            "%s: an input has no limit, so a huge command could move the machine too far within "
            "one period to be checked. Add the actuator's limits to `constraints` for %s.",
            model.source,
            ", ".join(missing),
        )


def _strong_commands(projection: Projection, probes: Array) -> list[Array]:
    """One for each probe: a corner of the input limits, or k_b(x) where they have none."""
    model, random = projection.model, np.random.default_rng(0)
    limits, controller = model.input_limits, Formula([model.x], projection.backup.controller)
    commands = []
    for probe in probes:
        corner = np.where(random.random(len(model.inputs)) < 0.5, limits.lower, limits.upper)
        backup = np.nan_to_num(controller(probe))
        commands.append(limits.enforce(np.where(np.isinf(corner), backup, corner)))
    return commands
