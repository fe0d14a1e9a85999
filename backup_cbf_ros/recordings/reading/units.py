"""Positions that do not follow their velocities betray a wrong unit, or mixed-up columns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid

from backup_cbf_ros.model import Model
from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.recordings.reading.notes import Notes
from backup_cbf_ros.recordings.stretch import Stretch

# Moves are compared over this many samples, so that an encoder's steps count for little.
SAMPLES = 10
# With fewer moves than this, noise can pass for agreement.
FEWEST_MOVES = 20
# The share of the moves that the velocity must explain, at some scale, for that scale to be real.
EXPLAINED = 0.8
# No sensor is off by this factor, and every slip of units is: 2π is the least.
SUSPECT = 1.5


def doubt_units(stretches: Sequence[Stretch], model: Model, notes: Notes) -> None:
    """Note the first position that moves in step with its velocity, but at the wrong scale."""
    for k, j in Motion(model).velocity_of.items():
        moved = np.concatenate([np.diff(each.states[::SAMPLES, k]) for each in stretches])
        ways = (
            cumulative_trapezoid(each.states[:, j], each.times, initial=0) for each in stretches
        )
        said = np.concatenate([np.diff(way[::SAMPLES]) for way in ways])
        with np.errstate(all="ignore"):  # a joint may stand still, or a value be enormous
            scale = (moved @ said) / (said @ said)
            is_real = (
                len(moved) >= FEWEST_MOVES and scale * (moved @ said) > EXPLAINED * moved @ moved
            )
        if is_real and not 1 / SUSPECT < scale < SUSPECT:
            notes.add(
                f"{model.states[k]} changes {scale:.3g} times as fast as {model.states[j]} says. "
                "Check that times are in seconds, and the states in the model's units."
            )
            return
