"""The backup set: a small `unrest` V = |R e|², and room to come to rest before each limit.

Where the resting place can use up a limit h, the set has the face h ≥ c √V. Since √V decays, that
face is invariant once c is so large that c √V falls faster than h can.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from backup_cbf_ros.analysis.design.controller import Controller
from backup_cbf_ros.analysis.design.refusal import NoBackup
from backup_cbf_ros.analysis.design.shape import DECAY, shape, shortened
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.reading.inequalities import column
from backup_cbf_ros.model.rounding import round_up

# The sizes that are tried for the ellipsoid, from the least up, as shares of the linear one.
RADII = np.geomspace(1e-3, 1, 25)
# The true dynamics must keep this share of the linearised decay.
KEPT_DECAY = 0.5
# Samples miss the very worst state, so the size of the set and each c get these factors.
SHRINK, SPARE = 0.9, 1.2
# A backup plans with this share of a slew. The filter keeps most of the rest for its corrections.
SLEW_SHARE = 0.6
# Newton steps that carry a resting place to a face, and how near that must come, in widths.
STEPS, ARRIVED = 6, 1e-3
# The worst sample for c is improved in so many rounds, by steps that shrink from this size.
ROUNDS, FIRST_STEP = 8, 0.5


@dataclass(frozen=True, eq=False)
class BackupSet:
    rows: Array  # R
    leans: dict[int, float]  # c, for each limit that has a face

    def faces(self, controller: Controller) -> ca.SX:
        unrest = ca.sumsqr(ca.DM(self.rows) @ controller.problem.coordinates.values)
        sides = (controller.margins[j] - lean * ca.sqrt(unrest) for j, lean in self.leans.items())
        return column([1 - unrest, *sides])


def slew_margins(controller: Controller) -> ca.SX:
    """Not negative while the actuators can follow the controller."""
    model = controller.problem.model
    if model.uncertainty is None:
        return ca.SX(0, 1)
    rates, slews = (
        ca.jtimes(controller.command, model.x, controller.field),
        model.uncertainty.actuators.slew,
    )
    return column(1 - (rates[k] / (SLEW_SHARE * slew)) ** 2 for k, slew in enumerate(slews))


def backup_set(
    controller: Controller, samples: int, share: float = 1.0, thorough: bool = False
) -> BackupSet:
    """`share` shrinks the ellipsoid further. Raises NoBackup if not even a tiny one holds."""
    problem = controller.problem
    faced = np.flatnonzero(problem.has_face).tolist()
    if not problem.coordinates.held:  # nothing moves
        return BackupSet(np.zeros((0, 0)), dict.fromkeys(faced, 0.0))
    rows = shape(controller)
    directions = _unit(np.random.default_rng(0).normal(size=(samples, len(rows))))
    rows = shortened(rows / (share * SHRINK * _radius(controller, rows, directions)), controller)
    leans = {
        j: 0.0 if problem.is_touched[j] else _lean(controller, rows, j, directions, thorough)
        for j in faced
    }
    return BackupSet(rows, leans)


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _in_coordinates(controller: Controller, rows: Array, values: list[ca.SX]) -> Batched:
    """√V and the rate at which it falls, and then `values`, as functions of p and R e."""
    frame, x = controller.problem.coordinates, controller.problem.model.x
    size = ca.norm_2(ca.DM(rows) @ frame.values)
    every = column([size, -ca.jtimes(size, x, controller.field), *values])
    state = ca.substitute(frame.state, frame.error, ca.DM(np.linalg.inv(rows)) @ frame.error)
    return Batched(ca.vertcat(frame.place, frame.error), ca.substitute(every, x, state))


def _radius(controller: Controller, rows: Array, directions: Array) -> float:
    """The largest of `RADII` up to which the ellipsoid shrinks and keeps the faceless limits."""
    problem = controller.problem
    measure = _in_coordinates(controller, rows, [controller.margins, slew_margins(controller)])
    places, count = problem.some_places(len(directions)), len(problem.has_face)
    reached = 0.0
    for radius in RADII:
        found = measure(np.hstack((places, radius * directions)))
        found = found[~(found[:, 2 : 2 + count][:, problem.has_face] < 0).any(axis=1)]
        found[:, 1] -= KEPT_DECAY * DECAY * controller.slowest * radius
        if (fails := np.asarray(~(found[:, 1:] >= 0).all(axis=0))).any():
            break
        reached = radius
    if reached:
        return float(reached)
    if fails[1 : 1 + count].any():
        name = problem.model.limits[int(fails[1:].argmax())].name
        raise NoBackup(f"the limit {name} leaves no room: it breaks right next to rest.")
    if fails[0]:
        raise NoBackup(
            "the linearised dynamics do not describe the machine even right next to rest. Smooth "
            "any steep term, or give another resting state with --at."
        )
    raise NoBackup("a slew in `actuators` leaves no room: it is too slow even right next to rest.")


def _lean(controller: Controller, rows: Array, j: int, directions: Array, thorough: bool) -> float:
    """The least c for limit `j`: the most that its margin falls for each unit that √V does."""
    problem, x, margin = controller.problem, controller.problem.model.x, controller.margins[j]
    frame, random = problem.coordinates, np.random.default_rng(j)
    at_rest = ca.substitute(frame.state, frame.error, 0 * frame.error)
    moves = ca.substitute(ca.jacobian(at_rest, frame.place), frame.place, x[frame.free])
    fall, slope = -ca.jtimes(margin, x, controller.field), (ca.jacobian(margin, x) @ moves).T
    measure = _in_coordinates(controller, rows, [fall, margin, slope])
    free, widths = len(frame.free), np.ptp(problem.family.ranges, axis=0)

    def ratios(points: Array, lean: float) -> Array:
        """Moves `points` to the face, if most of them get there."""
        moved = points.copy()
        for _ in range(STEPS if thorough else 2):
            found = measure(moved)
            normals = found[:, 4:] * widths
            steps = (lean * found[:, 0] - found[:, 3]) / (normals**2).sum(axis=1)
            steps = np.clip(np.nan_to_num(steps[:, None] * normals), -1, 1)
            moved[:, :free] += steps * widths
        arrived = np.abs(steps).max(axis=1) < ARRIVED
        arrived &= (np.abs(moved[:, :free] - problem.family.ranges.mean(axis=0)) < widths).all(
            axis=1
        )
        points[arrived] = moved[arrived]
        size, decay, falls = measure(points)[:, :3].T
        counts = decay >= KEPT_DECAY * DECAY * controller.slowest * size / 2
        counts &= arrived | (arrived.mean() < 1 / 2)
        return np.where(counts, np.nan_to_num(falls / decay), 0.0)

    radii = random.uniform(RADII[0], 1, (len(directions), 1))
    points = np.hstack((problem.some_places(len(directions)), radii * directions))
    found = ratios(points, 0.0)
    lean = float(found.max())
    for step in FIRST_STEP * 0.7 ** np.arange(ROUNDS * thorough):
        best = np.repeat(points[found.argsort()[-16:]], 32, axis=0)
        errors = best[:, free:]
        sizes = np.linalg.norm(errors, axis=1, keepdims=True)
        errors += step * sizes * random.normal(size=errors.shape) / np.sqrt(errors.shape[1])
        errors /= np.maximum(np.linalg.norm(errors, axis=1, keepdims=True), 1)
        best[:, :free] += step * widths * random.normal(size=(len(best), free)) / 8
        best[:, :free] = np.clip(best[:, :free], *problem.family.ranges)
        points, found = best, ratios(best, lean)
        lean = max(lean, float(found.max()))
    return round_up(SPARE * max(lean, 0.0))
