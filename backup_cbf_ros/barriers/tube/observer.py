"""The kernels that estimate the state and the disturbance, and compare them with the bounds."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.tube.plan import Plan
from backup_cbf_ros.barriers.tube.survey import NUMERICAL
from backup_cbf_ros.kernels.kernel import Kernel

# The disturbance is averaged over each of these times, in seconds. The first sees past more noise.
WINDOWS = (0.25, 0.04)
# The bounds are evaluated at an estimate, so a machine may seem to pass them by this factor.
LEEWAY = 1.25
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

    It gives the new `estimate`, and two matrices with a row per channel and a column per window,
    which it also takes: the mean `disturbance`, and the most that the bounds allow, `explained`.
    The estimate's own error may add `doubt` to that. It also takes the `previous` efforts.

    A measurement `misses` its prediction by at most the `allowed` amounts. `is_beyond` says
    whether any bound is passed.
    """
    survey, steering = plan.survey, plan.steering
    model, uncertainty, estimation = survey.model, survey.uncertainty, steering.estimation
    x, u, noise, count = model.x, model.u, uncertainty.noise, len(uncertainty.channels)
    measured, elapsed = ca.SX.sym("measured", x.numel()), ca.SX.sym("elapsed")
    previous = ca.SX.sym("previous", u.numel())
    means, explained = (ca.SX.sym(name, count, len(WINDOWS)) for name in ("means", "explained"))

    miss, kept = measured - x, ca.exp(-estimation.bandwidth * elapsed)
    estimate = x + (1 - kept) * miss
    for k, j, is_tracked in zip(
        survey.positions, survey.velocities, estimation.from_position, strict=True
    ):
        estimate[k] = measured[k]
        if is_tracked:
            estimate[k] = x[k] + (1 - kept**2) * miss[k]
            estimate[j] = x[j] + (1 - kept) ** 2 / elapsed * miss[k]
    estimate = ca.fmin(ca.fmax(estimate, measured - noise), measured + noise)

    pull, push, gain = ca.fabs(uncertainty.pull), ca.fabs(uncertainty.push), ca.fabs(survey.gain)
    into_channels = ca.SX.eye(count) if model.inverse else gain
    errors = ca.horzcat(*uncertainty.errors.values(), uncertainty.friction_doubt)
    bound = ca.sum2(ca.fabs(errors)) + into_channels @ ca.DM(NUMERICAL * survey.input_sizes)
    # The prediction starts from an estimate, and a late command or a late sample is no model error.
    slopes = np.abs(survey.at(uncertainty.pull) @ survey.slopes).max(axis=0)
    bound += ca.sparsify(ca.DM(slopes)) @ (steering.errors + elapsed * push @ bound)
    late = plan.timing.lateness
    impulse = LEEWAY * elapsed * bound + late * into_channels @ ca.fabs(u - previous)
    blur = late * ca.fabs(uncertainty.expected) + np.finfo(np.float32).eps * survey.state_sizes
    weights = ca.horzcat(*(-ca.expm1(-elapsed / window) / elapsed for window in WINDOWS))
    fading = ca.repmat(1 - weights * elapsed, count, 1)
    new_means = fading * means + uncertainty.pull @ (estimate - x) @ weights
    new_explained = fading * explained + impulse @ weights
    doubt = 2 * pull @ (LEEWAY * steering.errors + blur) @ weights

    # An estimate that trails its disturbance trails as far as that has been large of late.
    noisy = ca.DM(noise + np.minimum(LEEWAY * steering.errors, 2 * noise))
    moved = push @ impulse + blur + LEEWAY * estimation.trail * (push @ new_explained[:, -1])
    if survey.positions:
        moved[survey.positions] += elapsed * (moved + steering.errors)[survey.velocities]
    allowed = noisy + moved
    beyond = ca.vertcat(ca.vec(ca.fabs(new_means) - new_explained - doubt), ca.fabs(miss) - allowed)
    given = {"predicted": ca.vertcat(x, u), "measured": measured, "elapsed": elapsed}
    given |= {"previous": previous, "disturbance": means, "explained": explained}
    outputs = {"estimate": ca.vertcat(estimate, u), "disturbance": new_means}
    outputs |= {"explained": new_explained, "doubt": doubt, "misses": ca.fabs(miss)}
    outputs |= {"allowed": allowed, "is_beyond": ca.mmax(beyond) > 0}
    return Kernel(given, dict(zip(outputs, ca.cse(list(outputs.values())), strict=True)))
