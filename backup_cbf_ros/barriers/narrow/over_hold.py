"""The limits that could be broken between two of the instants at which a hold is checked."""

from __future__ import annotations

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.narrow.lowest import Lowest, Path
from backup_cbf_ros.barriers.pieces import Pieces
from backup_cbf_ros.barriers.samples import SLOPE

# The rounds of halvings in the search for a limit's lowest point. Most searches need one or two.
ROUNDS = (22, 16, 32, 64)


def held_bounds(pieces: Pieces, path: ca.MX, command: ca.MX) -> tuple[ca.MX, ca.MX]:
    """A bound on each narrow limit throughout the hold, and their slopes, a column each.

    `path` is as `Pieces.follow` gives it.
    """
    model, inputs = pieces.model, command.numel()
    blocks = ca.horzsplit(path, 1 + inputs)
    # Each piece starts with the end of the one before.
    blocks = [block for k, block in enumerate(blocks) if k == 0 or k % (pieces.degree + 1)]
    states, count = ca.horzcat(*(block[:, 0] for block in blocks)), len(blocks)
    field = ca.Function("field", [model.x, model.u], [ca.densify(model.dynamics)])
    held = Path(
        times=np.linspace(0, pieces.timing.hold, count),
        positions=ca.vertcat(states, ca.repmat(command, 1, count)),
        rates=ca.vertcat(field.map(count)(states, command), ca.DM.zeros(inputs, count)),
        slopes=ca.horzcat(*(ca.vertcat(block[:, 1:], ca.DM.eye(inputs)) for block in blocks)),
    )
    both = ca.vertcat(model.x, model.u)
    found = [Lowest(both, model.constraints[j], held).search(ROUNDS) for j in pieces.narrow]
    return (
        ca.vertcat(*(each.bound for each in found)),
        ca.horzcat(*(each.barrier[SLOPE] for each in found)),
    )
