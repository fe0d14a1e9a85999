"""The exact model that the filter keeps safe in place of a machine that is uncertain.

The machine is steered to stay within a tube around that nominal one, whose limits are therefore
tighter by the tube's width.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.base import Limit
from backup_cbf_ros.model.symbolic import SymbolicModel
from backup_cbf_ros.model.timing import Timing
from backup_cbf_ros.model.uncertainty import Actuators

# `smooth_size` is this share of its scale at zero.
ROUNDING = 0.2


class NoRoom(Exception):
    """The tube leaves no room within the limit that this names."""


@dataclass(frozen=True, eq=False)
class Impulses:
    """What a tube's widths are made of, for margins in which errors seldom add up."""

    sizes: Array  # the error in the states that the inputs drive, as an impulse of each input
    lasting: float  # that error is as large as this many seconds of the disturbance,
    leashed: float  # of which the estimate shows this many,
    blur: Array  # and this much of noise
    blind: float  # seconds from a measurement to the end of the hold that answers it
    echo: float  # the correction is up to this multiple of the disturbance,
    shaking: Array  # and this much of noise
    slack: Array  # the disturbance of each input that stands for errors of integration


@dataclass(frozen=True, eq=False)
class Tube:
    """How far the machine may be from the nominal one."""

    timing: Timing
    states: Array
    efforts: Array  # the most that steering adds to each command,
    varying: ca.SX  # with this much more that depends on the nominal state;
    slews: Array  # and the most that it adds in a second
    impulses: Impulses | None = None  # where the inputs can cancel every error
    # Near a limit on the states alone commands are gentle, if the rows' gain is at most `top_gain`.
    near: Array | None = None  # the tube there, if it is narrower
    top_gain: float = math.inf
    relief: ca.SX | None = None  # by how much it is narrower than `states`, at the live values

    @property
    def at_limits(self) -> Array:
        """The room that the tube takes from a limit on the states alone."""
        return self.states if self.near is None else np.minimum(self.near, self.states)


@dataclass(frozen=True, eq=False)
class Nominal:
    """Where efforts are states, their rate is the input. A command is effort + `reach` × rate."""

    model: SymbolicModel
    plain: SymbolicModel  # has the same backups in the machine's own states and inputs
    join: ca.Function  # (the machine's state, the efforts) ↦ the nominal state
    split: ca.Function  # and back
    reach: Array | None
    # The nominal state ↦ two vectors. Steering keeps the product of the first with the error, and
    # that of the second with the correction, between −1 and 1.
    guards: ca.Function | None = None


def reach_of(actuators: Actuators, period: float) -> Array:
    """An effort state follows the command if that has a slew, and else the delivered effort."""
    with np.errstate(divide="ignore"):
        lagging = period / -np.expm1(-period / actuators.lag)
    return np.where(np.isfinite(actuators.slew), period, lagging)


def trail_of(actuators: Actuators, period: float) -> Array:
    """By how many seconds each input's effect comes after the nominal one's. It may be negative."""
    trail: Array = actuators.lag + period / 2 - reach_of(actuators, period)
    return trail


def top_rates(actuators: Actuators, tube: Tube, sizes: Array) -> Array:
    """Of the nominal efforts: what steering leaves of a slew, or else the whole range in a tick."""
    has_slew, stepping = (
        np.isfinite(actuators.slew),
        2 * sizes / reach_of(actuators, tube.timing.period),
    )
    return np.where(has_slew, actuators.slew - np.where(has_slew, tube.slews, 0), stepping)


def smooth_size(value: ca.SX, scale: Array | float) -> ca.SX:
    """At least |value|, with no kink."""
    return ca.sqrt(value**2 + ca.DM((ROUNDING * scale) ** 2))


def slew_limits(
    inputs: Sequence[str], rates: ca.SX, most: Array
) -> tuple[list[Limit], list[ca.SX]]:
    """The limits on the `rates` of the inputs, and their margins."""
    limits, margins = [], []
    for k in range(len(inputs)):
        for sign, side in ((-1, "min"), (1, "max")):
            name, bound = f"{inputs[k]}_slew", sign * float(most[k])
            limits.append(Limit(f"{name}_{side}", name, "slew", bound, sign > 0, False, True, True))
            margins.append(most[k] - sign * rates[k])
    return limits, margins
