"""The limits and backup sets of a model that is written as equations, narrowed by a tube."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.tube.survey import Survey
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model import Backup, SymbolicModel
from backup_cbf_ros.model.input_limits import EmptyLimits, InputLimits
from backup_cbf_ros.model.nominal import NoRoom, Tube, smooth_size, trail_of

# A margin covers this share of the samples: those nearest to its limit, where it matters.
NEAREST = 0.5
# A face of a backup set gives up at most this share of its depth, so that the set is never lost.
MOST_OF_A_FACE = 0.5


def tightened(survey: Survey, tube: Tube) -> SymbolicModel:
    """The exact model whose limits hold for everything within the tube. Raises NoRoom."""
    model = survey.model
    owners = [(j, each) for j in range(len(model.limits)) for each in _margins(survey, tube, j)]
    limits = [model.limits[j] for j, _ in owners]
    constraints = ca.vertcat(*(model.constraints[j] - margin for j, margin in owners))
    on_inputs = [j for j, limit in enumerate(limits) if not limit.uses_state]
    try:
        input_limits = InputLimits(model.u, constraints[on_inputs, :])
    except EmptyLimits as empty:
        raise NoRoom(limits[on_inputs[empty.rows[0]]].quantity) from None
    if not tube.varying.is_zero():  # the limits on the inputs are a box, and now tighter in places
        slopes = ca.fabs(ca.jacobian(constraints[on_inputs, :], model.u))
        constraints = ca.vertcat(constraints, constraints[on_inputs, :] - slopes @ tube.varying)
        limits += [replace(limits[j], uses_state=True) for j in on_inputs]
    return replace(
        model,
        limits=tuple(limits),
        constraints=constraints,
        input_limits=input_limits,
        backups=tuple(_backup(survey, tube, each) for each in model.backups),
        barriers={},
        uncertainty=None,
    )


def _margins(survey: Survey, tube: Tube, j: int) -> list[ca.SX]:
    """Limit `j` holds within the tube if it exceeds each of these."""
    model, machines = survey.model, survey.uncertainty.machines
    limit, x, u = model.limits[j], model.x, model.u
    widths, efforts, margins = tube.states, tube.efforts, [ca.SX(0)]
    if limit.uses_state and limit.uses_input:
        widths = widths + _skew(survey, tube)
        efforts = efforts + survey.at(tube.varying).max(axis=0).ravel()
        if limit.affine:  # its slope in the command is known at each state, and often small
            terms = ca.jacobian(model.constraints[j], u).T * (tube.efforts + tube.varying)
            margins, efforts = _sums_of_sizes(survey, terms), 0 * efforts
    values = [model.parameters[name] for name in machines.names]
    commands = survey.hard_commands if limit.uses_input else survey.commands
    points = np.hstack((survey.states, commands, np.tile(values, (len(commands), 1))))
    down = np.concatenate((widths, efforts, values - machines.low))
    up = np.concatenate((widths, efforts, machines.high - values))
    symbols = ca.vertcat(x, u, machines.unknown)
    share = 1.0 if limit.uses_input else NEAREST
    drop = _drop(symbols, machines.constraints[j], points, down, up, share)
    return [margin + drop for margin in margins]


def _sums_of_sizes(survey: Survey, terms: ca.SX) -> list[ca.SX]:
    """Smooth expressions, the greatest of which is at least the sum of |term| everywhere."""
    fixed = sum(ca.fabs(term) for term in terms.nonzeros() if term.is_constant())
    others = ca.vertcat(*(term for term in terms.nonzeros() if not term.is_constant()))
    if others.numel() <= 1:
        return [fixed + others, fixed - others] if others.numel() else [fixed]
    scales = np.abs(survey.at(others)).max(axis=0).ravel()
    return [fixed + ca.sum1(smooth_size(others, scales))]


def _skew(survey: Survey, tube: Tube) -> Array:
    """An effort state ramps, and a command steps. So the two meet states a little apart in time."""
    actuators, timing = survey.uncertainty.actuators, tube.timing
    if actuators.are_ideal:
        return np.zeros(len(tube.states))
    rates = np.abs(survey.at(survey.uncertainty.expected, survey.hard_commands)).max(axis=0).ravel()
    # Behind a lag the effort is a mean of earlier ones, and the state a mean of earlier states.
    slews = np.where(np.isfinite(actuators.slew), actuators.slew, 0.0)
    mixing = np.minimum(actuators.lag**2 * slews / survey.input_sizes, actuators.lag).max()
    skew: Array = rates * (timing.hold / 2 + np.ptp(trail_of(actuators, timing.period)) + mixing)
    return skew


def _backup(survey: Survey, tube: Tube, backup: Backup) -> Backup:
    x, states, margins = survey.model.x, survey.states, []
    for face in ca.vertsplit(backup.faces):
        depth = np.nanmax(Batched(x, face)(states))
        # A face that bounds positions is there for their limits, whatever velocity it holds too.
        widths, points = tube.states.copy(), states.copy()
        if survey.positions and ca.depends_on(face, x[survey.positions]):
            widths[survey.velocities] = points[:, survey.velocities] = 0.0
        drop = _drop(x, face, points, widths, widths, NEAREST)
        margins.append(min(drop, MOST_OF_A_FACE * max(depth, 0.0)))
    return replace(backup, faces=backup.faces - ca.DM(margins))


def _drop(
    symbols: ca.SX, value: ca.SX, points: Array, down: Array, up: Array, share: float
) -> float:
    """The most that `value` falls from a point to the corner of its box that lies downhill.

    Only that `share` of the points counts at which the value is nearest to zero.
    """
    values, slopes = Batched(symbols, value), Batched(symbols, ca.gradient(value, symbols))
    before = values(points)[:, 0]
    drops = before - values(points + np.where(slopes(points) > 0, -down, up))[:, 0]
    is_known = np.isfinite(drops)
    distances = np.abs(before[is_known])
    if not len(distances):
        return 0.0
    return float(drops[is_known][distances <= np.quantile(distances, share)].max(initial=0.0))
