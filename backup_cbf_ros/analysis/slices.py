"""Choosing the slice in which to draw the sets of a model with more than two states."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import casadi as ca
import numpy as np

from backup_cbf_ros.analysis.backups import BackupSystem
from backup_cbf_ros.analysis.plots import plane_indices
from backup_cbf_ros.analysis.search.extent import Box
from backup_cbf_ros.analysis.search.flows import in_backup_set
from backup_cbf_ros.analysis.search.witness import rounded
from backup_cbf_ros.model import Array, Model

# A slice's area is judged on so many points, and so many members of the set offer a slice.
POINTS, MEMBERS = 2048, 16
# A plain slice, such as one through the origin, will do if it has this share of the largest area.
ENOUGH = 0.5


def default_plane(
    model: Model, systems: Sequence[BackupSystem], held: Collection[str]
) -> tuple[int, ...]:
    """The plane of `simulate`, unless one of its states is `held`, or no set has an edge in it."""
    usual, x = plane_indices(model), systems[0].model.x
    projection = systems[0].projection
    edges = ca.vertcat(projection.barriers, *(each.projection.backup.faces for each in systems))
    shapes = ca.which_depends(edges, x, 1, False)
    order = [k for k in dict.fromkeys((*usual, *range(x.numel()))) if model.states[k] not in held]
    if x.numel() <= 2 or len(order) < 2:
        return usual
    first, second = sorted(order, key=lambda k: not shapes[k])[:2]
    return first, second


def slice_point(
    systems: Sequence[BackupSystem],
    seeds: Array,
    indices: tuple[int, ...],
    held: Mapping[int, float],
) -> Array:
    """The plainest state whose slice cuts well into a backup set, and does not just graze it.

    `seeds` are members of the backup sets.
    """
    box, random = Box.around(seeds), np.random.default_rng(0)
    middle = rounded(box.middle, box.widths, 1)
    nearest = np.linalg.norm((seeds - box.middle) / box.widths, axis=1).argsort()
    members = seeds[nearest[:: 1 + len(seeds) // MEMBERS]]
    if held:  # then those members matter that lie in the slice
        misses = ((seeds[:, list(held)] - list(held.values())) / box.widths[list(held)]) ** 2
        members = np.vstack((members, seeds[misses.sum(axis=1).argsort()[:MEMBERS]]))
    start = systems[0].model.scenario.start
    candidates = np.array(
        [
            np.where((box.low <= 0) & (box.high >= 0), 0.0, middle),
            *([start] if start else []),
            middle,
            *(rounded(member, box.widths, digits) for digits in (1, 3) for member in members),
            members[0],
        ]
    )
    holding = candidates.copy()
    holding[:, list(held)] = list(held.values())
    spread = box.draw(POINTS, random)
    # What is held may miss the set, and a thin set may escape evenly spread points.
    for points, tried in ((spread, holding), (spread, candidates), (seeds, candidates)):
        areas = np.array([_count(systems, points, indices, through) for through in tried])
        if areas.any():
            return np.asarray(holding[(areas >= ENOUGH * areas.max()).argmax()])
    return np.asarray(holding[-1])


def _count(
    systems: Sequence[BackupSystem], points: Array, indices: tuple[int, ...], through: Array
) -> int:
    moved = np.tile(through, (len(points), 1))
    moved[:, indices] = points[:, indices]
    return int(in_backup_set(systems, moved).sum())
