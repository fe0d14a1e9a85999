"""A fit from top to bottom."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.analysis.progress import Progress, part
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model import SymbolicModel
from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.model.robot.advice import listed
from backup_cbf_ros.model.rounding import round_up
from backup_cbf_ros.recordings.fit import refusals
from backup_cbf_ros.recordings.fit.disturbance import Disturbance, disturbance_of
from backup_cbf_ros.recordings.fit.equations.fitting import fit_equations
from backup_cbf_ros.recordings.fit.identified import Figure, Identified, Key
from backup_cbf_ros.recordings.fit.noise import Noise, noise_of, typical_noise
from backup_cbf_ros.recordings.fit.prediction import Trial
from backup_cbf_ros.recordings.fit.response import Timed
from backup_cbf_ros.recordings.fit.robot.fitting import fit_robot
from backup_cbf_ros.recordings.fit.timeline import Timeline, is_long_enough
from backup_cbf_ros.recordings.fit.width import against_noise, against_vibration
from backup_cbf_ros.recordings.stretch import Stretch

# A velocity that is worked out from positions has about their noise over this many seconds. A
# robot's always is, since its driver may have smoothed it.
SLOPE_TIME = 0.005
# More windows than this add little to a fit. All of them count for the bounds.
MOST_WINDOWS = 6000
# A recording that stays within this share of a state's range says little of the rest.
EXPLORED = 0.3
# Noise below this share of a state's rms is rounding.
ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Fit:
    changes: Mapping[Key, object]  # to the model file
    figures: list[Figure]
    timed: Timed
    width: float  # of the windows, in seconds
    before: Array  # the rms error of each state in a prediction, on data that was not fitted
    after: Array
    noise: Noise
    disturbance: Disturbance
    untold: list[str]
    notes: list[str]


def fit(
    model: SymbolicModel,
    stretches: Sequence[Stretch],
    *,
    kept: Collection[str] = (),
    progress: Progress | None = None,
) -> Fit:
    """Raises RecordingError for a recording that is too short, at rest, or of another machine."""
    brief = [each.duration for each in stretches if not is_long_enough(each)]
    notes = [
        f"Stretches too short to fit were left out: {len(brief)}, of {sum(brief):.2g} s in all."
    ] * bool(brief)
    stretches = [each for each in stretches if is_long_enough(each)]
    refusals.require_length(stretches)
    motion, noise = Motion(model), typical_noise(stretches)
    pairs = {k: j for k, j in motion.velocity_of.items() if j not in motion.velocity_of}
    derived = {k for k, j in pairs.items() if model.mechanism or noise[k] < SLOPE_TIME * noise[j]}
    timeline = Timeline(stretches, pairs, derived)
    moves = refusals.moving(model, timeline, noise)
    refusals.require_velocities(model, timeline, moves, noise)
    refusals.require_commands(model, timeline)

    is_driven = ~np.isin(np.arange(len(noise)), list(pairs))

    def fitted(width: float, progress: Progress) -> Identified:
        windows = timeline.windows(width)
        windows = windows.only(windows.share(timeline.is_held_out) == 0).at_most(MOST_WINDOWS)
        if model.mechanism is None:
            # The filter is told the true value of a live parameter, so there is none to find.
            live = model.changing.general.live.names if model.changing else ()
            return fit_equations(model, timeline, windows, (*kept, *live), progress)
        return fit_robot(model, timeline, windows, noise, progress)

    shortest = against_noise(timeline, noise, moves & is_driven)
    found = fitted(shortest, part(progress, 0, 3))
    width = against_vibration(timeline, found, shortest)
    if width > shortest:
        found = fitted(width, part(progress, 1, 3))

    trial, efforts = Trial.held_out(timeline), timeline.efforts(found.timed.response, between=True)
    before, after = (trial.errors(each, efforts) for each in (found.before, found.after))
    coasting = trial.coasting()
    judged = moves & is_driven & (coasting > refusals.NOISES * noise)
    at_best = trial.errors(found.after, efforts - found.lacking) if np.any(found.lacking) else after
    refusals.require_plausible(found)
    refusals.require_explained(model, at_best, coasting, judged)
    part(progress, 2, 3)(0.3)

    states, steps = timeline.states, timeline.steps
    with np.errstate(all="ignore"):
        rates = np.nan_to_num((found.after(states, efforts, steps) - states) / steps[:, None])
    measured = noise_of(timeline, rates, found.allowed.max(axis=1) == 0, width * (width > shortest))
    is_inside = np.abs(np.clip(states, motion.lower, motion.upper) - states).max(axis=1) == 0
    missed = disturbance_of(found, timeline, shortest, width, noise, is_inside)
    part(progress, 2, 3)(1.0)
    sizes = measured.bounds * (measured.bounds > ROUNDING * states.std(axis=0))
    changes = {**found.changes, **_bounds(model, sizes, missed.bounds)}
    untold = [*found.untold, *_untold_timing(found), *_unexplored(model, motion, states)]
    return Fit(
        changes,
        found.figures,
        found.timed,
        width,
        before,
        after,
        measured,
        missed,
        untold,
        [*notes, *found.notes],
    )


def _bounds(model: SymbolicModel, noise: Array, disturbance: Array) -> dict[Key, object]:
    def named(names: Sequence[str], sizes: Array) -> dict[str, float] | None:
        return {
            name: round_up(size) for name, size in zip(names, sizes, strict=True) if size
        } or None

    if model.mechanism is None:
        return {
            ("uncertainty", "disturbance"): named(model.states, disturbance),
            ("uncertainty", "noise"): named(model.states, noise),
        }
    section, (position, velocity) = ("robot", "uncertainty"), np.split(noise, 2)
    return {
        (*section, "friction"): None,  # the disturbance covers it
        (*section, "disturbance"): named(model.inputs, disturbance),
        (*section, "noise", "position"): named(model.inputs, position),
        (*section, "noise", "velocity"): named(model.inputs, velocity),
    }


def _untold_timing(found: Identified) -> list[str]:
    if found.timed.is_told_apart:
        return []
    return [
        "A lag of the actuators from a delay, so the lag stays the file's. Add small, sudden "
        "steps to the commands, or state the lag from the data sheet."
    ]


def _unexplored(model: SymbolicModel, motion: Motion, states: Array) -> list[str]:
    ranges = motion.upper - motion.lower
    if model.mechanism is not None:  # one turn shows all that a joint can do
        ranges[: len(model.inputs)] = np.minimum(ranges[: len(model.inputs)], 2 * np.pi)
    is_narrow = np.isfinite(ranges) & (np.ptp(states, axis=0) < EXPLORED * ranges)
    if not is_narrow.any():
        return []
    names = listed(np.compress(is_narrow, model.states).tolist())
    return [
        f"Whether the model's form holds over the range of {names}: the recording covers under "
        f"{EXPLORED:.0%} of it. Move farther and faster, or narrow the limits."
    ]
