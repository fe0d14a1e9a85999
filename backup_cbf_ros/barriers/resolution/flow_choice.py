"""Choosing the form of the backup flow, and its step."""

from __future__ import annotations

import sys
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.flow import LINEARITY_SAMPLES, Flow, IntegratedFlow, LinearFlow
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution.probes import find_anchor, spread_over
from backup_cbf_ros.kernels.activity import activity
from backup_cbf_ros.kernels.kernel import Formula
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.rounding import round_down

# The error allowed in an integrated flow and in its sensitivity, relative to 1 + their size.
FLOW_ACCURACY = 1e-6
# More steps than this along one flow would take milliseconds in every tick.
MAX_STEPS = 20_000
# How many shorter horizons are tried for a flow that needs more, each for this share of the steps.
HORIZON_TRIALS, TRIAL_SHARE = 6, 0.5


class TooStiff(Exception):
    """The flow needs about `steps` steps, or more."""

    def __init__(self, steps: float):
        self.steps = steps


def choose_flow(projection: Projection) -> tuple[Flow, Array]:
    """The flow, and states spread over the safe set that it gives. Raises TooStiff."""
    return _linear_flow(projection) or _integrated_flow(projection)


def workable_horizon(projection: Projection, steps: float) -> float | None:
    """A horizon that was tried and found short enough, for a flow that needs `steps` steps."""
    backup = projection.backup
    for _ in range(HORIZON_TRIALS):
        backup = replace(
            backup, horizon=round_down(backup.horizon * TRIAL_SHARE * MAX_STEPS / steps)
        )
        if not backup.horizon > 0:
            break
        try:
            _integrated_flow(replace(projection, backup=backup))
        except TooStiff as stiff:
            steps = stiff.steps
        else:
            return backup.horizon
    return None


def _linear_flow(projection: Projection) -> tuple[LinearFlow, Array] | None:
    """The closed form, if it fits both around the origin and all over the set that it gives."""
    model = projection.model
    drift = ca.substitute(model.dynamics, model.u, ca.SX.zeros(model.u.shape))
    push = ca.fabs(ca.jacobian(model.dynamics, model.u)) @ ca.fabs(model.u)
    detect = partial(
        LinearFlow.detect, model.x, projection.field, ca.fabs(drift) + projection.along(push)
    )
    if (flow := detect()) is None:
        return None
    probes = _probes(projection, flow, anchors_of(projection))
    random = np.random.default_rng(0)
    first, second = probes[random.integers(len(probes), size=(2, LINEARITY_SAMPLES))]
    between = first + random.random((LINEARITY_SAMPLES, 1)) * (second - first)
    return None if detect(between) is None else (flow, probes)


def anchors_of(projection: Projection) -> list[Array]:
    """A state in the backup set that meets every projected constraint, if one can be found.

    With live parameters, there is one for each of their trial values.
    """
    model, both = projection.model, ca.vertcat(projection.barriers, projection.backup.faces)
    anchors = []
    for values in model.live.trials():
        levels = Formula([model.x], model.live.fixed(both, values))
        anchors.append(find_anchor(model, partial(_least, levels)))
        anchors[-1][model.hidden] = values
    return anchors


def _least(levels: Formula, state: Array) -> float:
    return float(levels(state).min())


def _probes(projection: Projection, flow: Flow, anchors: list[Array]) -> Array:
    model, state = projection.model, ca.MX.sym("state", len(anchors[0]))
    levels = Formula([state], projection.values(state, flow))
    level = partial(_least, levels)
    return np.vstack([spread_over(model, level, anchor, model.hidden) for anchor in anchors])


def _integrated_flow(projection: Projection) -> tuple[IntegratedFlow, Array]:
    """Shorten the step until halving it changes the flow from no probe by more than allowed."""
    model, backup = projection.model, projection.backup
    spacing = backup.horizon / (backup.points - 1)
    anchors, size = anchors_of(projection), len(model.states)
    slope = Formula([model.x], ca.jacobian(projection.field, model.x))
    slopes = [np.nan_to_num(slope(each), posinf=0, neginf=0).reshape(size, -1) for each in anchors]
    fastest = np.abs(np.linalg.eigvals(slopes)).max()
    # The first try is well inside the method's stable range.
    steps = max(1, int(np.ceil(min(2 * fastest * spacing, sys.maxsize))))
    while steps * (backup.points - 1) <= MAX_STEPS:
        flow = IntegratedFlow(model.x, projection.field, spacing / steps)
        finer = replace(flow, max_step=flow.max_step / 2)
        with activity(f"trying {steps * (backup.points - 1):,} steps along the backup flow"):
            probes = _probes(projection, finer, anchors)
            error = _difference(projection, flow, finer, probes) * 16 / 15
        if error <= FLOW_ACCURACY:
            return flow, probes
        steps = int(np.ceil(steps * min(1.05 * (error / FLOW_ACCURACY) ** 0.25, 4)))
    raise TooStiff(steps * (backup.points - 1))


def _difference(projection: Projection, coarse: Flow, fine: Flow, probes: Array) -> float:
    times, state = projection.times, ca.MX.sym("state", probes.shape[1])
    start = projection.start(state)
    paths = [Formula([state], flow.sample(start, times)) for flow in (coarse, fine)]
    worst = 0.0
    for probe in probes:
        rough, exact = (path(probe).reshape(len(times), -1) for path in paths)
        if np.isfinite(exact).all():
            error = np.abs(rough - exact) / (1 + np.abs(exact).max(axis=0))
            worst = max(worst, float(np.nan_to_num(error, nan=np.inf).max()))
    return worst
