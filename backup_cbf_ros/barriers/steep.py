"""What can be read off a backup controller's operations: steep terms, and saturation."""

from __future__ import annotations

import casadi as ca

from backup_cbf_ros.kernels.graph import walk
from backup_cbf_ros.kernels.intervals import HUGE, Unbounded, enclose
from backup_cbf_ros.model import SymbolicModel

# Friction and saturation are made with these, or by dividing by something that varies. Their
# tangents say little about a step away.
LEVELLING = frozenset(
    (ca.OP_TANH, ca.OP_ATAN, ca.OP_ATAN2, ca.OP_EXP, ca.OP_SQRT, ca.OP_LOG, ca.OP_INV)
)
POWERS = (ca.OP_POW, ca.OP_CONSTPOW)


def has_steep_term(model: SymbolicModel) -> bool:
    """In a backup controller that the user wrote."""
    found = []

    def operate(code: int, *varies: bool) -> bool:
        found.append(code in LEVELLING or code in POWERS or (code == ca.OP_DIV and varies[1]))
        return any(varies)

    for backup in model.backups:
        if backup.flow is None:
            moves = [k not in model.hidden for k in range(model.x.numel())]
            walk(model.x, backup.controller, moves, lambda _: False, operate)
    return any(found)


def is_always_kept(model: SymbolicModel, j: int) -> bool:
    """Is limit `j` on the inputs alone, and does every backup controller saturate inside it?"""
    if model.limits[j].uses_state or model.added is not None:
        return False
    barriers = [ca.substitute(model.kept[j], model.u, each.controller) for each in model.backups]
    low, high = (ca.SX(ends) for ends in model.box(HUGE))
    try:
        bounds = enclose(model.x, ca.vertcat(*barriers), low, high)
    except Unbounded:
        return False
    return bool((ca.evalf(bounds.low).full() >= 0).all())
