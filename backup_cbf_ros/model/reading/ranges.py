"""By how much the dynamics can change as parameters move within their ranges."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.symbolic import SymbolicModel
from backup_cbf_ros.model.uncertainty import Machines

# The inside of the ranges is tried at this many seeded states, commands and values.
SAMPLES = 2000
# Where the change peaks inside them, this multiple of the most that the corners missed is added.
PADDING = 2.0
# As shares of the largest change at a corner: less than the first is rounding, and with more than
# the second the corners say too little.
ROUNDING, MOST_MISSED = 1e-9, 0.25


def largest_change(model: SymbolicModel, machines: Machines, places: Mapping[str, Entry]) -> ca.SX:
    """Of each state's derivative, in x and u. `places` has each range's entry in the file.

    It is taken at the corners, which is exact if the derivative is monotonic in each parameter.
    """
    change, unknown = ca.SX(len(model.states), 1), machines.unknown
    if not machines.names:
        return change
    uses = np.array(ca.DM(ca.jacobian_sparsity(machines.dynamics, unknown), 1)) != 0
    if not (rows := np.flatnonzero(uses.any(axis=1)).tolist()):
        return change
    moved = machines.dynamics[rows] - model.dynamics[rows]
    corners = list(itertools.product(*zip(machines.low, machines.high, strict=True)))
    at_corners = ca.SX(len(rows), 1)
    for corner in corners:
        at_corners = ca.fmax(at_corners, ca.fabs(ca.substitute(moved, unknown, ca.SX(corner))))

    points, random = _points(model), np.random.default_rng(1)
    symbols = ca.vertcat(model.x, model.u)
    is_defined = np.isfinite(Batched(symbols, model.dynamics[rows])(points))
    bounds = np.where(is_defined, Batched(symbols, at_corners)(points), 0.0)
    values = random.uniform(machines.low, machines.high, (len(points), len(machines.names)))
    values[: 8 * len(corners)] = np.tile(corners, (8, 1))  # fmax passes over a corner's NaN
    changes = Batched(ca.vertcat(symbols, unknown), moved)(np.hstack((points, values)))
    with np.errstate(all="ignore"):
        missed = np.where(is_defined, np.abs(changes) - bounds, 0.0).max(axis=0)
    for k, (row, most) in enumerate(zip(rows, bounds.max(axis=0), strict=True)):
        is_rounding = missed[k] <= ROUNDING * max(most, 1.0) < np.inf
        if not (is_rounding or missed[k] <= MOST_MISSED * most < np.inf):
            names = np.compress(uses[row], machines.names).tolist()
            raise places[names[0]].error(
                f"the derivative of {model.states[row]} is undefined, or peaks, within the range "
                f"of {' or '.join(names)}, so the ends do not bound it. Narrow the range, or make "
                "the whole factor a parameter and give the range of that."
            )
        change[row] = at_corners[k] + (0.0 if is_rounding else PADDING * missed[k])
    return change


def _points(model: SymbolicModel) -> Array:
    """States and commands within their limits. Where one has none, its range is 2 wide."""
    motion, limits = Motion(model), model.input_limits
    low, high = np.append(motion.lower, limits.lower), np.append(motion.upper, limits.upper)
    low = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high - 2, -1.0))
    high = np.where(np.isfinite(high), high, low + 2)
    return low + (high - low) * np.random.default_rng(0).random((SAMPLES, len(low)))
