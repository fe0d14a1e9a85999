"""The backup controller: hold the machine where it is, and brake the errors by LQR."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.linalg import solve_continuous_are

from backup_cbf_ros.analysis.design.problem import Problem
from backup_cbf_ros.analysis.design.refusal import NoBackup
from backup_cbf_ros.analysis.design.terms import Term, call, combination, rounded
from backup_cbf_ros.analysis.findings import named
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.reading.inequalities import column
from backup_cbf_ros.model.rounding import round_down

# A gain that does less than this share of what the largest of its row does is left out.
NEGLIGIBLE = 1e-3
# A controller that saturates uses this share of each input's room.
SATURATION = 0.97
# Relative to the size of A and B, a pole or an input's effect below this is zero.
NOTHING = 1e-9


@dataclass(frozen=True)
class Settings:
    """LQR weighs each error and each input by one over its size squared, and then by these."""

    emphasis: tuple[float, ...]  # the logarithm of a factor on each error
    saturates: bool = False

    def changed(self, errors: list[int], by: float) -> Settings:
        emphasis = (value + by * (k in errors) for k, value in enumerate(self.emphasis))
        return Settings(tuple(emphasis), self.saturates)


class Controller:
    """u = holding − K e. If it saturates, u = holding − room · tanh(K e / room).

    Raises LinAlgError or ValueError where no such gains are found.
    """

    def __init__(self, problem: Problem, settings: Settings):
        self.problem, self.settings = problem, settings
        frame, model = problem.coordinates, problem.model
        self._rooms = np.ones(len(model.inputs))
        self._saturates = np.isfinite(problem.headroom) & settings.saturates
        for k in np.flatnonzero(self._saturates):
            self._rooms[k] = round_down(SATURATION * problem.headroom[k])
        if not (self._rooms > 0).all():
            raise ValueError("no room to saturate in")
        gains = _lqr(problem, np.exp(settings.emphasis)) / self._rooms[:, None]
        self._written = np.array([rounded(gain) for gain in gains.flat]).reshape(gains.shape)
        self.gains = self._written * self._rooms[:, None]
        self.closed = frame.A - frame.B @ self.gains
        poles = np.linalg.eigvals(self.closed)
        self.slowest, self.fastest = -poles.real.max(initial=-np.inf), np.abs(poles).max(initial=0)
        if not self.slowest > 0:
            raise ValueError("rounding has made the loop unstable")
        # How fast the feedback itself acts, which a held or late command must keep up with.
        self.pace = float(np.abs(np.linalg.eigvals(self.gains @ frame.B)).max())
        self.command = column(term.value for term in self.commands(frame.errors))
        self.field = ca.substitute(model.dynamics, model.u, self.command)
        margins = ca.substitute(model.constraints, model.u, self.command)
        self.margins = margins - problem.reserve

    def commands(self, errors: list[Term]) -> list[Term]:
        """Each input's expression, with the errors written as given."""
        found = []
        for k, holding in enumerate(self.problem.family.commands):
            if self._saturates[k]:
                sign = -1 if self._written[k].max() > 0 else 1
                push = call("tanh", combination(-sign * self._written[k], errors))
                found.append(combination((1, sign * self._rooms[k]), (holding, push)))
            else:
                found.append(combination((1, *-self._written[k]), (holding, *errors)))
        return found


def _scaled(problem: Problem) -> tuple[Array, Array]:
    frame, sizes = problem.coordinates, problem.error_sizes
    return frame.A * sizes / sizes[:, None], frame.B * problem.input_sizes / sizes[:, None]


def _lqr(problem: Problem, factors: Array) -> Array:
    drift, gain = _scaled(problem)
    if not len(drift):
        return gain.T
    gains = gain.T @ solve_continuous_are(drift, gain, np.diag(factors**2), np.eye(gain.shape[1]))
    effects = np.abs(gains) / np.minimum(factors, 1)
    gains[effects < NEGLIGIBLE * effects.max(axis=1, keepdims=True)] = 0.0
    gains[effects < NOTHING * effects.max()] = 0.0
    return np.asarray(gains * problem.input_sizes[:, None] / problem.error_sizes)


def require_stabilisable(problem: Problem) -> None:
    """Raises NoBackup for a motion that neither dies out nor feels an input (Hautus's test)."""
    drift, gain = _scaled(problem)
    small = NOTHING * np.abs(np.hstack((drift, gain))).max(initial=0.0)
    for pole in np.linalg.eigvals(drift):
        left, sizes, _ = np.linalg.svd(np.hstack((drift - pole * np.eye(len(drift)), gain)))
        if pole.real < -small or sizes[-1] > small:
            continue
        model, shares = problem.model, np.abs(left[:, -1])
        held = np.array(problem.coordinates.held)[shares > shares.max() / 4]
        fate = f"grows at {pole.real:.3g} per second" if pole.real > small else "does not die out"
        state = named(model, problem.family.anchor[: len(model.states)])
        names = ", ".join(model.states[k] for k in held)
        raise NoBackup(
            f"the machine is not stabilisable at {state}: to first order, no input acts on a "
            f"motion of {names}, which {fate}. Look for a missing input or damping term in "
            "`dynamics`, or give another resting state with --at."
        )
