"""From a model, a method and a solver to the law that `SafetyFilter` runs."""

from __future__ import annotations

from collections.abc import Callable

from backup_cbf_ros.barriers.parts import Parts
from backup_cbf_ros.kernels.activity import warn_once
from backup_cbf_ros.kernels.native import FAILURES, is_switched_off
from backup_cbf_ros.model import SymbolicModel
from backup_cbf_ros.model.timing import Timing
from backup_cbf_ros.solvers import SOLVERS, Solver, make_solver
from backup_cbf_ros.tick.decision import Law
from backup_cbf_ros.tick.law import ProjectionLaw
from backup_cbf_ros.tick.tube_law import TubeLaw

# Not a solver alone, but the whole tick in C, with a solver of its own.
COMPILED = "compiled"


def solver_maker(solver: str | Solver, inputs: int) -> Callable[[], Solver]:
    """Raises ValueError for an unknown name, and ImportError if the solver is not installed."""
    if isinstance(solver, Solver):
        return lambda: solver
    if solver not in (*SOLVERS, COMPILED):
        raise ValueError(f"unknown solver {solver!r}: choose {' or '.join((*SOLVERS, COMPILED))}")
    name = SOLVERS[0] if solver == COMPILED else solver
    make_solver(name, inputs)  # so that it fails before the compiler runs
    return lambda: make_solver(name, inputs)


def python_law(parts: Parts, new_solver: Callable[[], Solver]) -> Law:
    if parts.tube is not None:
        return TubeLaw(parts.tube.plan, parts.tube.kernels, parts.kernels, new_solver)
    limits = parts.model.input_limits.follower(parts.model.live.first)
    return ProjectionLaw(parts.kernels, limits, parts.delay, new_solver)


def compiled_law(
    model: SymbolicModel, timing: Timing, delay: float, new_solver: Callable[[], Solver]
) -> tuple[Parts, Law]:
    """Where the C cannot be compiled, the tick runs in Python, with a warning."""
    from backup_cbf_ros.compiled.law import CompiledLaw  # only this needs Jinja2

    parts = Parts.of(model, timing, delay, symbolic=True)
    try:
        if is_switched_off():
            raise OSError("BACKUP_CBF_NATIVE is 0")
        return parts, CompiledLaw(parts, python_law(parts, new_solver))
    except FAILURES as error:
        warn_once(
            f"Cannot compile the tick, so it runs in Python with {SOLVERS[0]}, which is slower: "
            f"{str(error) or 'out of memory'}."
        )
    parts = Parts.of(model, timing, delay)
    return parts, python_law(parts, new_solver)
