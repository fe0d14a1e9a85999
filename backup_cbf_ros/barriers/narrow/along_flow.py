"""The barriers of narrow limits: the lowest that each gets along the backup flow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.frame import Frame
from backup_cbf_ros.barriers.narrow.lowest import Lowest, Minimum, Path
from backup_cbf_ros.barriers.narrow.scales import FAR
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.row import held_gain
from backup_cbf_ros.barriers.samples import RATE, SLOPE, VALUE, FlowSamples
from backup_cbf_ros.kernels.graph import with_magnitudes
from backup_cbf_ros.kernels.intervals import enclose
from backup_cbf_ros.model.timing import Timing

# The rounds of halvings in the search for a limit's lowest point. Most searches need two or three.
ROUNDS = (22, 12, 16, 32, 64, 128)
# The same for its next lowest, which only steers,
RIVAL_ROUNDS = (22, 16)
# and how many gaps that is from the lowest at least.
APART = 3
# A limit that is farther below zero than this is broken, and not at rest on its edge.
BROKEN = 1e-7


@dataclass(frozen=True)
class Narrow:
    """What could change and change back between two flow points, by index."""

    limits: tuple[int, ...] = ()
    commands: tuple[int, ...] = ()  # of the backup controller


def with_bounds(
    samples: FlowSamples,
    flow: ca.MX,
    narrow: Narrow,
    projection: Projection,
    frame: Frame,
    timing: Timing,
) -> FlowSamples:
    """`samples`, with two more barriers for each narrow limit. `flow` is as `Flow.sample` gives it.

    At the flow points such a limit keeps only its value. Its derivatives there depend on where the
    points happen to fall, so margins or rows that were made from them would flicker.
    """
    model, times = projection.model, samples.points.times
    count, width = len(times), flow.shape[1] // len(times)
    positions = flow[:, ::width]
    directions = flow[:, [k for k in range(flow.shape[1]) if k % width]]
    if frame.push.numel():
        directions = ca.horzcat(
            *(each @ frame.push for each in ca.horzsplit(directions, width - 1))
        )
    field = ca.Function("field", [model.x], [ca.densify(projection.field)])
    path = Path(times, positions, field.map(count)(positions), directions)
    spread = np.minimum(model.input_limits.upper - model.input_limits.lower, FAR)
    spread = ca.fabs(frame.points(ca.MX(ca.DM(spread))))
    columns = []
    for j in narrow.limits:
        lowest = Lowest(model.x, projection.barriers[j], path)
        steering = _steering(projection, j, narrow, timing)
        least = lowest.search(ROUNDS)
        rival = lowest.search(RIVAL_ROUNDS, _no_rival(lowest.by_gap, least))
        height = ca.fmax(rival.barrier[VALUE], least.bound)
        columns += [
            steering(least.bound, least.barrier, least.place, spread, 1),
            steering(height, rival.barrier, rival.place, spread, rival.is_found),
        ]
    limits = projection.constraints.numel()
    is_wide = ca.DM([j not in narrow.limits for j in range(limits)])
    is_broken = samples.along[VALUE, :limits].T < -BROKEN  # then they pull it back
    is_kept = ca.repmat(ca.logic_or(is_wide, is_broken), 1, count)
    derivatives = samples.along[RATE:, :]
    derivatives = ca.if_else(ca.repmat(ca.vec(is_kept).T, derivatives.shape[0]), derivatives, 0)
    jolts = frame.points(_jolts(projection, narrow, path, timing))
    names = tuple(model.limits[j].name for j in narrow.limits for _ in range(2))
    return replace(
        samples,
        along=ca.vertcat(samples.along[VALUE, :], derivatives),
        faces=ca.horzcat(samples.faces, *columns),
        face_names=samples.face_names + names,
        swings=ca.if_else(is_kept, samples.swings, 0),
        command_rates=samples.command_rates + jolts,
    )


def smooth_command_rate(projection: Projection, narrow: Narrow) -> ca.SX:
    """dk_b/dt, with zeros for the narrow commands."""
    controller = ca.SX(projection.backup.controller)
    for k in narrow.commands:
        controller[k] = 0
    return ca.jtimes(controller, projection.model.x, projection.field)


def _no_rival(bounds: ca.MX, least: Minimum) -> ca.MX:
    """1 for each gap that is close to the `least`, or is neither in nor beside another valley."""
    padded = ca.vertcat(np.inf, bounds, np.inf)
    is_valley = ca.vertcat(0, ca.logic_and(bounds < padded[:-2], bounds <= padded[2:]), 0)
    is_close = ca.fabs(ca.DM(range(bounds.numel())) - least.gap) < APART
    return ca.logic_or(is_close, is_valley[:-2] + is_valley[1:-1] + is_valley[2:] == 0)


def _steering(projection: Projection, j: int, narrow: Narrow, timing: Timing) -> ca.Function:
    """(value, barrier, place, the inputs' spread, if it counts) ↦ the barrier for the rows.

    A steep flank would have its row brake for a dip that never reaches zero. So the derivatives are
    dropped where no command can break the limit within the time that a row looks ahead.
    """
    model, inputs = projection.model, len(projection.model.inputs)
    value, barrier = ca.SX.sym("value"), ca.SX.sym("barrier", 2 + inputs)
    moves, spread = ca.SX.sym("moves", model.x.numel(), 1 + inputs), ca.SX.sym("spread", inputs)
    counts, ahead = ca.SX.sym("counts"), 1 / held_gain(model.gains.constraints, timing)
    reach = ahead * ca.fabs(moves) @ ca.vertcat(1, spread)
    limit = with_magnitudes(model.x, projection.barriers[j])
    is_at_risk = enclose(model.x, limit, model.x - reach, model.x + reach).low <= 0
    by_command = projection.under_total(ca.jacobian(projection.constraints[j], model.u))
    swing = ca.fabs(by_command @ smooth_command_rate(projection, narrow)) * timing.hold
    derivatives = ca.if_else(counts * is_at_risk, ca.vertcat(barrier[RATE], barrier[SLOPE]), 0)
    column = ca.vertcat(value - ca.if_else(counts, swing, 0), derivatives)
    given = [value, barrier, ca.horzcat(model.x, moves), spread, counts]
    return ca.Function("steering", given, [ca.densify(column)], {"cse": True})


def _jolts(projection: Projection, narrow: Narrow, path: Path, timing: Timing) -> ca.MX:
    """In place of dk_b/dt of each narrow command: the most that it can average over a hold."""
    x, count = projection.model.x, len(path.times)
    jolts = ca.MX.zeros(len(projection.model.inputs), count)
    for k in narrow.commands:
        command = projection.backup.controller[k]
        below, above = (Lowest(x, sign * command, path).by_gap for sign in (1, -1))
        jolts[k, :-1] = -(below + above).T / ca.DM(np.minimum(np.diff(path.times), timing.hold)).T
    return jolts
