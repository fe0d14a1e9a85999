"""The resting states around one of them, as formulas in the states that can rest anywhere."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.analysis.design.machine import DISTANCES, Machine
from backup_cbf_ros.analysis.design.rest.equilibria import FLAT, row_sizes, settle
from backup_cbf_ros.analysis.design.rest.formulas import EXACT, candidates, formula
from backup_cbf_ros.analysis.design.terms import ONE, Term, combination
from backup_cbf_ros.model import Array

# Formulas are fitted to so many resting states, of which this share must exist.
SAMPLES, FOUND = 48, 0.6
# A free state with no limit and no region is tried this many times its size either way.
OPEN_RANGE = 5.0
# A direction of rest moves a state if that state has more than this share of it.
MOVES = 1e-7


@dataclass(frozen=True, eq=False)
class Family:
    """Wherever the `free` states are, the machine rests with the others at `targets`."""

    anchor: Array  # one of its points
    free: tuple[int, ...]
    ranges: Array  # the low and the high end of each free state, in two rows
    targets: dict[int, Term]
    commands: tuple[Term, ...]  # that hold it there


def families(machine: Machine, anchor: Array) -> Iterator[Family]:
    """Families through `anchor`, from that with the most free states to that with none."""
    n, slopes = machine.size, machine.slopes(anchor)
    slopes /= row_sizes(slopes)[:, None]
    is_idle = np.abs(slopes[:, :n]).max(axis=0) <= FLAT  # nothing depends on it
    is_constant = np.abs(slopes).max(axis=1) <= FLAT
    is_driven = np.abs(slopes[:, n:]).max(axis=1) > FLAT
    loose = _loose(slopes, np.lexsort((is_driven, ~is_constant, ~is_idle)).tolist())
    # A speed that an input can hold anywhere may be left free, or else be braked.
    choices = [
        loose,
        [k for k in loose if not is_driven[k]],
        [k for k in loose if is_constant[k] or (is_idle[k] and not is_driven[k])],
        [k for k in loose if is_constant[k]],
    ]
    for free in dict.fromkeys(tuple(sorted(choice)) for choice in choices):
        if family := _family(machine, anchor, free, loose):
            yield family


def _loose(slopes: Array, preferred: Sequence[int]) -> list[int]:
    """As many of the `preferred` states as can be set at will, with the machine still at rest."""
    _, sizes, right = np.linalg.svd(slopes)
    directions, loose = right[int((sizes > FLAT).sum()) :].T, list[int]()
    for k in preferred:
        if np.linalg.matrix_rank(directions[[*loose, k]], MOVES) > len(loose):
            loose.append(k)
    return loose


def _family(
    machine: Machine, anchor: Array, free: tuple[int, ...], loose: Sequence[int]
) -> Family | None:
    n = machine.size
    ranges = np.array([_range(machine, anchor, k) for k in free]).reshape(-1, 2).T
    starts = np.tile(anchor, (SAMPLES if free else 1, 1))
    starts[:, free] = np.random.default_rng(0).uniform(
        ranges[0], ranges[1], (len(starts), len(free))
    )
    settled = [settle(machine, start, loose) for start in starts] if free else [anchor]
    points = np.array([point for point in settled if point is not None])
    if len(points) < FOUND * len(starts):
        return None
    is_fixed = np.abs(points - anchor).max(axis=0) <= EXACT * np.fmax(machine.units, abs(anchor))
    fixed = {k: float(anchor[k]) for k in range(n) if is_fixed[k]}
    in_free = candidates(machine, fixed, free)
    in_any = candidates(machine, fixed, [k for k in range(n) if k not in fixed])
    found = {}
    for k in (k for k in range(len(anchor)) if k not in free):
        if is_fixed[k]:
            found[k] = combination([anchor[k]], [ONE])
        elif term := formula(machine, in_free if k < n else in_any, points, k):
            found[k] = term
        else:
            return None
    commands = tuple(found.pop(k) for k in range(n, len(anchor)))
    return Family(anchor, free, ranges, found, commands)


def _range(machine: Machine, anchor: Array, k: int) -> tuple[float, float]:
    """As far as the limits let state `k` go, beyond obstacles too."""
    reaches = np.array([anchor[k] - machine.low[k], machine.high[k] - anchor[k]])
    for side in np.flatnonzero(np.isinf(reaches)).tolist():
        allowed = machine.allowed_along(anchor, k, 2 * side - 1, machine.on_states)
        if not allowed[-1]:
            reaches[side] = DISTANCES[allowed].max(initial=0.0)
    known = reaches[np.isfinite(reaches)].max(initial=0.0)
    open_ = max(known, OPEN_RANGE * max(abs(anchor[k]), 1.0))
    below, above = np.where(np.isfinite(reaches), reaches, open_)
    return anchor[k] - below, anchor[k] + above
