"""The kernels that tie a machine to the nominal one."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.tube.observer import advance_kernel, observer_kernel
from backup_cbf_ros.barriers.tube.plan import Plan
from backup_cbf_ros.kernels.activity import loading
from backup_cbf_ros.kernels.kernel import Kernel, native
from backup_cbf_ros.model.nominal import trail_of

# Rounding must not count as straying. This is a share of a state's size.
LEAST_LEASH = 1e-9


@dataclass(frozen=True)
class TubeKernels:
    """An estimate is the state, and then the delivered efforts. `observer.py` has the first two.

    `steer` takes the `estimate` and the `nominal` state for the time at which a command will act;
    the command that was `sent` last, with its `correction`, `elapsed` seconds ago; what the
    observer has `learned`; and whether this `is_first` since a reset. It gives the `nominal` state,
    dragged along if the machine has left the tube; its `effort`, or zeros; the new `correction`;
    and `lower` and `upper` bounds on the command, which is the nominal one less the correction.

    `settle` takes a `state`, and gives for each backup the `nominal` state with its `commands`.
    """

    advance: Kernel
    observe: Kernel
    steer: Kernel
    settle: Kernel


def tube_kernels(plan: Plan, *, symbolic: bool = False) -> TubeKernels:
    """`symbolic` is as for `build_kernels`."""
    plain, join = plan.nominal.plain, plan.nominal.join
    commands = [backup.controller for backup in plain.every_backup]
    states = ca.horzcat(*(join(plain.x, each) for each in commands))
    settle = Kernel({"state": plain.x}, {"nominal": states, "commands": ca.horzcat(*commands)})
    with loading(plain.source, "building the estimator"):
        kernels = [advance_kernel(plan), observer_kernel(plan), _steer(plan)]
        advance, observe, steer = kernels if symbolic else native(*kernels)
    return TubeKernels(advance, observe, steer, settle)


def _steer(plan: Plan) -> Kernel:
    survey, steering, nominal = plan.survey, plan.steering, plan.nominal
    model, actuators, tube = survey.model, survey.uncertainty.actuators, steering.tube
    x, u, m = model.x, model.u, len(model.inputs)
    given = {name: ca.SX.sym(name, m) for name in ("sent", "correction", "learned")}
    given |= {name: ca.SX.sym(name) for name in ("elapsed", "is_first")}
    sent, last, learned, elapsed, is_first = given.values()
    delivered, before = ca.SX.sym("delivered", m), ca.SX.sym("nominal", nominal.model.x.numel())
    planned, effort = nominal.split(before)

    low, high = model.input_limits.edges
    if model.added is not None:
        low, high = (sign * model.added.bounds - model.added.effort for sign in (-1, 1))
    effort = ca.if_else(is_first, sent, _clip(effort, low, high))
    # The nominal state that matches the estimate, where the machine runs early or late on it.
    matching = x
    if nominal.reach is None:
        effort = ca.SX.zeros(m)
    else:
        trails, holding = trail_of(actuators, plan.timing.period), survey.holding
        lead = actuators.lag * (delivered - holding) - (actuators.lag - trails) * (effort - holding)
        coasting = survey.drift + survey.gain @ holding
        matching = x + (trails.min() + trails.max()) / 2 * coasting + survey.gain @ lead

    error = _leashed(plan, ca.if_else(is_first, ca.SX.zeros(x.shape), matching - planned))
    if model.hidden:  # a live parameter changes for both machines at once
        error[model.hidden] = 0
    guards = nominal.guards(before) if nominal.guards else (ca.SX(x.numel(), 1), ca.SX(m, 1))
    error[survey.driven] /= ca.fmax(ca.fabs(ca.dot(guards[0], error)), 1)
    planned = matching - error
    if survey.is_matched:
        rates = ca.Function("rates", [x, u], [survey.uncertainty.expected])
        wanted = rates(matching, sent) - rates(planned, sent) + steering.pace * error
        if q := survey.positions:
            v = survey.velocities
            wanted[v] += steering.pull * (error[v] + steering.pace * error[q])
        correction = survey.inverse @ wanted[survey.driven]
    else:
        control = ca.Function("control", [x], [model.backups[0].controller])
        correction = control(planned) - control(matching) + learned
    correction = ca.if_else(ca.fabs(correction) < np.inf, correction, 0)
    most = tube.efforts + ca.substitute(tube.varying, x, planned)
    correction = _clip(correction, -most, most)
    correction /= ca.fmax(ca.fabs(ca.dot(guards[1], correction)), 1)
    correction = _within_slew(correction, last, tube.slews, elapsed)
    # The limits on the inputs never yield, not even to the slew.
    lower, upper = (
        _clip(_within_slew(side, sent, actuators.slew, elapsed), low, high) for side in (low, high)
    )
    outputs = [nominal.join(planned, effort), effort, correction, lower, upper]
    names = ("nominal", "effort", "correction", "lower", "upper")
    given |= {"estimate": ca.vertcat(x, delivered), "nominal": before}
    return Kernel(given, dict(zip(names, ca.cse([ca.SX(e) for e in outputs]), strict=True)))


def _leashed(plan: Plan, error: ca.SX) -> ca.SX:
    """The part of the `error` that lies within the tube."""
    survey, steering = plan.survey, plan.steering
    leash = np.maximum(steering.leash, LEAST_LEASH * survey.state_sizes)
    if steering.shortening is not None:
        leash = leash - steering.shortening
    kept = _clip(error, -leash, leash)
    if steering.impulse_leash is not None:  # scaled as a whole, which keeps it within both bounds
        driven = error[survey.driven]
        shares = driven / leash[survey.driven], survey.inverse @ driven / steering.impulse_leash
        kept[survey.driven] = driven / ca.fmax(ca.mmax(ca.fabs(ca.vertcat(*shares))), 1)
    return kept


def _within_slew(values: ca.SX, last: ca.SX, slews: np.ndarray, elapsed: ca.SX) -> ca.SX:
    values = ca.SX(values)
    for k in np.flatnonzero(np.isfinite(slews)).tolist():
        values[k] = _clip(values[k], last[k] - slews[k] * elapsed, last[k] + slews[k] * elapsed)
    return values


def _clip(values: ca.SX, low: ca.SX | np.ndarray, high: ca.SX | np.ndarray) -> ca.SX:
    return ca.fmin(ca.fmax(values, low), high)
