"""eq:QP3 by brute force: SciPy's integrator, finite differences, and a general optimiser."""

import numpy as np
from model_parts import numeric
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

STEP = 1e-5


def barriers(model, state):
    """Each constraint at each point of the backup flow, then the faces at its end."""
    backup = model.backups[0]
    control, faces = numeric(model, backup.controller), numeric(model, backup.faces)
    times = np.linspace(0, backup.horizon, backup.points)
    flow = solve_ivp(
        lambda t, x: model.derivative(x, control(x)),
        (0, backup.horizon),
        state,
        "DOP853",
        times,
        rtol=1e-11,
        atol=1e-12,
    ).y.T
    return np.concatenate([*(model.margins(x, control(x)) for x in flow), faces(flow[-1])])


def command(model, state, desired, start):
    """The answer, searched for from `start`; None where there is none."""
    values = barriers(model, state)
    steps = STEP * np.eye(len(state))
    gradients = np.array([barriers(model, state + s) - barriers(model, state - s) for s in steps])
    gains = np.full(len(values), model.gains.constraints)
    gains[-model.backups[0].faces.numel() :] = model.gains.backup_set

    def rows(u):
        rates = model.derivative(state, u) @ gradients / (2 * STEP)
        return np.concatenate((rates + gains * values, model.margins(state, u)))

    found = minimize(
        lambda u: np.sum((u - desired) ** 2) / np.sum(desired**2),
        start,
        method="SLSQP",
        constraints={"type": "ineq", "fun": rows},
        options={"ftol": 1e-13, "maxiter": 300},
    )
    return found.x if rows(found.x).min() > -1e-6 else None


def safe_states(safety, random, box, count, on_edge=False):
    """States of the safe set inside ±`box`, or just inside its edge."""
    states = []
    while len(states) < count:
        state = random.uniform(-1, 1, len(box)) * box
        if not safety.contains(state):
            continue
        outside = state + 5 * random.normal(size=len(box)) * box
        for _ in range(12 * on_edge):
            middle = (state + outside) / 2
            state, outside = (middle, outside) if safety.contains(middle) else (state, middle)
        states.append(state)
    return states
