import numpy as np
import pytest
from scipy.optimize import minimize, nnls

from backup_cbf_ros.solvers import SOLVERS, Polyhedron, make_solver
from backup_cbf_ros.solvers.soft import least_violation

pytestmark = pytest.mark.parametrize("name", SOLVERS)


def fan(random, inputs, spread):
    """Rows that turn slowly, as those of neighbouring flow points do. Zero meets them all."""
    bundles = [
        random.normal(size=inputs) + spread * np.cumsum(random.normal(size=(30, inputs)), axis=0)
        for _ in range(3 * inputs)
    ]
    offsets = np.repeat(random.uniform(0.1, 1, 3 * inputs), 30)
    return Polyhedron.normalised(np.vstack(bundles), offsets)[0]


@pytest.mark.parametrize("inputs", [1, 2, 3, 7])
@pytest.mark.parametrize("spread", [0, 1e-4, 1e-2, 1])
def test_the_answer_meets_the_optimality_conditions(name, inputs, spread):
    random, solver = np.random.default_rng(inputs), make_solver(name, inputs)
    for _ in range(40):
        rows, target = fan(random, inputs, spread), 5 * random.normal(size=inputs)
        point = solver.nearest(target, rows).point
        slacks = rows.slopes @ point + rows.offsets
        assert slacks.min() >= -1e-9
        normals = np.vstack((rows.slopes[slacks < 1e-8], np.zeros(inputs)))
        assert nnls(normals.T, point - target)[1] < 1e-7


@pytest.mark.parametrize(
    ("slopes", "offsets"),
    [
        ([[1, 0], [-1, 0]], [-1, 1 - 1e-6]),
        ([[1, 0], [0, 1], [-1, -1]], [0, 0, -1]),
        ([[0, 0], [1, 0]], [-1, 0]),
        ([[1, 0], [0, 1]], [np.nan, -1]),
    ],
)
def test_rows_without_a_point_give_no_answer_and_leave_no_trace(name, slopes, offsets):
    solver = make_solver(name, 2)
    rows = Polyhedron.normalised(np.array(slopes, float), np.array(offsets, float))[0]
    assert solver.nearest(np.zeros(2), rows) is None
    corner = Polyhedron(np.eye(2), np.array([-1.0, -2.0]))
    assert solver.nearest(np.zeros(2), corner).point == pytest.approx([1, 2], abs=1e-10)


@pytest.mark.parametrize("size", [1e-5, 1, 1e5])
@pytest.mark.parametrize("boxed", [False, True])
def test_least_violation_matches_a_general_optimiser(name, boxed, size):
    random, solver = np.random.default_rng(0), make_solver(name, 3)
    box = Polyhedron(np.vstack((np.eye(3), -np.eye(3))), np.full(6, 0.2)) if boxed else None
    for _ in range(20):
        slopes, offsets = random.normal(size=(25, 3)), random.normal(size=25)

        def cost(u, slopes=slopes, offsets=offsets):
            return np.square(np.minimum(slopes @ u + offsets, 0)).sum()

        bounds = [(-0.2, 0.2)] * 3 if boxed else None
        expected = minimize(cost, np.zeros(3), method="SLSQP", bounds=bounds, tol=1e-14).x
        target = 3 * random.normal(size=3)
        found = least_violation(solver, target, size * slopes, size * offsets, box, 30)
        assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("size", [1e-14, 1, 1e8])
@pytest.mark.parametrize("spread", [1, 1e4])
def test_a_general_cost_meets_the_optimality_conditions(name, spread, size):
    random, solver = np.random.default_rng(0), make_solver(name, 4)
    for _ in range(40):
        rows, axes = fan(random, 4, 1e-2), np.linalg.qr(random.normal(size=(4, 4)))[0]
        stiffness = size * (1 + spread * random.random(4) ** 4)
        cost = (axes * stiffness) @ axes.T
        pull = cost @ random.normal(size=4) * 5
        point, active, multipliers = solver.minimise(stiffness, axes, pull, rows)
        slacks = rows.slacks(point)
        assert slacks.min() >= -1e-9
        assert slacks[list(active)] == pytest.approx(0, abs=1e-8)
        assert min(multipliers) > 0
        pushed = np.dot(multipliers, rows.slopes[list(active)])
        assert cost @ point - pull == pytest.approx(pushed, abs=1e-6 * spread * size)
