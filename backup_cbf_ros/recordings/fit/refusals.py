"""Recordings that no model should be written from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model import SymbolicModel
from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.model.robot.advice import listed
from backup_cbf_ros.recordings.fit.identified import Identified
from backup_cbf_ros.recordings.fit.timeline import SHORTEST, Timeline
from backup_cbf_ros.recordings.stretch import RecordingError, Stretch

# Seconds. Less than this leaves nothing to test a fit on.
LEAST_DURATION = 3.0
# A state moves if its rms about its mean is this many times its noise's, and this share of its
# range. A robot's range counts as at most a turn.
NOISES, OF_RANGE = 5.0, 2e-3
# A velocity must follow the slope of its position to within this share, over this many seconds.
ASTRAY, OVER = 0.3, 0.2
# A fitted model must miss by less than this share of what no model at all would.
UNEXPLAINED = 0.7
# A robot that weighs so many times more or less than its file says, a tool aside, is another one.
HEAVIER = 1.8
SWINGING = (
    " An arm that mostly swings by itself does not show its weight either: add a recording in "
    "which its motors lift it."
)
CHECK = (
    "Check that the recording is of this machine, with its columns in the right order and in the "
    "model's units, and that its commands are those that the machine got."
)


def require_length(stretches: Sequence[Stretch]) -> None:
    if (duration := sum(each.duration for each in stretches)) < LEAST_DURATION:
        raise RecordingError(
            f"the recording has {duration:.2g} s in stretches of over {SHORTEST:g} s with no gap, "
            f"and a fit needs at least {LEAST_DURATION:g} s. Record for half a minute or more."
        )


def moving(model: SymbolicModel, timeline: Timeline, noise: Array) -> np.ndarray:
    """Which states move. A velocity does if its position does. Raises if none does."""
    motion = Motion(model)
    ranges = np.nan_to_num(motion.upper - motion.lower, posinf=0.0)
    ranges = np.minimum(ranges, 2 * np.pi) if model.mechanism else ranges
    spreads = np.max([each.states.std(axis=0) for each in timeline.stretches], axis=0)
    moves = spreads > np.maximum(NOISES * noise, OF_RANGE * ranges) + 1e-9
    for k, j in timeline.pairs.items():
        moves[j] = moves[k] or (moves[j] and not model.mechanism)
    if not moves.any():
        raise RecordingError(
            "the machine is at rest in this recording, so it tells nothing of how the machine "
            "moves. Record it moving every state both ways, at several speeds."
        )
    return np.asarray(moves)


def require_commands(model: SymbolicModel, timeline: Timeline) -> None:
    if not any(each.commands.any() for each in timeline.stretches):
        raise RecordingError(
            "every command in this recording is 0, so it cannot tell how hard "
            f"{listed(model.inputs)} drive the machine. Record it under changing commands."
        )


def require_velocities(
    model: SymbolicModel, timeline: Timeline, moves: np.ndarray, noise: Array
) -> None:
    windows = timeline.windows(OVER)
    blur = timeline.rate_noise(windows, noise).max(axis=0)
    for k, j in timeline.pairs.items():
        parts = zip(timeline.stretches, timeline.parts, strict=True)
        reported = [
            np.interp(timeline.times[part], it.times, it.states[:, j]) for it, part in parts
        ]
        slopes = windows.mean(timeline.rates[:, k])
        astray = np.sqrt(np.mean((windows.mean(np.concatenate(reported)) - slopes) ** 2))
        if moves[k] and astray > ASTRAY * np.sqrt(np.mean(slopes**2)) + NOISES * blur[k] + noise[j]:
            raise RecordingError(
                f"{model.states[j]} is not the rate of {model.states[k]} in this recording. "
                "Check the order of the columns, their units, and that times are in seconds."
            )


def require_explained(
    model: SymbolicModel, fitted: Array, coasting: Array, judged: np.ndarray
) -> None:
    """The errors are those of predictions, and only the states that are `judged` count."""
    shares = np.minimum(fitted[judged] / np.fmax(coasting[judged], np.finfo(float).tiny), 1e9)
    if len(shares) and np.median(shares) > UNEXPLAINED:
        names = np.compress(judged, model.states)[shares > UNEXPLAINED].tolist()
        raise RecordingError(
            f"this model does not explain the recording: even when fitted, it predicts "
            f"{listed(names)} little better than no model at all. {CHECK}"
        )


def require_plausible(found: Identified) -> None:
    times, tool = found.heavier
    if not 1 / HEAVIER < times < HEAVIER + tool:
        raise RecordingError(
            f"this recording is not of the model's robot: it takes {times:.2g} times the effort to "
            f"hold up. {CHECK} If all that is so, correct the masses in the URDF, or give the "
            "load as `payload`; and set `driver_adds_gravity` as the driver has it."
            + SWINGING
            * (times < 1)
        )
