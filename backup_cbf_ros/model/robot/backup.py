"""A robot's backup: computed torque with velocity feedback, q̈ = −K q̇, as in the paper.

That brakes with the most power at its start, and leaves the limit unused after. So under a power
limit the other members of its family are eased: q̈ = −K q̇ / (1 + K · ease · q̇ᵀW q̇), W being the
mean mass matrix. Their flow has a closed form on a clock that runs slower by that divisor.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.robot.limits import Interval, JointLimits
from backup_cbf_ros.model.robot.live_bounds import tightest
from backup_cbf_ros.model.rounding import round_down
from backup_cbf_ros.model.symbolic import FlowPoints

# Gains are tried from this list, in 1/s. Above it, a few milliseconds of delay matter too much.
GAINS = np.geomspace(0.25, 16, 25)
# The gentlest gain is taken that keeps this share of what the best one keeps.
GOOD_ENOUGH = 0.98
POSES = 200
# An eased backup holds the states at which it has slowed by at most this much, beyond 1. With more,
# its effort would change too sharply for the flow points.
MAX_EASING = 1.5
# Beside that gain the filter has others, a factor apart, in this range. Firm braking needs power,
# and gentle braking room; a state is safe if it is under any of them.
FAMILY_FACTOR, FAMILY_RANGE = math.sqrt(2), (0.5, 8.0)
# A nominal robot has only these multiples of it.
FEW_FACTORS = (1, 0.5, 2)
# The backup set allows this share of each velocity limit, or less where effort or power is short.
SPEED_SHARES = 0.02 * 0.5 ** np.arange(8)
# Samples miss the worst corner, so each share is tried at this multiple.
UNSAMPLED = 4.0
# Flow points at even times are this many time constants 1 / K apart: the most at which the margin
# for the gaps between them can be trusted. Each point costs a pass of the dynamics in every tick.
SPACING = 0.4
MAX_POINTS = 500
# Points at even distances are from the first to the second share of the braking distance apart,
STRIDES = (0.04, SPACING / 2)
# and within that range so close that no joint turns by more radians than this from one to the next.
MAX_TURN = 0.4
# A flow has come to rest when this share of its velocity is left.
AT_REST = 1e-6
# The share of the velocity that is left at the last of them neither underflows nor rounds to one.
LAST_DECAYS = (1e-100, 1 - 1e-9)


@dataclass(frozen=True)
class Brake:
    gain: float
    speed: float  # the share of each velocity limit that the backup set allows
    horizon: float
    points: int
    points_are_given: bool  # by the model file
    stride: float  # the share of the braking distance that may lie between two flow points
    ease: float  # in 1/W

    def until_rest(self) -> Brake:
        """For limits that the backup set knows nothing of."""
        horizon = max(self.horizon, -math.log(AT_REST) / self.gain)
        return replace(
            self,
            horizon=horizon,
            points=min(math.ceil(self.points * horizon / self.horizon), MAX_POINTS),
        )

    def held_points(self, source: str) -> FlowPoints:
        """Raises ValueError if they would be too many."""
        if not self.points_are_given:
            # At even distances: against those, positions and velocities are straight lines.
            last = np.clip(math.exp(-self.gain * self.horizon), *LAST_DECAYS)
            decays = np.linspace(1, last, max(math.ceil((1 - last) / self.stride), 2) + 1)
            return FlowPoints(
                np.abs(np.log(decays)) / self.gain, ((1 - decays) / self.gain, decays)
            )
        needed = math.ceil(self.horizon * self.gain / SPACING) + 1
        if needed > MAX_POINTS:
            longest = round_down((MAX_POINTS - 2) * SPACING / self.gain)  # a point to spare
            raise ValueError(
                f"{source}: a horizon of {self.horizon:g} s needs {needed} flow points at "
                f"the gain {self.gain:g}, and the limit is {MAX_POINTS}. Shorten the horizon: "
                f"`horizon: {longest:g}` or less loads."
            )
        # An arm that swings far while it brakes is better off with more.
        wanted = math.ceil(self.horizon * self.gain / (2 * self.stride)) + 1
        return FlowPoints(np.linspace(0, self.horizon, max(self.points, min(wanted, MAX_POINTS))))


def sample_poses(joints: Sequence[JointLimits]) -> Array:
    """A row per pose. A joint without limits makes one turn."""
    low, high = np.nan_to_num([joint.position for joint in joints], posinf=np.pi, neginf=-np.pi).T
    return np.random.default_rng(0).uniform(low, high, (POSES, len(joints)))


class Braking:
    """What it takes to brake from sampled poses and directions of motion."""

    def __init__(self, dynamics: Dynamics, joints: Sequence[JointLimits], power: Interval):
        self._joints, self._power = joints, power
        self._q = sample_poses(joints)
        top = np.array([joint.velocity for joint in joints])
        directions = np.random.default_rng(1).uniform(-1, 1, self._q.shape)
        self._v = top * directions / np.abs(directions).max(axis=1, keepdims=True)
        self._q, self._v = (each.repeat(len(dynamics.trials), 0) for each in (self._q, self._v))
        self._gravity = dynamics.efforts(self._q)
        self._momentum = np.einsum("kij,kj->ki", dynamics.masses(self._q), self._v)
        self._friction = dynamics.damping * self._v
        self._coriolis = dynamics.efforts(self._q, self._v) - self._gravity - self._friction

    def ease(self) -> float:
        """At `MAX_EASING`, braking the mean mass then takes all the power that it may."""
        power = -max(self._power[0], *(joint.power[0] for joint in self._joints))
        return MAX_EASING / (1 + MAX_EASING) / power

    def best_gain(self) -> float:
        """Firm braking needs more effort and power, and gentle braking more room."""
        shares = np.linspace(0, 1, 21)[1:] ** 2
        kept = [
            sum((self._affordable(gain, s) & self._has_room(gain, s)).sum() for s in shares)
            for gain in GAINS
        ]
        return float(GAINS[np.flatnonzero(np.array(kept) >= GOOD_ENOUGH * max(kept))[0]])

    def safe_share(self, gain: float) -> float:
        """A share of the velocity limits from which the motors can brake in any pose."""
        spare = [tightest(joint.effort) for joint in self._joints] - np.abs(self._gravity).max(
            axis=0
        )
        braking = np.abs(self._friction - gain * self._momentum).max(axis=0)
        for share in SPEED_SHARES:
            tried = UNSAMPLED * share
            if (tried * braking <= spare).all() and self._affordable(gain, tried, tightest).all():
                break
        return float(share)

    def _affordable(
        self, gain: float, share: float, at: Callable[[float], float] = float
    ) -> np.ndarray:
        """`at` picks the value of a live bound."""
        effort = self._gravity + share * (self._friction - gain * self._momentum)
        effort += share**2 * self._coriolis
        power = share * self._v * effort
        low, high = np.array([[*map(at, joint.power)] for joint in self._joints]).T
        each = (np.abs(effort) <= [at(joint.effort) for joint in self._joints]) & (low <= power)
        total = power.sum(axis=1)
        return (
            (each & (power <= high)).all(axis=1)
            & (at(self._power[0]) <= total)
            & (total <= at(self._power[1]))
        )

    def _has_room(self, gain: float, share: float) -> np.ndarray:
        low, high = np.array([joint.position for joint in self._joints]).T
        rest = self._q + share * self._v / gain
        return ((low <= rest) & (rest <= high)).all(axis=1)


def choose_brakes(
    braking: Braking,
    joints: Sequence[JointLimits],
    gain: float | None = None,
    horizon: float | None = None,
    points: int | None = None,
    speed: float | None = None,
) -> list[Brake]:
    """What is not given comes from the limits. `speed` is a share of the velocity limits.

    The best single gain comes first. It stays alone if the file describes its flow.
    """
    gains, ease = [gain or braking.best_gain()], braking.ease()
    if not (gain or horizon or points):
        low, high = np.log(np.divide(FAMILY_RANGE, gains[0])) / math.log(FAMILY_FACTOR)
        steps = [k for k in range(round(low), round(high) + 1) if k or ease]
        gains += [gains[0] * FAMILY_FACTOR**k for k in steps]
    # One speed for all: efforts are affine in the gain, so what holds at both ends holds between.
    speed = speed or min(map(braking.safe_share, gains))
    own = _brake(joints, gains[0], 0.0, speed, horizon, points)
    return [own, *(_brake(joints, each, ease, speed, None, None) for each in gains[1:])]


def spread_brakes(
    braking: Braking, joints: Sequence[JointLimits], exact: Sequence[Brake], firmest: float
) -> list[Brake]:
    """For a nominal robot, whose rows are dearer: fewer brakes than the `exact` one has."""
    if len(exact) == 1 and exact[0].gain <= firmest:
        return list(exact)
    gain = min(exact[0].gain, firmest)
    gains = [gain * factor for factor in (FEW_FACTORS if len(exact) > 1 else (1,))]
    gains = [each for each in gains if each == gain or FAMILY_RANGE[0] <= each <= firmest]
    speed = min(exact[0].speed, *map(braking.safe_share, gains))
    return [_brake(joints, each, 0.0, speed, None, None) for each in gains]


def _brake(
    joints: Sequence[JointLimits],
    gain: float,
    ease: float,
    speed: float,
    horizon: float | None,
    points: int | None,
) -> Brake:
    # Long enough to slow from twice the velocity limit, so that the set's speed never binds.
    horizon = horizon or math.log(2 / speed) / gain
    count = points or min(math.ceil(horizon * gain / SPACING) + 1, MAX_POINTS)
    easing = MAX_EASING if ease else 0.0
    farthest = max(min(j.velocity * (1 + easing / 3) / gain, np.ptp(j.position)) for j in joints)
    travel = farthest * (1 + easing) / (1 + easing / 3)  # if every gap were as long as the first
    stride = float(np.clip(MAX_TURN / travel, *STRIDES))
    return Brake(gain, speed, horizon, count, points is not None, stride, ease)
