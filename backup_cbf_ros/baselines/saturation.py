"""A smooth saturation of the backup controller, which the standard backup method needs."""

from __future__ import annotations

import casadi as ca
import numpy as np

from backup_cbf_ros.model import SymbolicModel

# Commands that are less than this share of the way from the centre to a limit are left alone, so
# that a backup set which keeps clear of the limits stays invariant.
KNEE = 0.95


def saturated(model: SymbolicModel, controller: ca.SX) -> ca.SX:
    """`controller`, bent into the input limits with two continuous derivatives.

    Bounds on one input act on that input. Any other convex limit pulls the whole command towards
    the centre, which keeps the limits that it already meets.
    """
    limits = model.input_limits
    center = limits.center
    if limits.is_box:
        bound = np.where(np.isinf(limits.lower), limits.upper, limits.lower)
        room = np.maximum(1.0, np.abs(np.nan_to_num(bound, posinf=0.0)))
        lower = np.where(np.isinf(limits.lower), np.nan_to_num(bound, posinf=0.0) - 2 * room, bound)
        center = (lower + np.where(np.isinf(limits.upper), lower + 2 * room, limits.upper)) / 2
    command = ca.SX(controller)
    for j, limit in enumerate(model.limits):
        if limit.uses_state:
            continue
        constraint = ca.Function("limit", [model.u], [model.constraints[j]])
        share = ca.fmax(1 - constraint(command) / constraint(center), KNEE)
        factor = (KNEE + (1 - KNEE) * ca.tanh((share - KNEE) / (1 - KNEE))) / share
        for k in range(len(center)):
            if not limits.is_box or ca.depends_on(model.constraints[j], model.u[k]):
                command[k] = center[k] + factor * (command[k] - center[k])
    return command
