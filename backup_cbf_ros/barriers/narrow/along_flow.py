"""The barriers of narrow limits: the lowest that each gets along the backup flow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.frame import Frame
from backup_cbf_ros.barriers.narrow.lowest import Lowest, Minimum, Path
from backup_cbf_ros.barriers.narrow.scales import FAR
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.samples import RATE, SLOPE, VALUE, FlowSamples
from backup_cbf_ros.kernels.graph import with_magnitudes
from backup_cbf_ros.kernels.intervals import enclose
from backup_cbf_ros.model.timing import Timing

# Halvings in the search for a limit's lowest point. Each gains up to a factor of two in its place.
STEPS = 64
# The same for its next lowest, which only steers,
RIVAL_STEPS = 32
# and how many gaps that is from the lowest at least.
APART = 3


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
        least = lowest.search(STEPS)
        rival = lowest.search(RIVAL_STEPS, _no_rival(lowest.by_gap, least))
        height = ca.fmax(rival.barrier[VALUE], least.bound)
        columns += [
            steering(least.bound, least.barrier, least.place, spread, 1),
            steering(height, rival.barrier, rival.place, spread, rival.is_found),
        ]
    is_kept = np.ones((len(model.limits), count), dtype=bool)
    is_kept[list(narrow.limits)] = False
    mask = np.tile(is_kept.ravel(order="F"), (samples.along.shape[0], 1))
    mask[VALUE] = True
    names = tuple(model.limits[j].name for j in narrow.limits for _ in range(2))
    return replace(
        samples,
        along=ca.if_else(ca.DM(mask), samples.along, 0),
        faces=ca.horzcat(samples.faces, *columns),
        face_names=samples.face_names + names,
        swings=ca.if_else(ca.DM(is_kept), samples.swings, 0),
        command_rates=samples.command_rates
        + frame.points(_jolts(projection, narrow, path, timing)),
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
    counts, ahead = ca.SX.sym("counts"), max(1 / model.gains.backup_set, 2 * timing.hold)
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
    """In place of dk_b/dt of each narrow command: the most that it can be on average over a hold."""
    x, count = projection.model.x, len(path.times)
    jolts = ca.MX.zeros(len(projection.model.inputs), count)
    for k in narrow.commands:
        command = projection.backup.controller[k]
        below, above = (Lowest(x, sign * command, path).by_gap for sign in (1, -1))
        jolts[k, :-1] = -(below + above).T / ca.DM(np.minimum(np.diff(path.times), timing.hold)).T
    return jolts
