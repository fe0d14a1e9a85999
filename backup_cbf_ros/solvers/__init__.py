"""Quadratic programs behind one small interface. Nothing here knows of barriers."""

from backup_cbf_ros.solvers.base import Polyhedron, Solution, Solver

SOLVERS = ("osqp", "daqp")

__all__ = ["SOLVERS", "Polyhedron", "Solution", "Solver", "make_solver"]


def make_solver(name: str, inputs: int) -> Solver:
    """Raises ValueError for an unknown name, and ImportError if the solver is not installed."""
    if name == "osqp":
        from backup_cbf_ros.solvers.osqp_solver import OsqpSolver

        return OsqpSolver(inputs)
    if name == "daqp":
        from backup_cbf_ros.solvers.daqp_solver import DaqpSolver

        return DaqpSolver(inputs)
    raise ValueError(f"unknown solver {name!r}: choose {' or '.join(SOLVERS)}")
