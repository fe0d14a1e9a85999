"""Fitting a robot: its efforts are linear in its masses and frictions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from backup_cbf_ros.analysis.progress import Progress, part
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model import SymbolicModel
from backup_cbf_ros.model.robot.backup import sample_poses
from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.robot.mechanism import Mechanism
from backup_cbf_ros.recordings.fit.identified import Identified
from backup_cbf_ros.recordings.fit.response import Timed, fit_response
from backup_cbf_ros.recordings.fit.robot.doubts import Doubts
from backup_cbf_ros.recordings.fit.robot.masses import Masses
from backup_cbf_ros.recordings.fit.robot.possible import most_likely
from backup_cbf_ros.recordings.fit.robot.stepping import stepper
from backup_cbf_ros.recordings.fit.robot.written import as_written, changes
from backup_cbf_ros.recordings.fit.timeline import SMOOTHING, Response, Timeline, Windows
from backup_cbf_ros.recordings.fit.weighing import ROUNDS, weights_of

# No joint's effort is trusted to better than this share of its limit.
FLOOR = 2e-4
# A joint may be sticking below this share of its velocity limit, plus so many times the rms noise
# of its velocity.
CRAWL, NOISES = 1e-3, 3.0
# A joint that may be sticking for this share of the time shows nothing of its friction.
STUCK = 0.9
# The terms of so many windows are worked out at once.
CHUNK = 100
# Any robot may carry a tool of this many kilograms that its file lacks.
TOOL = 1.0
# A weight below this share of the effort limits says nothing of which robot it is.
NO_WEIGHT = 0.01
SILENT = (
    "No motion shows every number of a link. The inertials are those nearest to the file's that "
    "move as the robot does, so a single one of them may be far from the truth."
)


@dataclass(frozen=True, eq=False)
class _Rows:
    """By window and joint. `terms` are those of `Masses`."""

    windows: Windows
    terms: Array
    sticking: Array  # the share of the window

    def misses(self, efforts: Array, shifts: Array) -> Array:
        return np.asarray(self.terms @ np.r_[1, shifts] - self.windows.mean(efforts))

    def normal(self, efforts: Array, weights: Array) -> tuple[Array, Array, Array]:
        """The weighted slopes, and the curvature and the pull of the cost."""
        slopes = (self.terms[:, :, 1:] * weights[:, :, None]).reshape(weights.size, -1)
        wanted = ((self.windows.mean(efforts) - self.terms[:, :, 0]) * weights).ravel()
        return slopes, slopes.T @ slopes + np.eye(slopes.shape[1]), wanted @ slopes


def fit_robot(
    model: SymbolicModel, timeline: Timeline, windows: Windows, noise: Array, progress: Progress
) -> Identified:
    """`windows` are those to fit, and `noise` is the rms of each state's."""
    mechanism, n, bounds = model.mechanism, len(model.inputs), model.uncertainty
    assert mechanism is not None
    friction, lags = (bounds.friction_size, bounds.actuators.lag) if bounds else np.zeros((2, n))
    adds_gravity = model.added is not None
    masses = Masses(mechanism, friction, adds_gravity)
    top, most = np.array([(joint.velocity, joint.effort) for joint in mechanism.joints]).T
    crawl = CRAWL * top + NOISES * 2 * noise[:n] / SMOOTHING
    ways = np.clip(timeline.states[:, n:] / crawl, -1, 1)
    terms = _terms(masses, timeline, windows, ways, part(progress, 0, 2))
    rows = _Rows(windows, terms, windows.share(np.abs(ways) < 1))

    timed, shifts = Timed(Response(0.0, lags), np.inf, False), np.zeros(masses.count)
    for turn in range(ROUNDS + 1):
        # Until a fit has seen a joint slide, it may stick with any friction.
        is_unseen = (rows.sticking.mean(axis=0) > STUCK) | (not turn)
        rubbing = masses.figures(shifts).joints["friction"] + is_unseen * masses.spreads("friction")
        misses = rows.misses(timeline.efforts(timed.response), shifts)
        weights = weights_of(misses, FLOOR * most, rubbing * rows.sticking)
        if turn:
            timed = fit_response(_projected(rows, timeline, weights), lags)
        _, curvature, pull = rows.normal(timeline.efforts(timed.response), weights)
        shifts = most_likely(masses.unknowns, curvature, pull)
        part(progress, 1, 2)(turn / ROUNDS)

    figures = as_written(masses, masses.figures(shifts))
    fitted, rubbing = masses.dynamics(figures), figures.joints["friction"]
    doubts = Doubts(
        model, masses, fitted, figures, shifts, np.asarray(np.linalg.inv(curvature), float)
    )
    q, v = np.split(timeline.states, 2, axis=1)
    needed = fitted.efforts(q, v, timeline.rates[:, n:]) + rubbing * ways
    lacking = masses.lacking(q, shifts)
    needed += lacking - fitted.efforts(q) if adds_gravity else 0
    inertia = np.abs(fitted.masses(q[windows.middles])).mean(axis=0)
    return Identified(
        changes=changes(mechanism, figures, timed.response.lags, lags) | doubts.changes,
        figures=doubts.figures(friction),
        timed=timed,
        before=stepper(mechanism.dynamics, friction, adds_gravity),
        after=stepper(fitted, rubbing, adds_gravity),
        misses=needed - timeline.efforts(timed.response),
        allowed=rubbing * (np.abs(ways) < 1) * (1 + np.abs(ways)),
        pull=np.hstack((0 * inertia, inertia)),
        open_ends=doubts.open_ends,
        untold=doubts.untold(),
        notes=[SILENT],
        lacking=lacking,
        heavier=_heavier(mechanism, fitted),
    )


def _terms(
    masses: Masses, timeline: Timeline, windows: Windows, ways: Array, progress: Progress
) -> Array:
    n = ways.shape[1]
    found = np.empty((len(windows), n, 1 + masses.count))
    for first in range(0, len(windows), CHUNK):
        weights = windows.weights[first : first + CHUNK]
        steps = np.unique(weights.indices)
        terms = masses.terms(timeline.states[steps], timeline.rates[steps, n:], ways[steps])
        means = weights[:, steps] @ terms.reshape(len(steps), -1)
        found[first : first + CHUNK] = means.reshape(-1, *terms.shape[1:])
        progress(first / len(windows))
    return found


def _projected(rows: _Rows, timeline: Timeline, weights: Array) -> Callable[[Response], Array]:
    """The misses of a response, with the shifts that suit it best."""
    slopes, curvature, _ = rows.normal(np.zeros((len(timeline.times), weights.shape[1])), weights)
    factor = cho_factor(curvature)

    def misses(response: Response) -> Array:
        efforts = rows.windows.mean(timeline.efforts(response))
        wanted = ((efforts - rows.terms[:, :, 0]) * weights).ravel()
        shifts = cho_solve(factor, wanted @ slopes)
        return np.r_[slopes @ shifts - wanted, shifts]

    return misses


def _heavier(mechanism: Mechanism, fitted: Dynamics) -> tuple[float, float]:
    stated, poses = mechanism.dynamics, sample_poses(mechanism.joints)
    before, after = (float(np.linalg.norm(each.efforts(poses))) for each in (stated, fitted))
    tips = (stated.carrying(link.mount, TOOL) for link in mechanism.links)
    tool = max(float(np.linalg.norm(each.efforts(poses) - stated.efforts(poses))) for each in tips)
    if before < NO_WEIGHT * np.linalg.norm([joint.effort for joint in mechanism.joints]) * np.sqrt(
        len(poses)
    ):
        return 1.0, 0.0
    return after / before, tool / before
