"""The machine's motion under a held command, cut into pieces that a polynomial can trace."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.integration import runge_kutta, runge_kutta_halves
from backup_cbf_ros.kernels.kernel import Formula
from backup_cbf_ros.model import Array, SymbolicModel
from backup_cbf_ros.model.timing import MAX_PIECES, Timing, too_fast

# What cutting the hold twice as finely may change: in the next state, relative to 1 + its size,
STATE_ACCURACY = 1e-8
# and in a constraint, at the end or between the instants at which it is evaluated.
VALUE_ACCURACY = 2e-7
# Each piece takes this many Runge-Kutta steps, and a polynomial of this degree traces the limits.
DEGREE = 4
# Dynamics that must be inverted are dear, and make do with one step and a parabola. The errors of
# those are below this share of its bend.
PARABOLA_ERROR = 0.02


@dataclass(frozen=True, eq=False)
class Pieces:
    model: SymbolicModel
    timing: Timing
    count: int
    narrow: tuple[int, ...] = ()  # the limits that no polynomial traces

    @property
    def degree(self) -> int:
        return DEGREE if self.model.inverse is None else 2

    def follow(self, state: ca.MX, command: ca.MX) -> tuple[ca.MX, ca.MX]:
        """The state after the hold, and the path: [x, ∂x/∂u] at each instant of each piece."""
        inverse, mobility = self.model.inverse, ca.MX(0, 0)
        if inverse is not None:
            average = ca.densify(inverse.mobility(self.timing.hold))
            mobility = ca.Function("mobility", [self.model.x], [average], {"cse": True})(state)
        start = ca.horzcat(state, ca.DM.zeros(state.numel(), command.numel()))
        ends, path = self._piece().mapaccum(self.count)(start, command, mobility)
        return ends[:, -start.shape[1]], path

    def advance(self, state: ca.MX, command: ca.MX, duration: ca.MX) -> ca.MX:
        """The state after `duration`, in a step for each instant of the path.

        A command starts exactly on its limits at a predicted state, with no allowance for an error.
        """
        x, u, length = (ca.MX.sym("part", *each.shape) for each in (state, command, duration))
        step = ca.Function(
            "step", [x, u, length], [runge_kutta(lambda y: self._field(y, u), x, length)]
        )
        steps = self.count * self.degree
        return step.fold(steps)(state, command, duration / steps)

    @cached_property
    def _field(self) -> ca.Function:
        return ca.Function("field", [self.model.x, self.model.u], [ca.densify(self.model.dynamics)])

    def _piece(self) -> ca.Function:
        """([x, ∂x/∂u], u, mobility) ↦ that matrix at the end of a piece, and at each instant."""
        model, inverse, duration = self.model, self.model.inverse, self.timing.hold / self.count
        n, m = model.x.numel(), model.u.numel()
        kind = ca.SX if inverse is None else ca.MX  # dear dynamics are called, and not unrolled
        x, u, before = kind.sym("x", n), kind.sym("u", m), kind.sym("before", n, m)
        mobility = kind.sym("mobility", *((0, 0) if inverse is None else (m, m)))
        if inverse is None:
            states = _steps(self._field, x, u, duration)[1:]
            seeds = ca.vertcat(before, ca.SX.eye(m))
            slopes = ca.vertsplit(ca.jtimes(ca.vertcat(*states), ca.vertcat(x, u), seeds), n)
        else:
            # Within a hold, a change of the command is nearly a fixed change of the acceleration.
            states = runge_kutta_halves(lambda y: self._field(y, u), x, duration)
            by_state, by_acceleration = (
                ca.evalf(ca.jacobian(inverse.field, each))
                for each in (model.x, inverse.acceleration)
            )
            rate = by_state @ before + by_acceleration @ mobility
            slopes = [
                before + t * rate + t**2 / 2 * by_state @ rate for t in (duration / 2, duration)
            ]
        start = ca.horzcat(x, before)
        blocks = [ca.densify(ca.horzcat(*pair)) for pair in zip(states, slopes, strict=True)]
        outputs = [blocks[-1], ca.horzcat(start, *blocks)]
        return ca.Function("piece", [start, u, mobility], outputs, {"cse": True})


def _steps(field: ca.Function, x: ca.SX, u: ca.SX, duration: ca.SX | float) -> list[ca.SX]:
    states = [x]
    for _ in range(DEGREE):
        states.append(runge_kutta(lambda y: field(y, u), states[-1], duration / DEGREE))
    return states


def bernstein(degree: int, shares: Array) -> Array:
    """The Bernstein polynomials, a column each, at these shares of a span."""
    terms = [
        math.comb(degree, k) * shares**k * (1 - shares) ** (degree - k) for k in range(degree + 1)
    ]
    return np.column_stack(terms)


def allowance(samples: ca.SX) -> ca.SX:
    """The size of the polynomial's last term stands in for all the terms that it lacks."""
    degree = samples.shape[1] - 1
    last_term = ca.fabs(samples @ ca.DM(np.diff(np.eye(degree + 1), degree)))
    return last_term if degree == DEGREE else PARABOLA_ERROR * last_term


