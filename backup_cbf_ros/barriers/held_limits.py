"""The limits that are not linear in the command, now or while it is held, as kernels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.clearance.over_hold import least_gap
from backup_cbf_ros.barriers.clearance.sweep import Sweeper
from backup_cbf_ros.barriers.narrow.over_hold import held_bounds
from backup_cbf_ros.barriers.pieces import DEGREE, Pieces, allowance, bernstein
from backup_cbf_ros.barriers.row import normalised_rows
from backup_cbf_ros.kernels.kernel import Kernel, mapped, native
from backup_cbf_ros.model import Limit, SymbolicModel

# A state may rest on a limit. Rounding must not then ask for a command that moves it at once.
STATE_SLACK = 2e-7
# Added to a constraint to leave it out.
RELIEF = 1e20
# Tangents lie inside a violated constraint by this share of the violation. That saves a round of
# the solver on most ticks, for a hundredth of a correction that is itself small.
OVERSHOOT = 0.01


@dataclass(frozen=True)
class HoldKernels:
    """c(u) >= 0: numbers that are not negative if a command keeps the limits.

    `limits` takes `state`, `command` and `recovering`, which leaves out the limits on the state
    alone. It gives c as `values`; its tangents as `slopes`, `offsets` and `norms`; `next_state`;
    and the `path` to there.

    `curvature` takes `state`, `command`, that `path` and `weights`, and gives the Hessian of
    −weightsᵀc as `bend`. `advance` takes `state`, `command` and a `duration` of at most one hold,
    and gives `next_state`. With a metric, the first two also take the `Frame`'s `stretch`, and
    their derivatives are in the point.
    """

    limits: Kernel
    curvature: Kernel
    advance: Kernel
    names: tuple[str, ...]  # of the limit behind each value

    def native(self) -> HoldKernels:
        limits, curvature, advance = native(self.limits, self.curvature, self.advance)
        return replace(self, limits=limits, curvature=curvature, advance=advance)


def hold_kernels(
    model: SymbolicModel,
    chosen: Sequence[int],
    pieces: Pieces | None,
    sweeper: Sweeper | None = None,
) -> HoldKernels:
    """The `chosen` limits that are curved in the command, and all of them throughout `pieces`."""
    x, u = ca.MX.sym("x", len(model.states)), ca.MX.sym("u", len(model.inputs))
    recovering, duration = ca.MX.sym("recovering"), ca.MX.sym("duration")
    owners = [j for j in chosen if not model.limits[j].affine]
    now, bend_now = _curved_now(model, owners)
    (values, slopes), first = now(x, u), now.numel_out(0)
    end, path, moved, path_in = x, ca.MX(0, 1), x, ca.MX.sym("path", 0)
    weights = ca.MX.sym("weights", first)
    bend = bend_now(x, u, weights)
    if pieces is not None:
        apart = model.straight.union(pieces.narrow)
        changing = [j for j in chosen if model.limits[j].uses_state and j not in apart]
        (end, path), moved = pieces.follow(x, u), pieces.advance(x, u, duration)
        owners = owners + changing * (pieces.degree * pieces.count)
        bounds, bend_over = _over_piece(model, changing, pieces.degree)
        more, more_slopes = mapped(bounds, pieces.count, [path, u, recovering])
        values, slopes = ca.vertcat(values, ca.vec(more)), ca.horzcat(slopes, more_slopes)
        if pieces.narrow:  # they add nothing to the bend
            least, least_slopes = held_bounds(pieces, path, u)
            relief = ca.DM([not model.limits[j].uses_input for j in pieces.narrow]) * RELIEF
            values = ca.vertcat(values, least + STATE_SLACK + relief * recovering)
            owners, slopes = owners + list(pieces.narrow), ca.horzcat(slopes, least_slopes)
        if sweeper is not None:  # the rows steer clear of it, so it needs no slope
            values = ca.vertcat(
                values, least_gap(sweeper, pieces, path) + STATE_SLACK + RELIEF * recovering
            )
            slopes = ca.horzcat(slopes, ca.MX.zeros(u.numel()))
        path_in, weights = ca.MX.sym("path", *path.shape), ca.MX.sym("weights", values.numel())
        by_piece = ca.reshape(weights[first : first + more.numel(), 0], more.shape)
        bends = mapped(bend_over, pieces.count, [path_in, u, by_piece])[0]
        bend = bend_now(x, u, weights[:first, 0]) + ca.repsum(bends, 1, pieces.count)
    if not values.numel():
        values, slopes = ca.MX.ones(1), ca.MX.zeros(u.numel())
    aim = values if pieces is None else values + OVERSHOOT * ca.fmin(values, 0)
    offsets, given, frame = aim - slopes.T @ u, {"state": x, "command": u}, {}
    if model.metric is not None:
        frame["stretch"] = transposed = ca.MX.sym("stretch", u.numel(), u.numel())
        slopes, bend = transposed @ ca.densify(slopes), transposed @ bend @ transposed.T
    rows = normalised_rows(slopes, offsets)
    limits = Kernel(
        {**given, **frame, "recovering": recovering},
        {"values": values, **rows, "next_state": end, "path": path},
    )
    curvature = Kernel({**given, **frame, "path": path_in, "weights": weights}, {"bend": bend})
    advance = Kernel({**given, "duration": duration}, {"next_state": moved})
    names = (*(model.limits[j].name for j in owners), *[""] * (sweeper is not None))
    return HoldKernels(limits, curvature, advance, names)


def curved_limits(model: SymbolicModel, chosen: Sequence[int]) -> HoldKernels | None:
    """In continuous time: those of the `chosen` limits that are not affine, if there are any."""
    if all(model.limits[j].affine for j in chosen):
        return None
    return hold_kernels(model, chosen, None)


def _curved_now(model: SymbolicModel, chosen: list[int]) -> tuple[ca.Function, ca.Function]:
    """(x, u) ↦ the limits and their slopes, a column each; and (x, u, weights) ↦ their bend."""
    values, weights = model.constraints[chosen, :], ca.SX.sym("weights", len(chosen))
    slopes, bend = ca.jacobian(values, model.u).T, ca.hessian(-ca.dot(weights, values), model.u)[0]
    return (
        ca.Function("now", [model.x, model.u], [ca.densify(values), ca.densify(slopes)]),
        ca.Function("bend_now", [model.x, model.u, weights], [ca.densify(bend)]),
    )


def _over_piece(
    model: SymbolicModel, chosen: list[int], degree: int
) -> tuple[ca.Function, ca.Function]:
    """As `_curved_now`, for bounds on the limits along one piece of a path.

    The bend leaves out that of the path itself, which is of a higher order in the hold. What a
    driver adds counts as fixed at each instant.
    """
    x, u, m = model.x, model.u, model.u.numel()
    path, recovering = ca.SX.sym("path", x.numel(), (1 + m) * (degree + 1)), ca.SX.sym("recovering")
    kept, both, factors = model.kept[chosen, :], ca.vertcat(x, u), ca.SX.sym("factors", len(chosen))
    hessian = ca.hessian(-ca.dot(factors, kept), both)[0]
    local = ca.Function("local", [x, u], [ca.densify(kept), ca.jacobian(kept, both)])
    local_bend = ca.Function("local_bend", [x, u, factors], [hessian])
    total = ca.Function("total", [x, u], [model.total(u)])
    instants = [
        (block[:, 0], total(block[:, 0], u), ca.vertcat(block[:, 1:], ca.SX.eye(m)))
        for block in ca.horzsplit(path, 1 + m)
    ]
    heights, slopes = zip(*(local(state, effort) for state, effort, _ in instants), strict=True)
    moves = ca.vertcat(*(slope @ each[2] for slope, each in zip(slopes, instants, strict=True)))

    samples = ca.SX.sym("samples", len(chosen), degree + 1)
    coefficients, bounds = _bounds([model.limits[j] for j in chosen], samples, recovering)
    outer = ca.Function("outer", [samples, recovering], [bounds, ca.jacobian(bounds, samples)])
    values, by_samples = outer(ca.horzcat(*heights), recovering)

    weights = ca.SX.sym("weights", values.numel())
    shares = ca.reshape(ca.gradient(ca.dot(weights, ca.vec(coefficients)), samples), samples.shape)
    bend = ca.SX.zeros(m, m)
    for k, (state, effort, move) in enumerate(instants):
        bend += move.T @ (local_bend(state, effort, shares[:, k]) @ move)
    outputs = [ca.densify(values), ca.densify((by_samples @ moves).T)]
    return (
        ca.Function("bounds", [path, u, recovering], outputs, {"cse": True}),
        ca.Function("bend", [path, u, weights], [ca.densify(bend)], {"cse": True}),
    )


def _bounds(limits: Sequence[Limit], samples: ca.SX, recovering: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Bernstein coefficients, and from them numbers that are not negative if the limits hold.

    `samples` has a column for each of some evenly spaced instants. The polynomial through them
    stays above its Bernstein coefficients. The first of those is the present, which is left out.
    """
    degree = samples.shape[1] - 1
    to_coefficients = np.linalg.inv(bernstein(degree, np.linspace(0, 1, degree + 1)))
    coefficients = ca.horzcat(samples @ ca.DM(to_coefficients[1:-1].T), samples[:, -1])
    # The error at the end of a piece of the full degree is bounded by the choice of their count.
    errors = allowance(samples) @ ca.DM([1] * (degree - 1) + [degree < DEGREE]).T
    slack = ca.DM([not limit.uses_input for limit in limits]) * (STATE_SLACK + RELIEF * recovering)
    return coefficients, ca.vec(coefficients - errors + ca.repmat(slack, 1, degree))
