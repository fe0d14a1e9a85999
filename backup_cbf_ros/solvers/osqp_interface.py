"""The calls that a tick makes on OSQP.

Its public `update` and `solve` cost three times as much as the work that they wrap. So the object
behind them is called directly, once it has been seen to give the public interface's answers.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np
import osqp
from scipy import sparse

from backup_cbf_ros.kernels.activity import warn_once
from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers.osqp_interrupts import solve_in_turn

# Beyond this ADMM converges too slowly to be worth it, and polishing takes over.
MAX_ITERATIONS = 25
# The residuals that OSQP must reach, relative to the worst violation at the target.
ACCURACY = 1e-13
# OSQP's stand-in for infinity.
UNBOUNDED = 1e30


class Calls(Protocol):
    """`info` and `solution` stay the same objects, and always show the last solve."""

    info: Any  # has status_val
    solution: Any  # has x and y, which later solves leave alone

    def update_data_mat(self, p: None, p_at: None, a: Array, a_at: None, /) -> object: ...
    def update_data_vec(self, q: None, lower: Array, upper: None, /) -> object: ...
    def warm_start(self, x: Array, y: Array, /) -> object: ...
    def solve(self) -> object: ...


class PublicCalls:
    """`Calls`, by the documented methods alone."""

    def __init__(self, problem: osqp.OSQP):
        self._problem = problem
        self.info, self.solution = SimpleNamespace(), SimpleNamespace()

    def update_data_mat(self, p: None, p_at: None, a: Array, a_at: None, /) -> None:
        self._problem.update(Ax=a)

    def update_data_vec(self, q: None, lower: Array, upper: None, /) -> None:
        self._problem.update(l=lower)

    def warm_start(self, x: Array, y: Array, /) -> None:
        self._problem.warm_start(x=x, y=y)

    def solve(self) -> None:
        result = self._problem.solve(raise_error=False)
        self.info.status_val = result.info.status_val
        self.solution.x, self.solution.y = result.x, result.y


def set_up(rows: int, inputs: int) -> osqp.OSQP:
    """min |z|² with `lower <= slopes @ z`. Every slope is stored, column by column."""
    problem = osqp.OSQP(algebra="builtin")
    problem.setup(
        P=sparse.csc_matrix(np.eye(inputs)),
        q=np.zeros(inputs),
        A=sparse.csc_matrix(np.ones((rows, inputs))),
        l=np.full(rows, -1.0),
        u=np.full(rows, UNBOUNDED),
        verbose=False,
        scaling=0,  # the rows arrive normalised
        rho=1.0,
        rho_is_vec=False,
        adaptive_rho=False,  # it would depend on the clock, and refactorise
        check_termination=1,  # a good warm start needs one iteration
        max_iter=MAX_ITERATIONS,
        eps_abs=ACCURACY,
        eps_rel=0.0,
    )
    if hasattr(problem.settings, "check_dualgap"):  # OSQP 1.0 has no such switch
        problem.update_settings(check_dualgap=False)
    return problem


def calls_for(problem: osqp.OSQP) -> Calls:
    """The fastest calls that work."""
    direct, public = set_up(2, 2), set_up(2, 2)
    expected = _rehearse(PublicCalls(public))
    try:
        if _rehearse(direct._solver) == expected:
            calls: Calls = problem._solver
            return calls
        reason = "it gives other answers"
    except Exception as error:  # what is private may change in any way
        reason = f"{type(error).__name__}: {error}".splitlines()[0]
    warn_once(
        f"The fast way into OSQP {osqp.__version__} does not work ({reason}), so its public "
        "interface is used, which is slower. To be rid of that, run: pip install 'osqp<1.2'"
    )
    return PublicCalls(problem)


def _rehearse(calls: Calls) -> list[tuple[int, bytes, bytes]]:
    """Two solves in which every call matters: one from its exact answer, and one from afar."""
    info, solution, outcomes = calls.info, calls.solution, []
    for slopes, lower, start in (
        ([1.0, 0.0, 0.0, 1.0], [1.0, 2.0], [1.0, 2.0]),
        ([0.6, 1.0, 0.8, 0.0], [3.0, 2.5], [-9.0, 5.0]),
    ):
        calls.update_data_mat(None, None, np.array(slopes), None)
        calls.update_data_vec(None, np.array(lower), None)
        calls.warm_start(np.array(start), -np.array(start))
        status = solve_in_turn(calls.solve, info)
        outcomes.append((int(status), solution.x, solution.y))
    return [(status, x.tobytes(), y.tobytes()) for status, x, y in outcomes]
