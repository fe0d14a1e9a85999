"""A general convex quadratic program, as a nearest-point problem in stretched coordinates."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers.base import Polyhedron, Solution, Solver


def minimise(
    solver: Solver, stiffness: Array, axes: Array, pull: Array, rows: Polyhedron
) -> Solution | None:
    """Minimise ½ uᵀWu − pullᵀu over `rows`, where W has these eigenvalues and eigenvectors."""
    # u = stretch @ v, scaled so that no row is farther away in u than it is in v.
    least = stiffness.min()
    stretch = axes * np.sqrt(least / stiffness)
    stretched, norms = Polyhedron.normalised(rows.slopes.dot(stretch), rows.offsets)
    solution = solver.nearest(pull.dot(stretch) / least, stretched)
    if solution is None:
        return None
    pairs = zip(solution.active, solution.multipliers, strict=True)
    multipliers = [value * least / norms[row] for row, value in pairs]
    return Solution(stretch.dot(solution.point), solution.active, multipliers)
