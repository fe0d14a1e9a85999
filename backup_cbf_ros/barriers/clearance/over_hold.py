"""The least gap while a command is held."""

from __future__ import annotations

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.clearance.sweep import Path, Sweeper
from backup_cbf_ros.barriers.pieces import Pieces


def least_gap(sweeper: Sweeper, pieces: Pieces, path: ca.MX) -> ca.MX:
    """`path` is as `Pieces.follow` gives it. The ends of its pieces are the samples."""
    blocks, n = ca.horzsplit(path, 1 + pieces.model.u.numel()), sweeper.clearances.positions.numel()
    states = ca.horzcat(*(each[:, 0] for each in (*blocks[:: pieces.degree + 1], blocks[-1])))
    spans = np.pad(np.full(pieces.count, pieces.timing.hold / pieces.count), 1)
    held = Path(states[:n, :], states[n : 2 * n, :], ca.DM(np.array([spans[:-1], spans[1:]])))
    return ca.mmin(sweeper.sweep(states[:, 0], held).bounds)
