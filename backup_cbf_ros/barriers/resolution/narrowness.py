"""Which limits the samples of a flow, or of a hold, are too far apart for."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.narrow.along_flow import Narrow
from backup_cbf_ros.barriers.narrow.scales import FAR, Domain, is_narrow, is_plain, state_box
from backup_cbf_ros.barriers.narrow.speeds import top_speeds
from backup_cbf_ros.barriers.pieces import DEGREE
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution.memo import remembered, spelled
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.kernels.graph import with_magnitudes, without_cancelled
from backup_cbf_ros.kernels.intervals import Unbounded, enclose
from backup_cbf_ros.model import Array, SymbolicModel
from backup_cbf_ros.model.timing import Timing

# The share of a hold that counts as a stride: twice the most that lies between its instants.
HOLD_SHARE = 2 / DEGREE
# The choice of a flow's step is trusted to see what is slow over this share of a state's range.
SEEN = 0.002


def narrow_along_flow(projection: Projection, times: Array) -> Narrow:
    """What could change and change back within the longest gap between these `times`."""
    model = projection.model
    if is_plain(model.x, projection.barriers):
        return Narrow()
    if (speeds := model.speeds) is None:
        speeds = top_speeds(model.x, projection.field, projection.barriers, model.live)
    domain = Domain(model.x, *state_box(model), speeds * np.diff(times).max(), model.hidden)
    barriers, commands = map(ca.vertsplit, (projection.barriers, projection.backup.controller))
    limits = [j for j, barrier in enumerate(barriers) if is_narrow(barrier, domain)]
    used = ca.which_depends(projection.constraints[limits, :], model.u, 1, False) if limits else []
    rough = [k for k in np.flatnonzero(used) if is_narrow(commands[k], domain, is_limit=False)]
    return Narrow(tuple(limits), tuple(map(int, rough)))


def narrow_over_hold(projections: Sequence[Projection], timing: Timing) -> tuple[int, ...]:
    """The limits that could do so while a command is held, in the safe set of any backup."""
    model, barriers = projections[0].model, [each.barriers for each in projections]
    both, inputs = ca.vertcat(model.x, model.u), model.input_limits
    if is_plain(both, model.constraints):
        return ()

    def search() -> dict[str, list[int]]:
        speeds = held_speeds(projections) if model.speeds is None else model.speeds
        low, high = state_box(model)
        domain = Domain(
            both,
            np.append(low, np.maximum(inputs.lower, -FAR)),
            np.append(high, np.minimum(inputs.upper, FAR)),
            np.pad(speeds * timing.hold * HOLD_SHARE, (0, len(model.inputs))),
            model.hidden,
        )
        changing = [j for j, limit in enumerate(model.limits) if limit.uses_state]
        return {"narrow": [j for j in changing if is_narrow(model.constraints[j], domain)]}

    expressions = spelled([model.x, model.u], [model.dynamics, model.constraints, *barriers])
    ranges = model.live.low.tolist(), model.live.high.tolist()
    return tuple(remembered(search, expressions, ranges, timing.hold)["narrow"])


def held_speeds(projections: Sequence[Projection]) -> Array:
    """Bounds on |ẋ| under any command, in the safe set of any backup."""
    model = projections[0].model
    both = ca.vertcat(model.x, model.u)
    kept = (ca.vertcat(model.constraints, each.barriers) for each in projections)
    speeds: Array = np.max(
        [top_speeds(both, model.dynamics, each, model.live) for each in kept], axis=0
    )
    return speeds


def narrow_rates(projection: Projection, probes: Array, step: float) -> list[int]:
    """The states whose derivative has a feature that one `step` of the flow could pass over.

    This is only for a warning, so it goes by the speeds at the probes, which raise fewer alarms.
    """
    model = projection.model
    speeds = np.abs(Batched(model.x, projection.field)(probes))
    strides = np.where(np.isfinite(speeds), speeds, 0.0).max(axis=0) * step
    strides = np.minimum(strides, SEEN * np.ptp(probes, axis=0))
    domain = Domain(model.x, *state_box(model), strides, model.hidden)
    rates = enumerate(ca.vertsplit(without_cancelled(model.x, projection.field)))
    own = len(model.states) - model.saturated // 2  # an effort's rate only levels off at its slew
    return [
        k
        for k, rate in rates
        if k < own and is_narrow(rate, domain, is_limit=False, with_kinks=False)
    ]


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
                f"at which it is checked, and cannot be bounded there, because of `{operation}`. "
                "Write it and the backup controller with the functions that a model file offers."
            ) from None
