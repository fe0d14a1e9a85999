"""The constraints that are not linear in the command, now or while it is held."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from backup_cbf_ros.model.rounding import RATES, higher_rate
from backup_cbf_ros.barriers.assembly import normalised_rows
from backup_cbf_ros.barriers.integration import runge_kutta
from backup_cbf_ros.barriers.margins import Timing
from backup_cbf_ros.model import Array, Limit, Model, SymbolicModel
from backup_cbf_ros.kernels.kernel import Kernel
from backup_cbf_ros.solvers import Polyhedron
from backup_cbf_ros.solvers.sequential import Curved

# A state may rest on a limit. Rounding must not then ask for a command that moves it at once.
STATE_SLACK = 2e-7
# What cutting the hold twice as finely may change: in the next state, relative to 1 + its size,
STATE_ACCURACY = 1e-8
# and in a constraint, at the end or between the instants at which it is evaluated.
VALUE_ACCURACY = 2e-7
MAX_PIECES = 64
# Each piece takes this many Runge-Kutta steps, and a polynomial of this degree traces the limits.
DEGREE = 4
# A robot makes do with one step and a parabola. Their errors are below this share of its bend.
PARABOLA_ERROR = 0.02
# Added to a constraint to leave it out.
RELIEF = 1e20
# Tangents lie inside a violated constraint by this share of the violation. That saves a round of
# the solver on most ticks, for a hundredth of a correction that is itself small.
OVERSHOOT = 0.01
# The square root of the rounding error, the best step for a one-sided difference.
DIFFERENCE = 1e-8


class Hold(Curved):
    """c(u) >= 0 for the state last given to `begin`."""

    next_state: Array  # at the end of the hold, under the command last given to `values`

    def __init__(self, kernel: Kernel):
        """`kernel` takes the command and the relief first. It gives c(u), then `aimed_tangents`."""
        self._kernel = kernel
        self._command, self._relief = kernel.inputs[:2]
        self._values, normals, offsets, norms = kernel.outputs[:4]
        self._tangents = Polyhedron(normals.reshape(len(offsets), -1), offsets), norms
        self._evaluated: list[float] | None = None

    def begin(self, state: Array, *, recovering: bool) -> None:
        """When `recovering`, limits on the state alone are left out: it may be past them."""
        self._relief[0], self._evaluated = recovering, None
        self._start_from(state)

    def values(self, point: Array) -> Array:
        if (command := point.tolist()) != self._evaluated:
            self._command[...], self._evaluated = point, command
            self._evaluate()
        return self._values

    def tangents(self) -> tuple[Polyhedron, Array]:
        return self._tangents

    @abstractmethod
    def _start_from(self, state: Array) -> None:
        """Take the state at the start of the hold."""

    def _evaluate(self) -> None:
        self._kernel.run()

    @abstractmethod
    def advance(self, state: Array, command: Array, duration: float) -> Array:
        """The state after at most one hold's `duration`. The next call may overwrite it."""


def bounds_over_piece(limits: Sequence[Limit], samples: ca.SX, recovering: ca.SX) -> ca.SX:
    """Numbers that are not negative if the limits hold throughout the span of `samples`.

    `samples` has a column for each of some evenly spaced instants. The polynomial through them
    stays above its Bernstein coefficients. The first of those is the present, which is left out.
    """
    degree = samples.shape[1] - 1
    to_coefficients = np.linalg.inv(_bernstein(degree, np.linspace(0, 1, degree + 1)))
    inner = samples @ ca.DM(to_coefficients[1:-1].T)
    inner -= ca.repmat(_allowance(samples), 1, degree - 1)
    end = samples[:, -1] - (degree < DEGREE) * _allowance(samples)  # count_pieces bounds the rest
    slack = ca.DM([not limit.uses_input for limit in limits]) * (STATE_SLACK + RELIEF * recovering)
    return ca.vec(ca.horzcat(inner, end) + ca.repmat(slack, 1, degree))


def _bernstein(degree: int, shares: Array) -> Array:
    """The Bernstein polynomials, a column each, at these shares of a span."""
    terms = [
        math.comb(degree, k) * shares**k * (1 - shares) ** (degree - k) for k in range(degree + 1)
    ]
    return np.column_stack(terms)


def _allowance(samples: ca.SX) -> ca.SX:
    """The size of the polynomial's last term stands in for all the terms that it lacks."""
    degree = samples.shape[1] - 1
    last_term = ca.fabs(samples @ ca.DM(np.diff(np.eye(degree + 1), degree)))
    return last_term if degree == DEGREE else PARABOLA_ERROR * last_term


def aimed_tangents(values: ca.MX, slopes: ca.MX, command: ca.MX, *, held: bool) -> list[ca.MX]:
    """The normalised rows of `values` linearised at `command`."""
    aim = values + OVERSHOOT * ca.fmin(values, 0) if held else values
    return normalised_rows(slopes.T, aim - slopes @ command)


def too_fast(model: Model, timing: Timing, works: Callable[[Timing], bool]) -> ValueError:
    """The refusal of `timing`, with the lowest rate that `works`."""
    rate = higher_rate(timing, works)
    advice = (
        f"Raise the rate to {rate}."
        if rate
        else f"So it does at {RATES[-1]} Hz: narrow the inputs' limits, or leave very fast "
        "dynamics out of the model."
    )
    return ValueError(
        f"{model.source}: the machine changes too much in {timing.hold:g} s for its limits to be "
        f"checked between ticks. {advice}"
    )


