"""Choosing the form of the backup flow, its step, and how finely it is sampled."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import partial

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.flow import LINEARITY_SAMPLES, Flow, IntegratedFlow, LinearFlow
from backup_cbf_ros.barriers.margins import Timing, gap_margin
from backup_cbf_ros.barriers.probes import find_anchor, spread_over
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.samples import RATE, VALUE
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.kernel import Kernel

LOG = logging.getLogger("backup_cbf_ros")

# The error allowed in an integrated flow and in its sensitivity, relative to 1 + their size.
FLOW_ACCURACY = 1e-6
# More steps than this along one flow would take milliseconds in every tick.
MAX_STEPS = 20_000
# With held commands, flow points are added until a grid this much finer shows no dip
FINER = 4
# that the margins miss by more than this,
DIP_TOLERANCE = 1e-7
# and until no margin for a gap takes more than this share of its constraint's range.
GAP_SHARE = 0.02
# Bounds on that work, and on what it adds to a tick.
MAX_HALVINGS, MAX_GROWTH, MAX_EXTRA = 12, 4, 100


@dataclass(frozen=True)
class Resolution:
    flow: Flow
    times: Array  # of the flow points
    probes: Array  # states spread over the safe set


def resolve(projection: Projection, timing: Timing | None) -> Resolution:
    """Raises ValueError if the flow is too stiff to integrate."""
    flow, probes = _linear_flow(projection) or _integrated_flow(projection)
    times = projection.times if timing is None else _refined_times(projection, flow, probes)
    return Resolution(flow, times, probes)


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
    probes = _probes(projection, flow, anchor_of(projection))
    random = np.random.default_rng(0)
    first, second = probes[random.integers(len(probes), size=(2, LINEARITY_SAMPLES))]
    between = first + random.random((LINEARITY_SAMPLES, 1)) * (second - first)
    return None if detect(between) is None else (flow, probes)


def anchor_of(projection: Projection) -> Array:
    """A state in the backup set that meets every projected constraint, if one can be found."""
    both = ca.vertcat(projection.barriers, projection.backup.faces)
    kernel = Kernel([projection.model.x], [both])
    return find_anchor(projection.model, lambda state: float(kernel(state)[0].min()))


def _probes(projection: Projection, flow: Flow, anchor: Array) -> Array:
    state = ca.MX.sym("state", len(anchor))
    samples = projection.sample(state, flow, projection.times, None)
    kernel = Kernel([state], [ca.horzcat(samples.along, samples.faces)[VALUE, :]])
    return spread_over(projection.model, lambda x: float(kernel(x)[0].min()), anchor)


def _integrated_flow(projection: Projection) -> tuple[IntegratedFlow, Array]:
    """Shorten the step until halving it changes the flow from no probe by more than allowed."""
    model, backup = projection.model, projection.backup
    spacing = backup.horizon / (backup.points - 1)
    anchor = anchor_of(projection)
    slope = Kernel([model.x], [ca.jacobian(projection.field, model.x)])(anchor)[0]
    slope = np.nan_to_num(slope, posinf=0, neginf=0).reshape(len(anchor), -1)
    fastest = np.abs(np.linalg.eigvals(slope)).max()
    # The first try is well inside the method's stable range.
    steps = max(1, int(np.ceil(min(2 * fastest * spacing, MAX_STEPS + 1))))
    while steps * (backup.points - 1) <= MAX_STEPS:
        flow = IntegratedFlow(model.x, projection.field, spacing / steps)
        finer = replace(flow, max_step=flow.max_step / 2)
        probes = _probes(projection, finer, anchor)
        error = _difference(projection, flow, finer, probes) * 16 / 15
        if error <= FLOW_ACCURACY:
            return flow, probes
        steps = int(np.ceil(steps * min(1.05 * (error / FLOW_ACCURACY) ** 0.25, 4)))
    raise ValueError(
        f"{model.source}: the backup flow needs more than {MAX_STEPS} steps to reach an accuracy "
        f"of {FLOW_ACCURACY:g}. Shorten the horizon, leave very fast dynamics out of the model, or "
        "bound the states with constraints or a region."
    )


def _difference(projection: Projection, coarse: Flow, fine: Flow, probes: Array) -> float:
    times, state = projection.times, ca.MX.sym("state", probes.shape[1])
    start = projection.start(state)
    kernel = Kernel([state], [flow.sample(start, times) for flow in (coarse, fine)])
    worst = 0.0
    for probe in probes:
        rough, exact = (path.reshape(len(times), -1) for path in kernel(probe))
        if np.isfinite(exact).all():
            error = np.abs(rough - exact) / (1 + np.abs(exact).max(axis=0))
            worst = max(worst, float(np.nan_to_num(error, nan=np.inf).max()))
    return worst


def _refined_times(projection: Projection, flow: Flow, probes: Array) -> Array:
    """Halve each gap between flow points whose margin is too small to be safe, or wastes room."""
    times = projection.times
    most = MAX_GROWTH * len(times) + MAX_EXTRA
    for _ in range(MAX_HALVINGS):
        unsafe, wasteful = _judge_gaps(projection, flow, probes, times)
        split = unsafe | wasteful
        if not split.any() or len(times) + split.sum() > most:
            break
        times = np.sort(np.append(times, ((times[1:] + times[:-1]) / 2)[split]))
    if unsafe.any():
        LOG.warning(
            "%s: a constraint dips between flow points by more than the margins cover. "
            "Raise `points`.",
            projection.model.source,
        )
    return times


def _judge_gaps(
    projection: Projection, flow: Flow, probes: Array, times: Array
) -> tuple[np.ndarray, np.ndarray]:
    """For each gap: does it hide a dip that the margins miss, and is its margin too large?"""
    state, gaps = ca.MX.sym("state", probes.shape[1]), len(times) - 1
    finer = np.interp(np.arange(FINER * gaps + 1) / FINER, np.arange(gaps + 1), times)
    samples = projection.sample(state, flow, finer, None)
    rates = samples.by_point(RATE)[:, ::FINER]
    spacings = ca.DM(np.tile(np.diff(times), (rates.shape[0], 1)))
    outputs = [samples.by_point(VALUE), gap_margin(rates[:, :-1], rates[:, 1:], spacings)]
    kernel = Kernel([state], outputs)
    unsafe, widest, seen = np.zeros(gaps, dtype=bool), np.zeros((gaps, rates.shape[0])), []
    for probe in probes:
        values, margins = (output.reshape(-1, rates.shape[0]) for output in kernel(probe))
        if np.isfinite(values).all() and np.isfinite(margins).all():
            coarse = values[::FINER]
            bound = (np.minimum(coarse[:-1], coarse[1:]) - margins).min(axis=0)
            missed = values[:-1] < bound - DIP_TOLERANCE * (1 + np.abs(bound))
            unsafe |= missed.reshape(gaps, -1).any(axis=1)
            widest = np.maximum(widest, margins)
            seen += [values.min(axis=0), values.max(axis=0)]
    spread = np.ptp(seen, axis=0) if seen else 0.0
    return unsafe, np.asarray((widest > GAP_SHARE * spread + DIP_TOLERANCE).any(axis=1))
