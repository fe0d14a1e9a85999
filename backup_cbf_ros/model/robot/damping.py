"""How finely a robot's joint damping makes a hold be cut, and what to say if that is too fine."""

from __future__ import annotations

import json
import logging
import math
import re

import numpy as np

from backup_cbf_ros.model.rounding import higher_rate, round_up
from backup_cbf_ros.barriers.margins import Timing
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.robot.backup import sample_poses
from backup_cbf_ros.model.robot.robot_model import RobotModel

LOG = logging.getLogger("backup_cbf_ros")

# One Runge-Kutta step covers at most this share of the time constant of the joint damping.
MAX_DAMPED = 0.5
# Damping that needs more steps than the first draws a warning, and more than the second an error.
FEW_PIECES, MANY_PIECES = 3, 24


class Damping:
    """The rates, in 1/s, at which damping slows the joints over sampled poses."""

    def __init__(self, model: RobotModel):
        self._model, dynamics = model, model.dynamics
        mobilities = [np.diag(dynamics.inverse_mass(q)) for q in sample_poses(model.joints)]
        rates = np.array(mobilities) * dynamics.damping
        self._peaks, self._total = rates.max(axis=0), float(rates.sum(axis=1).max())

    def pieces(self, timing: Timing) -> int:
        return math.ceil(timing.hold * self._total / MAX_DAMPED)

    def judge(self, timing: Timing) -> None:
        """Warns if the damping needs more than a few pieces, and raises ValueError for many."""
        if self.pieces(timing) > MANY_PIECES:
            raise ValueError(self._problem(timing))
        if self.pieces(timing) > FEW_PIECES:
            LOG.warning("%s Until then, ticks are slow and cautious.", self._problem(timing))

    def _problem(self, timing: Timing) -> str:
        model = self._model
        allowed = _fair_share(self._peaks, FEW_PIECES * MAX_DAMPED / timing.hold)
        light = [(k, name) for k, name in enumerate(model.inputs) if self._peaks[k] > allowed]
        stops = ", ".join(f"{name!r} in {1000 / self._peaks[k]:.2g} ms" for k, name in light)
        # Whatever the links weigh, a joint's rate is at most its damping over its rotor's inertia.
        enough = ", ".join(
            f"{_key(name)}: {round_up(model.dynamics.damping[k] / allowed):g}" for k, name in light
        )
        rate = higher_rate(timing, lambda faster: self.pieces(faster) <= FEW_PIECES)
        return (
            f"{model.source}: damping stops {stops}, too soon for a command that is held for "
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
