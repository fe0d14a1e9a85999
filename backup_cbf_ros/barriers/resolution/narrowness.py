"""Which limits the samples of a flow, or of a hold, are too far apart for."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.flow import Flow
from backup_cbf_ros.barriers.narrow.along_flow import Narrow
from backup_cbf_ros.barriers.narrow.scales import FAR, Domain, is_narrow, state_box
from backup_cbf_ros.barriers.pieces import DEGREE
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution.memo import remembered, spelled
from backup_cbf_ros.kernels.graph import with_magnitudes
from backup_cbf_ros.kernels.intervals import Unbounded, enclose
from backup_cbf_ros.kernels.kernel import Formula
from backup_cbf_ros.model import Array, SymbolicModel
from backup_cbf_ros.model.timing import Timing

# The share of a hold that counts as a stride: twice the most that lies between its instants.
HOLD_SHARE = 2 / DEGREE


def narrow_along_flow(projection: Projection, flow: Flow, probes: Array, times: Array) -> Narrow:
    """The probes tell only how far the state moves in a gap."""
    model, state = projection.model, ca.MX.sym("state", probes.shape[1])
    path = Formula([state], flow.sample(state, times))
    steps = [np.diff(path(probe).reshape(len(times), -1), axis=0) for probe in probes]
    domain = Domain(model.x, *state_box(model), _longest(np.vstack(steps)))
    barriers, commands = map(ca.vertsplit, (projection.barriers, projection.backup.controller))
    limits = [j for j, barrier in enumerate(barriers) if is_narrow(barrier, domain)]
    used = ca.which_depends(projection.constraints[limits, :], model.u, 1, False) if limits else []
    rough = [k for k in np.flatnonzero(used) if is_narrow(commands[k], domain, is_limit=False)]
    return Narrow(tuple(limits), tuple(map(int, rough)))


def narrow_over_hold(
    model: SymbolicModel, timing: Timing, probes: Array, commands: Array
) -> tuple[int, ...]:
    """The pairs of `probes` and `commands` tell only how far the state moves in a hold."""

    def search() -> dict[str, list[int]]:
        rates = np.array(list(map(model.derivative, probes, commands)))
        (low, high), inputs = state_box(model), model.input_limits
        domain = Domain(
            ca.vertcat(model.x, model.u),
            np.append(low, np.maximum(inputs.lower, -FAR)),
            np.append(high, np.minimum(inputs.upper, FAR)),
            np.pad(_longest(rates) * timing.hold * HOLD_SHARE, (0, len(model.inputs))),
        )
        changing = [j for j, limit in enumerate(model.limits) if limit.uses_state]
        return {"narrow": [j for j in changing if is_narrow(model.constraints[j], domain)]}

    expressions = spelled([model.x, model.u], [model.dynamics, model.constraints])
    key = expressions, timing.hold, probes.tolist(), commands.tolist()
    return tuple(remembered(search, *key)["narrow"])


def require_bounds(model: SymbolicModel, limits: ca.SX, narrow: Sequence[int]) -> None:
    """Raises ValueError if intervals cannot bound one of the `narrow` `limits`."""
    both = ca.vertcat(model.x, model.u)
    for j in narrow:
        limit = with_magnitudes(both, limits[j])
        try:
            enclose(both, ca.vertcat(limit, ca.gradient(limit, both)), both, both)
        except Unbounded as operation:
            raise ValueError(
                f"{model.source}: the limit {model.limits[j].name!r} may change between the points "
                f"at which it is checked, and it cannot be bounded there, because of `{operation}`. "
                "Write it and the backup controller with the functions that a model file offers."
            ) from None


def _longest(steps: Array) -> Array:
    longest: Array = np.where(np.isfinite(steps), np.abs(steps), 0.0).max(axis=0)
    return longest
