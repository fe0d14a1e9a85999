"""The limits and backup sets of a model that is written as equations, narrowed by a tube."""

from __future__ import annotations

import itertools
from dataclasses import replace

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.tube.survey import Survey
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model import Backup, SymbolicModel
from backup_cbf_ros.model.input_limits import EmptyLimits
from backup_cbf_ros.model.live.input_limits import input_limits
from backup_cbf_ros.model.nominal import NoRoom, Tube, smooth_size, trail_of

# A margin covers this share of the samples: those nearest to its limit, where it matters.
NEAREST = 0.5
# A face of a backup set gives up at most this share of its depth, so that the set is never lost.
MOST_OF_A_FACE = 0.5
# A margin with up to so many varying terms gets a row for each choice of their signs.
EXACT_TERMS = 2


def tightened(survey: Survey, tube: Tube) -> SymbolicModel:
    """The exact model whose limits hold for everything within the tube. Raises NoRoom."""
    model = survey.model
    owners = [(j, each) for j in range(len(model.limits)) for each in _margins(survey, tube, j)]
    limits = [model.limits[j] for j, _ in owners]
    constraints = ca.vertcat(*(model.constraints[j] - margin for j, margin in owners))
    on_inputs = [j for j, limit in enumerate(limits) if not limit.uses_state]
    try:
        allowed = input_limits(model.u, constraints[on_inputs, :], model.live)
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
        input_limits=allowed,
        backups=tuple(
            _backup(survey, tube, each.backup, _anchors(model, found.probes))
            for each, found in survey.backups
        ),
        gains=replace(model.gains, constraints=min(model.gains.constraints, tube.top_gain)),
        barriers={},
        uncertainty=None,
    )


def _margins(survey: Survey, tube: Tube, j: int) -> list[ca.SX]:
    """Limit `j` holds within the tube if it exceeds each of these."""
    model, machines = survey.model, survey.uncertainty.machines
    limit, x, u = model.limits[j], model.x, model.u
    widths, efforts = tube.states if limit.uses_input else tube.at_limits, tube.efforts
    terms = ca.SX(0, 1)
    if limit.uses_state and limit.uses_input:
        # Its slopes, such as a speed and an effort, are seldom both large: they follow the state.
        widths, value = widths + _skew(survey, tube), model.constraints[j]
        terms = ca.gradient(value, ca.vertcat(x, u)) * ca.vertcat(widths, efforts + tube.varying)
        terms = _usable(terms, u, limit.affine)
        efforts = efforts + survey.at(tube.varying).max(axis=0).ravel()
    values = list(machines.own)
    commands = survey.hard_commands if limit.uses_input else survey.commands
    points = np.hstack((survey.states, commands, np.tile(values, (len(commands), 1))))
    down = np.concatenate((widths, efforts, values - machines.low))
    up = np.concatenate((widths, efforts, machines.high - values))
    covered = np.abs(survey.at(terms, commands)).sum(axis=(1, 2))
    drops = _drops(ca.vertcat(x, u, machines.unknown), machines.constraints[j], points, down, up)
    rest = (drops[:, 0] - covered) if limit.uses_input else _nearest(drops)
    rest = float(rest[np.isfinite(rest)].max(initial=0.0))
    return [margin + rest for margin in _sums_of_sizes(survey, terms)]


def _usable(terms: ca.SX, u: ca.SX, is_affine: bool) -> ca.SX:
    """Those that vary. A limit that is affine in the inputs must stay so."""
    varying = [term for term in terms.nonzeros() if not term.is_constant()]
    if is_affine and len(varying) > EXACT_TERMS:
        varying = [term for term in varying if not ca.depends_on(term, u)]
    return ca.vertcat(ca.SX(0, 1), *varying)


def _sums_of_sizes(survey: Survey, terms: ca.SX) -> list[ca.SX]:
    """Smooth expressions, the greatest of which is at least the sum of |term| everywhere."""
    if terms.numel() <= EXACT_TERMS:
        every = itertools.product((-1, 1), repeat=terms.numel())
        return [ca.SX(sum(sign * terms[k] for k, sign in enumerate(signs))) for signs in every]
    scales = np.abs(survey.at(terms, survey.hard_commands)).max(axis=0).ravel()
    return [ca.sum1(smooth_size(terms, scales))]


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


def _anchors(model: SymbolicModel, probes: Array) -> Array:
    """Each trial of the live parameters has as many probes, and its anchor comes first."""
    return probes[:: len(probes) // len(model.live.trials())]


def _backup(survey: Survey, tube: Tube, backup: Backup, anchors: Array) -> Backup:
    """`anchors` has a state inside its set for each trial of the live parameters."""
    x, hidden, margins = survey.model.x, survey.model.hidden, []
    for face in ca.vertsplit(backup.faces):
        widths, points, deep = tube.at_limits.copy(), survey.states.copy(), anchors[:, None]
        if survey.positions and ca.depends_on(face, x[survey.positions]):
            # A face that bounds positions is there for their limits, whatever velocity it holds.
            widths[survey.velocities] = points[:, survey.velocities] = 0.0
            deep = np.tile(points, (len(anchors), 1, 1))
            deep[:, :, hidden] = anchors[:, None, hidden]
        drop = _nearest(_drops(x, face, points, widths, widths)).max(initial=0.0)
        depth = min(np.nanmax(each, initial=0.0) for each in map(Batched(x, face), deep))
        margins.append(min(drop, MOST_OF_A_FACE * depth))
    return replace(backup, faces=backup.faces - ca.DM(margins))


def _drops(symbols: ca.SX, value: ca.SX, points: Array, down: Array, up: Array) -> Array:
    """For each point: how far `value` falls to the corner of its box that lies downhill, and how
    far it is from zero."""
    values, slopes = Batched(symbols, value), Batched(symbols, ca.gradient(value, symbols))
    before = values(points)
    after = values(points + np.where(slopes(points) > 0, -down, up))
    return np.hstack((before - after, np.abs(before)))


def _nearest(drops: Array) -> Array:
    """The falls of those points that are nearest to the limit."""
    falls, distances = drops[np.isfinite(drops).all(axis=1)].T
    nearest: Array = falls[distances <= np.quantile(distances, NEAREST)] if len(falls) else falls
    return nearest
