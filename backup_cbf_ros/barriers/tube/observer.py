"""The kernels that estimate the state and the disturbance, and compare them with the bounds."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.tube.plan import Plan
from backup_cbf_ros.barriers.tube.survey import NUMERICAL
from backup_cbf_ros.kernels.kernel import Kernel

# The observed noise, and a machine's recent bounds, are forgotten over this many seconds.
MEMORY = 1.0
# The bounds are evaluated at an estimate, so a machine may seem to pass them by this factor.
LEEWAY = 1.25
# An error below this share of a state's size, plus this share of its leash, is not worth a report.
NEGLIGIBLE = 1e-5, 0.01
# A step of the prediction covers at most this share of the machine's fastest time constant.
STEP_SHARE = 0.5
MAX_STEPS = 64


def advance_kernel(plan: Plan) -> Kernel:
    """From an estimate `state`, under a `command`, to `next_state` a `duration` later."""
    model, uncertainty = plan.survey.model, plan.survey.uncertainty
    x, u, lags = model.x, model.u, uncertainty.actuators.lag
    expected = uncertainty.expected
    if uncertainty.friction.nnz():  # a robot's, whose channels are its inputs
        expected = ca.substitute(expected, u, u + uncertainty.friction)
    field = ca.Function("field", [x, u], [ca.densify(expected)])
    start, command = ca.MX.sym("start", x.numel() + u.numel()), ca.MX.sym("command", u.numel())
    state, effort, step = start[: x.numel()], start[x.numel() :], ca.MX.sym("step")
    # The effort is known in closed form. Simpson's weights are corrected to give its exact mean.
    turns = step / ca.DM(np.maximum(lags, np.finfo(float).eps))
    gap, last = (effort - command) * ca.DM(1.0 * (lags > 0)), ca.exp(-turns)
    middle = (6 * -ca.expm1(-turns) / turns - 1 - last) / 4
    k1 = field(state, command + gap)
    k2 = field(state + step / 2 * k1, command + gap * middle)
    k3 = field(state + step / 2 * k2, command + gap * middle)
    k4 = field(state + step * k3, command + gap * last)
    end = ca.vertcat(state + step / 6 * (k1 + 2 * (k2 + k3) + k4), command + gap * last)
    fastest = np.abs(np.linalg.eigvals(plan.survey.slopes)).max()
    steps = min(max(math.ceil(plan.timing.hold * fastest / STEP_SHARE), 1), MAX_STEPS)
    moved = ca.Function("step", [start, command, step], [end]).fold(steps)
    given = {"state": start, "command": command, "duration": step}
    return Kernel(given, {"next_state": moved(start, command, step / steps)})


def observer_kernel(plan: Plan) -> Kernel:
    """From the estimate that was `predicted` over the time `elapsed`, and the `measured` state.

    It gives the new `estimate`. The rest compares the machine with its bounds, and `tick/excess.py`
    reads it. The kernel takes the `previous` estimate's efforts, and what it last gave of these:

    - `surplus`: per channel and sign, the largest impulse up to now that the bounds do not explain,
      and the `duration` of that. Noise explains it up to `doubt`.
    - `scatter`: per state, how far measurements have lately missed by more than is allowed.
    - `residue`: per state, how far the measurement is from the estimate.
    - `recent`: per state, the largest bound on its disturbance of late.
    - `bound`: per channel, that of this tick.
    - `learned`: per input, the disturbance to cancel, in a model that learns one.

    Each measurement `misses` by that much now, and `is_beyond` says whether any bound is passed.
    """
    survey, steering, late = plan.survey, plan.steering, plan.timing.lateness
    model, uncertainty = survey.model, survey.uncertainty
    x, u, noise, count = model.x, model.u, uncertainty.noise, len(uncertainty.channels)
    given = {"predicted": ca.vertcat(x, u), "elapsed": ca.SX.sym("elapsed")}
    given |= {
        name: ca.SX.sym(name, x.numel()) for name in ("measured", "scatter", "residue", "recent")
    }
    given |= {name: ca.SX.sym(name, count, 2) for name in ("surplus", "duration")}
    given |= {name: ca.SX.sym(name, u.numel()) for name in ("previous", "learned")}
    given["bound"] = ca.SX.sym("bound", count)
    measured, elapsed = given["measured"], given["elapsed"]
    estimate, fading = _estimate(plan, measured, elapsed), ca.exp(-elapsed / MEMORY)

    # Impulses are summed from the measurements, or from an estimate that is better than they are.
    is_direct = np.ones(x.numel())
    is_direct[survey.velocities] = ~steering.estimation.from_position
    residue = is_direct * (measured - estimate)
    found = uncertainty.pull @ (estimate - x + residue - given["residue"])

    pull, push = ca.fabs(uncertainty.pull), ca.fabs(uncertainty.push)
    into_channels = ca.SX.eye(count) if model.inverse else ca.fabs(survey.gain[:count, :])
    errors = ca.horzcat(*uncertainty.errors.values(), uncertainty.friction_doubt)
    if model.inverse:  # a robot's errors go with the acceleration that it has, not the model's
        errors = ca.substitute(errors, u, u + uncertainty.friction + found / elapsed)
    bound = ca.sum2(ca.fabs(errors)) + into_channels @ ca.DM(NUMERICAL * survey.input_sizes)
    # The prediction starts from an estimate, and a late command or a late sample is no model error.
    slopes = np.abs(survey.at(uncertainty.pull) @ survey.slopes).max(axis=0)
    bound += ca.sparsify(ca.DM(slopes)) @ (steering.errors + elapsed * push @ bound)
    # It may have been larger at the start of the tick, as when an error passes through zero.
    impulse = LEEWAY * elapsed * ca.fmax(bound, given["bound"]) + late * into_channels @ ca.fabs(
        u - given["previous"]
    )
    negligible = NEGLIGIBLE[0] * survey.state_sizes + NEGLIGIBLE[1] * steering.leash
    blur = late * ca.fabs(uncertainty.expected) + negligible
    # An estimate trails its disturbance by as much as that may have been of late.
    recent = ca.fmax(fading * given["recent"], push @ bound)
    wrong = LEEWAY * (steering.estimation.noise + steering.estimation.trail * recent) + blur

    allowed = noise + ca.fmin(wrong, 2 * noise + blur) + push @ impulse
    if survey.positions:
        allowed[survey.positions] += elapsed * (wrong + push @ impulse)[survey.velocities]
    misses = ca.fmax(ca.fabs(measured - x) - allowed, 0)
    scatter = ca.fmax(fading * given["scatter"], misses)

    surplus = ca.fmax(given["surplus"] + ca.horzcat(found - impulse, -found - impulse), 0)
    doubt = 2 * pull @ (is_direct * (LEEWAY * noise + blur) + (1 - is_direct) * wrong + scatter)
    outputs = {
        "estimate": ca.vertcat(estimate, u),
        "surplus": surplus,
        "duration": (surplus > 0) * (given["duration"] + elapsed),
        "doubt": doubt,
        "scatter": scatter,
        "residue": residue,
        "recent": recent,
        "bound": bound,
        "learned": _learned(plan, given["learned"], estimate - x, elapsed),
        "misses": misses,
        "is_beyond": ca.fmax(ca.mmax(surplus - ca.repmat(doubt, 1, 2)), ca.mmax(misses)) > 0,
    }
    return Kernel(given, dict(zip(outputs, ca.cse(list(outputs.values())), strict=True)))


def _learned(plan: Plan, before: ca.SX, surprise: ca.SX, elapsed: ca.SX) -> ca.SX:
    if (learning := plan.steering.learning) is None:
        return ca.SX.zeros(before.shape)
    share = -ca.expm1(-learning.pace * elapsed)
    learned = before + share * (learning.fit @ surprise / elapsed - before)
    return ca.fmin(ca.fmax(learned, -learning.most), learning.most)


def _estimate(plan: Plan, measured: ca.SX, elapsed: ca.SX) -> ca.SX:
    survey, estimation, x = plan.survey, plan.steering.estimation, plan.survey.model.x
    miss, kept = measured - x, ca.exp(-estimation.bandwidth * elapsed)
    estimate, noise = x + (1 - kept) * miss, survey.uncertainty.noise
    pairs = zip(survey.positions, survey.velocities, estimation.from_position, strict=True)
    for k, j, is_tracked in pairs:
        estimate[k] = measured[k]
        if is_tracked:
            estimate[k] = x[k] + (1 - kept**2) * miss[k]
            estimate[j] = x[j] + (1 - kept) ** 2 / elapsed * miss[k]
    return ca.fmin(ca.fmax(estimate, measured - noise), measured + noise)
