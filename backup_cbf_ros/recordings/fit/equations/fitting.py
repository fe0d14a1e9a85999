"""Fitting a model of equations: the parameters that its dynamics use."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from backup_cbf_ros.analysis.progress import Progress
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model import SymbolicModel
from backup_cbf_ros.model.errors import quote
from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.model.robot.advice import listed
from backup_cbf_ros.recordings.fit.equations.dynamics import Equations
from backup_cbf_ros.recordings.fit.equations.problem import LEAST, Problem
from backup_cbf_ros.recordings.fit.identified import (
    SIGMAS,
    Figure,
    Identified,
    Key,
    rounded,
)
from backup_cbf_ros.recordings.fit.response import Timed
from backup_cbf_ros.recordings.fit.timeline import Response, Timeline, Windows
from backup_cbf_ros.recordings.fit.weighing import ROUNDS, weights_of

# No derivative is trusted to better than this share of its rms.
FLOOR = 2e-4
# A parameter is untold if the data leaves this share of its spread.
UNTOLD = 0.2
# Two parameters stand in for each other if their errors are correlated by this much.
TOGETHER = 0.7
# The doubt is worked out at so many states and commands, and covers this share of them.
SAMPLES, COVERED = 1000, 0.95


def fit_equations(
    model: SymbolicModel,
    timeline: Timeline,
    windows: Windows,
    kept: Collection[str],
    progress: Progress,
) -> Identified:
    """`windows` are those to fit. The parameters that are `kept` stay as they are."""
    equations, bounds = Equations(model, kept), model.uncertainty
    lags = bounds.actuators.lag if bounds else np.zeros(len(model.inputs))
    timed, shifts = Timed(Response(0.0, lags), np.inf, False), np.zeros(len(equations.names))
    efforts = timeline.efforts(timed.response)
    _require_defined(model, timeline, equations.rates(timeline.states, efforts, equations.stated))
    driven = [k for k in range(len(model.states)) if k not in timeline.pairs]
    problem = Problem(equations, timeline, windows, driven, efforts)
    for turn in range(ROUNDS + 1):
        weights = weights_of(problem.misses(efforts, shifts), FLOOR * problem.sizes)
        if turn:
            timed = problem.timed(efforts, shifts, weights, lags)
            efforts = timeline.efforts(timed.response)
        shifts = problem.best(efforts, shifts, weights)
        progress(turn / ROUNDS)

    slopes = problem.slopes(efforts, shifts, weights)
    shares = np.asarray(np.linalg.inv(slopes.T @ slopes), float)
    covariance = shares * np.outer(problem.spreads, problem.spreads)
    values = np.array([rounded(each, 5) for each in problem.values(shifts)])
    is_driven = np.isin(np.arange(len(model.states)), driven)
    misses = is_driven * (equations.rates(timeline.states, efforts, values) - timeline.rates)
    slopes = np.nan_to_num(equations.slopes(*_samples(model, timeline, efforts), values))
    doubts = SIGMAS * np.sqrt(np.maximum((slopes @ covariance * slopes).sum(axis=2), 0))
    rows = zip(
        equations.names, equations.stated, values, np.sqrt(covariance.diagonal()), strict=True
    )
    return Identified(
        changes=_changes(
            model, dict(zip(equations.names, values.tolist(), strict=True)), timed, lags
        ),
        figures=[
            Figure(name, before, after, SIGMAS * doubt) for name, before, after, doubt in rows
        ],
        timed=timed,
        before=equations.stepper(equations.stated),
        after=equations.stepper(values),
        misses=misses,
        allowed=0 * misses,
        pull=np.diag(1.0 * is_driven),
        open_ends=is_driven * np.quantile(doubts, COVERED, axis=0),
        untold=_untold(model, equations, values, shares, slopes * problem.spreads),
        notes=[
            f"The constraints use {listed(equations.in_limits)} too, so they have changed. "
            "To prevent that, use --keep."
        ]
        * bool(equations.in_limits),
    )


def _require_defined(model: SymbolicModel, timeline: Timeline, rates: Array) -> None:
    if len(undefined := np.argwhere(~np.isfinite(rates))):
        step, state = undefined[0].tolist()
        raise ValueError(
            f"the derivative of {model.states[state]} is undefined at {timeline.place(step)}. "
            "Check that the recording is of this machine, and in the model's units."
        )


def _samples(model: SymbolicModel, timeline: Timeline, efforts: Array) -> tuple[Array, Array]:
    """States and commands within their limits. Where there is none, as far as in the recording."""
    motion, limits, seen = Motion(model), model.input_limits, np.hstack((timeline.states, efforts))
    low, high = np.r_[motion.lower, limits.lower], np.r_[motion.upper, limits.upper]
    low = np.where(np.isfinite(low), low, np.minimum(seen.min(axis=0), high))
    high = np.where(np.isfinite(high), high, np.maximum(seen.max(axis=0), low))
    points = np.random.default_rng(0).uniform(low, high, (SAMPLES, len(low)))
    return points[:, : len(model.states)], points[:, len(model.states) :]


def _changes(
    model: SymbolicModel, values: dict[str, float], timed: Timed, lags: Array
) -> dict[Key, object]:
    changes: dict[Key, object] = {("parameters", name): value for name, value in values.items()}
    for name, lag, stated in zip(model.inputs, timed.response.lags.tolist(), lags, strict=True):
        if lag != stated:
            changes["actuators", name, "lag"] = round(lag, 4)
    if model.uncertainty is not None:  # a stated range says how far the machine may change
        machines = model.uncertainty.machines
        for name, low, high in zip(machines.names, machines.low, machines.high, strict=True):
            if not low <= values.get(name, low) <= high:
                ends = [min(float(low), values[name]), max(float(high), values[name])]
                changes["uncertainty", "parameters", name] = ends
    return changes


def _untold(
    model: SymbolicModel, equations: Equations, values: Array, shares: Array, slopes: Array
) -> list[str]:
    """`shares` is the covariance of the shifts, and `slopes` are the derivatives' in them."""
    left, found, named = np.sqrt(shares.diagonal()), [], set[int]()
    together = np.abs(shares / np.outer(left, left)) > TOGETHER
    for k in np.flatnonzero(left > UNTOLD).tolist():
        if k in named:
            continue
        named |= (group := {j for j in np.flatnonzero(together[k]).tolist() if left[j] > UNTOLD})
        names = listed([equations.names[j] for j in sorted(group)])
        effects = np.abs(slopes[:, :, k]).mean(axis=0)
        states = listed(np.compress(effects > 0, model.states).tolist() or model.states)
        if len(group) > 1:
            found.append(
                f"{names}, apart from each other. Vary {states} and the commands more "
                "independently, or measure one and name it in --keep."
            )
        else:
            found.append(f"{names}. Drive {states} harder, and over more of the range.")
    stuck = (np.abs(values) < 2 * LEAST * np.abs(equations.stated)).tolist()
    for name in np.compress(stuck, equations.names).tolist():
        found.append(
            f"The sign of {quote(name)}, which ran to 0. If it may have the other, start it there."
        )
    return found
