"""A model whose actuators are slow: each effort becomes a state, and its rate the input."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution.narrowness import held_speeds
from backup_cbf_ros.barriers.row import MAX_DECAY
from backup_cbf_ros.barriers.tube.survey import Survey
from backup_cbf_ros.model import Backup, SymbolicModel
from backup_cbf_ros.model.input_limits import InputLimits
from backup_cbf_ros.model.nominal import Nominal, Tube, reach_of, slew_limits, top_rates

# A backup brings each effort round to its controller's at a rate of at most this many 1/s, at most
# this many radians per reach, and so that this share of the input's size takes the whole slew.
FASTEST, TURN_PER_REACH, FULL_SLEW = 20.0, 0.5, 1.0
# It uses at most this share of the slew,
USED = 0.95
# and its set has the efforts this near to the controller's, as a share of the input's size.
SETTLED = 0.02
# Its horizon is longer by this many time constants.
SETTLING = 4.0
# Its first flow points are this many time constants apart, and later gaps widen by this factor.
FIRST_GAP, WIDENING = 0.25, 1.15


def as_nominal(survey: Survey, tube: Tube, plain: SymbolicModel) -> Nominal:
    """`plain` has the limits that the tube leaves."""
    x, effort, actuators = plain.x, plain.u, survey.uncertainty.actuators
    if actuators.are_ideal:
        join = ca.Function("join", [x, effort], [x])
        return Nominal(plain, plain, join, ca.Function("split", [x], [x, 0 * x[0]]), None)
    inputs, sizes, has_slew = plain.inputs, survey.input_sizes, np.isfinite(actuators.slew)
    state, rate = ca.vertcat(x, effort), ca.SX.sym("rate", len(inputs))
    reach = reach_of(actuators, tube.timing.period)
    most = top_rates(actuators, tube, sizes)
    pace = np.minimum(np.minimum(most / (FULL_SLEW * sizes), TURN_PER_REACH / reach), FASTEST)
    limits = [
        replace(each, uses_state=True, uses_input=False, affine=True) for each in plain.limits
    ]
    margins = [plain.constraints]
    if (reach > tube.timing.period).any():  # a command then runs ahead of the effort
        for j, limit in enumerate(plain.limits):
            if not limit.uses_state:
                limits.append(replace(limit, uses_state=True))
                margins.append(ca.substitute(plain.constraints[j], effort, effort + reach * rate))
    on_rates, rate_margins = slew_limits(inputs, rate, most)

    def settling(backup: Backup) -> Backup:
        error = backup.controller - effort
        wanted = ca.jtimes(backup.controller, x, plain.dynamics) + pace * error
        for k in np.flatnonzero(has_slew).tolist():  # otherwise the command's limits bound it
            wanted[k] = USED * most[k] * ca.tanh(wanted[k] / (USED * most[k]))
        texts = [f"{name} has settled" for name in inputs] * 2
        horizon = backup.horizon + SETTLING / pace.min()
        return replace(
            backup,
            controller=wanted,
            faces=ca.vertcat(backup.faces, SETTLED * sizes - error, SETTLED * sizes + error),
            face_texts=(*backup.face_texts, *texts),
            horizon=horizon,
            opening=_opening(
                pace.max(), (2 * sizes / most).max(), horizon / (backup.points - 1), horizon
            ),
        )

    # Where a command may step, the rows must let most of that step through.
    steps = MAX_DECAY / tube.timing.hold if not has_slew.all() else 2 * pace.max()
    projections = [Projection(plain, backup, plain.constraints) for backup in plain.backups]
    start = plain.scenario.start
    model = replace(
        plain,
        states=(*plain.states, *inputs),
        limits=(*limits, *on_rates),
        input_limits=InputLimits(rate, ca.vertcat(*rate_margins)),
        gains=replace(
            plain.gains, constraints=min(max(plain.gains.constraints, steps), tube.top_gain)
        ),
        region={**plain.region, **_efforts_region(survey)},
        scenario=replace(plain.scenario, start=start and (*start, *survey.commands[0].tolist())),
        x=state,
        u=rate,
        dynamics=ca.vertcat(plain.dynamics, rate),
        constraints=ca.vertcat(*margins, *rate_margins),
        # An effort moves fast only between the close points that open a flow.
        speeds=np.append(held_speeds(projections), 0 * most),
        saturated=len(on_rates),
        backups=tuple(map(settling, plain.backups)),
    )
    join, split = (
        ca.Function("join", [x, effort], [state]),
        ca.Function("split", [state], [x, effort]),
    )
    return Nominal(model, plain, join, split, reach)


def _opening(pace: float, ramp: float, spacing: float, horizon: float) -> tuple[float, ...]:
    """Flow points that are close while an effort may `ramp`, and then open out to the `spacing`."""
    times, gap = [0.0], FIRST_GAP / pace
    while gap < spacing and times[-1] + 2 * gap < horizon:
        times.append(times[-1] + gap)
        gap *= WIDENING if times[-1] > ramp else 1.0
    return tuple(times)


def _efforts_region(survey: Survey) -> dict[str, tuple[float, float]]:
    """Centred on the command of a state that is well inside the safe set."""
    ranges = zip(survey.commands[0].tolist(), survey.input_sizes.tolist(), strict=True)
    spans = [(middle - size, middle + size) for middle, size in ranges]
    return dict(zip(survey.model.inputs, spans, strict=True))
