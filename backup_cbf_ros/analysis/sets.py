"""The sets of a model, and their sizes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from backup_cbf_ros.analysis.backups import BackupSystem, as_written, backups_of, classical_level
from backup_cbf_ros.analysis.plane_sets import Plane
from backup_cbf_ros.analysis.plots import plane_indices
from backup_cbf_ros.analysis.progress import Progress, part
from backup_cbf_ros.analysis.search.backup_set import locate
from backup_cbf_ros.analysis.search.extent import Box, Extent
from backup_cbf_ros.analysis.search.flows import in_backup_set, in_invariant_set, in_projected_set
from backup_cbf_ros.analysis.search.level_sets import Contains, extent_of, measure
from backup_cbf_ros.analysis.slices import default_plane, slice_point
from backup_cbf_ros.model import Array, Limit, Model, SymbolicModel
from backup_cbf_ros.model.reading.names import topic_token

BACKUP_SET, PROJECTED_SET, CLASSICAL_SET = "backup set", "projected constraint set", "CBF's set"
SAFE_SET = "safe set"
# The view is this much larger than the sets in it.
VIEW = 1.2


@dataclass(frozen=True)
class Size:
    """A length, area or volume, in the product of the states' units."""

    value: float  # infinite for an unbounded set, unless the model's region cuts it off
    error: float  # the standard error of the estimate
    in_region: bool = False  # the set is unbounded, and this is its part within the region


@dataclass(frozen=True, eq=False)
class Sets:
    """What `measure_sets` found, and all that `draw_sets` needs."""

    model: Model
    systems: tuple[BackupSystem, ...]
    subsets: Mapping[str, tuple[int, ...]]  # for each invariant set, the limits that it keeps
    plane: Plane
    sizes: Mapping[str, Size]
    slice_sizes: Mapping[str, Size]  # areas in `plane`; empty unless there are more than two states
    classical: Callable[[Array], Array] | None = None  # >= 0 in the CBF's set, if it was measured


@np.errstate(all="ignore")
def measure_sets(
    model: Model,
    *,
    subsets: Sequence[Sequence[str]] | None = None,
    plane: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
    progress: Progress | None = None,
) -> Sets:
    """Find and measure the sets. With several backups or a family, each is their union.

    They are the sets that the model's bounds leave, at the rate of its scenario.

    Each of `subsets` names the constraints or margins of one invariant set; the safe set keeps
    them all, and comes last. `plane` names the two states to draw, and `at` holds the others.
    Raises ValueError for an unknown name, and if no backup set has a state in it.
    """
    systems = backups_of(model)
    indices = (
        default_plane(model, systems, at or {}) if plane is None else plane_indices(model, plane)
    )
    classical = (
        classical_level(model) if isinstance(model, SymbolicModel) and model.barriers else None
    )
    model = systems[0].model
    chosen, held = _subsets(model, subsets), _held(model, indices, at or {})
    written = [group[0] for group in as_written(systems)]
    located = [extents[0] for extents in map(locate, written) if extents]
    if not located:
        raise ValueError(
            f"{model.source}: no state was found in the backup set, so there is nothing to draw. "
            "`backup-cbf check` says why."
        )
    samples = systems[0].samples
    seeds = np.concatenate([extent.states[: samples // 32] for extent in located])
    seeds = np.concatenate((seeds, *(extent.outermost for extent in located)))
    through = slice_point(systems, seeds, indices, held)

    tests: dict[str, Contains] = {
        BACKUP_SET: partial(in_backup_set, systems),
        PROJECTED_SET: partial(in_projected_set, systems),
        **{name: partial(in_invariant_set, systems, limits=kept) for name, kept in chosen.items()},
    }
    if classical is not None:
        tests[CLASSICAL_SET] = lambda states: classical(states) >= 0
    sizes, slice_sizes, shown = {}, {}, {}
    for index, (name, contains) in enumerate(tests.items()):
        extent = extent_of(model, contains, seeds, samples)
        sizes[name] = _size(model, contains, extent, 2 * samples)
        if len(indices) < len(model.states):
            extent = extent_of(model, contains, seeds, samples, through, indices)
            slice_sizes[name] = _size(model, contains, extent, samples // 2, indices)
        if extent is not None:
            shown[name] = extent
        part(progress, index, len(tests))(1.0)
    view = Plane(indices, through, _view(model, shown, seeds, indices))
    return Sets(model, systems, chosen, view, sizes, slice_sizes, classical)


def _subsets(model: Model, given: Sequence[Sequence[str]] | None) -> dict[str, tuple[int, ...]]:
    """By default the paper's: the limits on the state, then those on the inputs too, then all."""
    limits = model.limits
    if given is None:
        on_state = [limit.name for limit in limits if not limit.uses_input]
        on_input = [limit.name for limit in limits if not limit.uses_state]
        given = [names for names in (on_state, on_state + on_input) if names]
    known = list(dict.fromkeys(n for limit in limits for n in _names(limit)))
    subsets = {}
    for names in given:
        if not names or not set(names) <= set(known):
            raise ValueError(
                f"a subset needs names out of {', '.join(known)}, but got {','.join(names)!r}"
            )
        kept = [limit for limit in limits if set(_names(limit)) & set(names)]
        dropped = {name for limit in limits if limit not in kept for name in _names(limit)}
        label = dict.fromkeys(
            next((n for n in _names(it) if n not in dropped), it.name) for it in kept
        )
        if dropped:
            subsets[f"invariant set for {', '.join(label)}"] = tuple(
                j for j, limit in enumerate(limits) if limit in kept
            )
    return {**subsets, SAFE_SET: tuple(range(len(limits)))}


def _names(limit: Limit) -> tuple[str, ...]:
    """What a subset may call a limit, the widest group first. A robot's joints share topics."""
    shared = () if limit.topic == topic_token(limit.name) else (limit.topic,)
    return (*shared, limit.quantity, limit.name)


def _held(model: Model, indices: tuple[int, ...], at: Mapping[str, float]) -> dict[int, float]:
    others = [name for k, name in enumerate(model.states) if k not in indices]
    for name, value in at.items():
        if name not in others:
            raise ValueError(
                f"a slice cannot hold {name!r}: the states off the plane are "
                f"{', '.join(others) or 'none'}"
            )
        if not np.isfinite(value):
            raise ValueError(f"a slice needs a finite value for {name}, but got {value}")
    return {model.states.index(name): value for name, value in at.items()}


def _size(
    model: Model,
    contains: Contains,
    extent: Extent | None,
    samples: int,
    along: tuple[int, ...] | None = None,
) -> Size:
    if extent is None:
        return Size(0.0, 0.0)
    if extent.is_open(model):
        return Size(np.inf, 0.0)
    value, error, _ = measure(contains, extent, samples, along)
    return Size(value, error, bool(extent.cuts(model)))


def _view(
    model: Model, shown: Mapping[str, Extent], seeds: Array, indices: tuple[int, ...]
) -> tuple[tuple[float, float], ...]:
    """Around the backup and invariant sets. Of those with no end, only the safe set counts."""
    framed = [each for name, each in shown.items() if name not in (PROJECTED_SET, CLASSICAL_SET)]
    safe = [shown[SAFE_SET]] if SAFE_SET in shown else []
    framed = [each for each in framed if not each.is_open(model)] + safe or framed
    box = Box.around(np.concatenate([each.outermost for each in framed] or [seeds])).scaled(VIEW)
    return tuple((float(box.low[k]), float(box.high[k])) for k in indices)