def count_pieces(
    model: SymbolicModel, timing: Timing, probes: Array, commands: Array, narrow: Sequence[int]
) -> int:
    """How finely a hold must be cut, tried on pairs of probes and commands.

    Raises ValueError if the machine moves too fast for the period.
    """
    x, u, duration, hold = model.x, model.u, ca.SX.sym("duration"), ca.SX.sym("hold")
    changing = [j for j, limit in enumerate(model.limits) if limit.uses_state and j not in narrow]
    field = ca.Function("field", [x, u], [model.dynamics])
    limits = ca.Function("limits", [x, u], [model.constraints[changing, :]])

    def piece(start: ca.SX, length: ca.SX) -> tuple[ca.SX, ca.SX]:
        states = _steps(field, start, u, length)
        return states[-1], ca.horzcat(*(limits(state, u) for state in states))

    end, coarse = piece(x, duration)
    halfway, first = piece(x, duration / 2)
    exact, second = piece(halfway, duration / 2)
    nodes = np.linspace(0, 1, DEGREE + 1)
    weights = bernstein(DEGREE, nodes[1:2] / 2) @ np.linalg.inv(bernstein(DEGREE, nodes))
    between = ca.fabs(coarse @ ca.DM(weights.T) - first[:, 1]) - allowance(coarse) / DEGREE
    errors = ca.vertcat(  # those of the integration add up over the pieces
        ca.fabs(end - exact) / (1 + ca.fabs(exact)) / STATE_ACCURACY * hold / duration,
        ca.fabs(coarse[:, -1] - second[:, -1]) / VALUE_ACCURACY * hold / duration,
        between / VALUE_ACCURACY,
    )
    errors_of = Formula([x, u, duration, hold], errors)

    def fewest(timing: Timing) -> int | None:
        for pieces in range(1, MAX_PIECES + 1):
            pairs, step = zip(probes, commands, strict=True), timing.hold / pieces
            if not any((errors_of(*pair, step, timing.hold) > 1).any() for pair in pairs):
                return pieces
        return None

    if (pieces := fewest(timing)) is None:
        error = too_fast(model.source, timing, lambda faster: fewest(faster) is not None)
        pairs, step = zip(probes, commands, strict=True), timing.hold / MAX_PIECES
        is_off = np.any([errors_of(*pair, step, timing.hold) > 1 for pair in pairs], axis=0)
        if is_off[: x.numel()].any():
            raise error
        of_limits = is_off[x.numel() :].reshape(2, -1).any(axis=0)
        names = ", ".join(repr(model.limits[changing[k]].name) for k in np.flatnonzero(of_limits))
        raise ValueError(f"{error} The motion itself is slow enough. Too steep for it: {names}.")
    return pieces
