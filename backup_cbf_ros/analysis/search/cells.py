"""States of a backup set that break a limit in a spot too small for samples to hit."""

from __future__ import annotations

import casadi as ca
import numpy as np

from backup_cbf_ros.analysis.backups import BackupSystem
from backup_cbf_ros.analysis.search.extent import Box
from backup_cbf_ros.analysis.search.flows import in_backup_set
from backup_cbf_ros.barriers.narrow.scales import is_plain
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.kernels.intervals import Unbounded, enclose
from backup_cbf_ros.model import Array

# The cells that are kept at one time, and how often each is halved.
MOST_CELLS, HALVINGS = 256, 100


def hidden_breaches(system: BackupSystem, box: Box, j: int, noise: float) -> Array:
    """States of the set that break limit `j` by more than `noise`, a row each. May be empty.

    The `box` is halved again and again, and a cell is dropped once intervals show it to be clear.
    """
    x, projection, size = system.model.x, system.projection, len(box.low)
    limit, none = projection.barriers[j], np.empty((0, size))
    if system.model.inverse is not None or is_plain(x, limit):  # descent finds the way there
        return none
    corners = ca.SX.sym("corners", 2 * size)
    try:
        found = enclose(x, ca.vertcat(limit, projection.backup.faces), *ca.vertsplit(corners, size))
    except Unbounded:
        return none
    lowest = Batched(corners, ca.if_else(ca.mmin(found.high[1:]) < 0, np.inf, found.low[0]))
    # Mostly across the states that the limit uses. The others only have to end up in the set.
    units = box.widths * np.where(ca.which_depends(limit, x, 1, False), 1, 64)
    low, high, random = box.low[None], box.high[None], np.random.default_rng(0)
    for _ in range(HALVINGS):
        bounds = lowest(np.hstack((low, high)))[:, 0]
        order = np.lexsort((random.random(len(bounds)), bounds))
        kept = order[bounds[order] < -noise][:MOST_CELLS]
        low, high = low[kept], high[kept]
        if not len(kept):
            break
        states = random.uniform(low, high)
        hits = in_backup_set([system], states) & (system.constraints(states)[:, j] < -noise)
        if hits.any():
            return np.asarray(states[hits])
        cut, middle = np.arange(size) == ((high[0] - low[0]) / units).argmax(), (low + high) / 2
        low, high = (
            np.vstack((low, np.where(cut, middle, low))),
            np.vstack((np.where(cut, middle, high), high)),
        )
    return none