class SymbolicHold(Hold):
    """The `chosen` limits over a hold cut into `pieces`; with no timing, the curved ones now."""

    def __init__(
        self, model: SymbolicModel, chosen: Sequence[int], timing: Timing | None, pieces: int = 0
    ):
        x, u = ca.MX.sym("x", len(model.states)), ca.MX.sym("u", len(model.inputs))
        duration, relief = ca.SX.sym("duration"), ca.MX.sym("relief")
        curved_now = [j for j in chosen if not model.limits[j].affine]
        now = ca.Function("now", [model.x, model.u], [model.constraints[curved_now, :]])
        values, moved, end = now(x, u), model.x, x
        if timing is not None:
            changing = [j for j in chosen if model.limits[j].uses_state]
            piece = _piece(model, changing)
            states, bounds, _ = piece.mapaccum(pieces)(x, u, timing.hold / pieces, relief)
            values, end = ca.vertcat(values, ca.vec(bounds)), states[:, -1]
            for _ in range(pieces):
                moved = piece(moved, model.u, duration / pieces, 0)[0]
        values = values if values.numel() else ca.MX.ones(1)
        tangents = aimed_tangents(values, ca.jacobian(values, u), u, held=timing is not None)
        kernel = Kernel([u, relief, x], [values, *tangents, end], native=timing is not None)
        super().__init__(kernel)
        self._state, self.next_state = kernel.inputs[2], kernel.outputs[4]
        self._scratch = kernel.twin()
        self._advance = Kernel([model.x, model.u, duration], [moved])

    def _start_from(self, state: Array) -> None:
        self._state[...] = state

    def curvature(self, weights: Array) -> Array:
        # It only speeds up convergence, so differences of the compiled slopes will do.
        tangents, norms = self._tangents
        here = (weights * norms).dot(tangents.slopes)
        bend = np.empty((len(here), len(here)))
        for k, value in enumerate(self._command.tolist()):
            step = DIFFERENCE * (1 + abs(value))
            moved = self._command.copy()
            moved[k] += step
            _, normals, _, norms, _ = self._scratch(moved, 0.0, self._state)
            bend[k] = (here - (weights * norms).dot(normals.reshape(len(norms), -1))) / step
        return bend

    def advance(self, state: Array, command: Array, duration: float) -> Array:
        return self._advance(state, command, duration)[0]


def curved_limits(model: SymbolicModel, chosen: Sequence[int]) -> Hold | None:
    """In continuous time: those of the `chosen` limits that are not affine, if there are any."""
    if all(model.limits[j].affine for j in chosen):
        return None
    return SymbolicHold(model, chosen, None)


def _piece(model: SymbolicModel, chosen: list[int]) -> ca.Function:
    """(x, u, duration, recovering) ↦ the next state, the bounds, and the samples behind them."""
    duration, recovering = ca.SX.sym("duration"), ca.SX.sym("recovering")
    field = ca.Function("field", [model.x, model.u], [model.dynamics])
    limits = ca.Function("limits", [model.x, model.u], [model.constraints[chosen, :]])
    states = [model.x]
    for _ in range(DEGREE):
        states.append(runge_kutta(lambda x: field(x, model.u), states[-1], duration / DEGREE))
    samples = ca.horzcat(*(limits(state, model.u) for state in states))
    bounds = bounds_over_piece([model.limits[j] for j in chosen], samples, recovering)
    outputs = [ca.densify(part) for part in (states[-1], bounds, samples)]
    return ca.Function("piece", [model.x, model.u, duration, recovering], outputs, {"cse": True})


def count_pieces(model: SymbolicModel, timing: Timing, probes: Array, commands: Array) -> int:
    """How finely a hold must be cut, tried on pairs of probes and commands.

    Raises ValueError if the machine moves too fast for the period.
    """
    piece = _piece(model, [j for j, limit in enumerate(model.limits) if limit.uses_state])
    x, u, duration, _ = piece.sx_in()
    end, _, coarse = piece(x, u, duration, 0)
    halfway, _, first = piece(x, u, duration / 2, 0)
    exact, _, second = piece(halfway, u, duration / 2, 0)
    nodes = np.linspace(0, 1, DEGREE + 1)
    weights = _bernstein(DEGREE, nodes[1:2] / 2) @ np.linalg.inv(_bernstein(DEGREE, nodes))
    between = ca.fabs(coarse @ ca.DM(weights.T) - first[:, 1]) - _allowance(coarse) / DEGREE
    hold = ca.SX.sym("hold")
    errors = ca.vertcat(  # those of the integration add up over the pieces
        ca.fabs(end - exact) / (1 + ca.fabs(exact)) / STATE_ACCURACY * hold / duration,
        ca.fabs(coarse[:, -1] - second[:, -1]) / VALUE_ACCURACY * hold / duration,
        between / VALUE_ACCURACY,
    )
    kernel = Kernel([x, u, duration, hold], [errors])

    def fewest(timing: Timing) -> int | None:
        for pieces in range(1, MAX_PIECES + 1):
            pairs, step = zip(probes, commands, strict=True), timing.hold / pieces
            if not any((kernel(*pair, step, timing.hold)[0] > 1).any() for pair in pairs):
                return pieces
        return None

    if (pieces := fewest(timing)) is None:
        raise too_fast(model, timing, lambda faster: fewest(faster) is not None)
    return pieces
