"""How finely a robot's joint damping makes a hold be cut, and what to say if that is too fine."""

from __future__ import annotations

import json
import logging
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.robot.backup import sample_poses
from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.robot.limits import JointLimits
from backup_cbf_ros.model.rounding import round_up
from backup_cbf_ros.model.timing import MAX_PIECES, Timing, higher_rate, too_fast

LOG = logging.getLogger("backup_cbf_ros")

# One Runge-Kutta step covers at most these seconds, and this share of the damping's time constant.
MAX_STEP, MAX_DAMPED = 0.005, 0.5
# Damping that needs more steps than the first draws a warning, and more than the second an error.
FEW_PIECES, MANY_PIECES = 3, 24


@dataclass(frozen=True, eq=False)
class Damping:
    source: str
    dynamics: Dynamics
    joints: Sequence[JointLimits]
    offered: Mapping[str, float]  # the rotor inertias that loading has asked for already

    @cached_property
    def _rates(self) -> Array:
        """At which damping slows each joint, in 1/s, with a row for each sampled pose."""
        mobilities = np.linalg.inv(self.dynamics.masses(sample_poses(self.joints)))
        return np.asarray(np.diagonal(mobilities, axis1=1, axis2=2) * self.dynamics.damping)

    def count_pieces(self, timing: Timing) -> int:
        """Warns if the damping needs more than a few pieces, and raises ValueError for many."""

        def undamped(timing: Timing) -> int:
            return math.ceil(timing.hold / MAX_STEP - 1e-9)

        def works(timing: Timing) -> bool:
            return self._pieces(timing) <= MANY_PIECES and undamped(timing) <= MAX_PIECES

        if undamped(timing) > MAX_PIECES:  # first: no rotor would cure this
            raise too_fast(self.source, timing, works)
        if self._pieces(timing) > MANY_PIECES:
            raise ValueError(self._problem(timing))
        if self._pieces(timing) > FEW_PIECES and not self._is_told(timing):
            LOG.warning("%s Until then, ticks are slow and cautious.", self._problem(timing))
        return max(self._pieces(timing), undamped(timing))

    def _pieces(self, timing: Timing) -> int:
        return math.ceil(timing.hold * self._rates.sum(axis=1).max() / MAX_DAMPED)

    def _wanted(self, timing: Timing) -> dict[int, float]:
        """The joints that damping stops too soon, each with a rotor inertia that is enough."""
        peaks = self._rates.max(axis=0)
        allowed = _fair_share(peaks, FEW_PIECES * MAX_DAMPED / timing.hold)
        # Whatever the links weigh, a joint's rate is at most its damping over its rotor's inertia.
        light = np.flatnonzero(peaks > allowed).tolist()
        return {k: round_up(self.dynamics.damping[k] / allowed) for k in light}

    def _offered(self, k: int) -> float:
        return self.offered.get(self.joints[k].name, 0.0)

    def _is_told(self, timing: Timing) -> bool:
        """Does the warning of the load name every such joint, and cure it?"""
        return all(self._offered(k) >= rotor for k, rotor in self._wanted(timing).items())

    def _problem(self, timing: Timing) -> str:
        peaks, wanted = self._rates.max(axis=0), self._wanted(timing)
        stops = ", ".join(f"{self.joints[k].name!r} in {1000 / peaks[k]:.2g} ms" for k in wanted)
        enough = ", ".join(
            f"{_key(self.joints[k].name)}: {max(rotor, self._offered(k)):g}"
            for k, rotor in wanted.items()
        )
        rate = higher_rate(timing, lambda faster: self._pieces(faster) <= FEW_PIECES)
        return (
            f"{self.source}: damping stops {stops}, too soon for a command that is held for "
            f"{1000 * timing.hold:.3g} ms. A geared joint is seldom that light: correct its "
            "damping, or give the true inertia of its rotor, for which "
            f"`rotor_inertia: {{{enough}}}` or more is enough."
            + (f" If the model is right, raise the rate to {rate}." if rate else "")
        )


def _fair_share(rates: Array, total: float) -> float:
    """The highest cap on each rate that brings their sum down to `total`."""
    rising = np.sort(rates)
    below = np.cumsum(rising) - rising
    return float(((total - below) / np.arange(len(rates), 0, -1)).max())


def _key(name: str) -> str:
    """A joint's name as a YAML key."""
    return name if re.fullmatch(r"\w[\w./-]*", name) else json.dumps(name, ensure_ascii=False)
