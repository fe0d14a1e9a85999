"""A robot's limits, as the constraints H_j(x, τ) >= 0."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca

from backup_cbf_ros.model.base import Limit
from backup_cbf_ros.model.robot.live_bounds import now

Interval = tuple[float, float]
UNLIMITED: Interval = (-math.inf, math.inf)


@dataclass(frozen=True)
class JointLimits:
    """Any of the numbers may be a `LiveBound`."""

    name: str
    position: Interval
    velocity: float
    effort: float
    power: Interval


def overlap(first: Interval, second: Interval) -> Interval | None:
    """What lies in both, or None if that leaves no room to move."""
    low, high = max(first[0], second[0]), min(first[1], second[1])
    return (low, high) if low < high else None


def constraints(
    joints: Sequence[JointLimits],
    power: Interval,
    q: ca.SX,
    v: ca.SX,
    effort: ca.SX,
    driver_adds_gravity: bool,
) -> tuple[tuple[Limit, ...], ca.SX]:
    """The limits, and their margins under the total `effort`."""
    quantities: list[tuple[str, str, ca.SX, Interval]] = []
    for k, joint in enumerate(joints):
        quantities += [
            (f"{joint.name}_{topic}", topic, value, interval)
            for topic, value, interval in (
                ("position", q[k], joint.position),
                ("velocity", v[k], (-joint.velocity, joint.velocity)),
                ("effort", effort[k], (-joint.effort, joint.effort)),
                ("power", v[k] * effort[k], joint.power),
            )
        ]
    quantities.append(("power", "power", ca.dot(v, effort), power))
    limits, margins = [], []
    for quantity, topic, value, interval in quantities:
        for bound, is_upper in zip(interval, (False, True), strict=True):
            if math.isfinite(bound):
                margins.append(now(bound) - value if is_upper else value - now(bound))
                limit = Limit(
                    name=f"{quantity}_{'max' if is_upper else 'min'}",
                    quantity=quantity,
                    topic=topic,
                    bound=float(bound),
                    is_upper=is_upper,
                    uses_state=topic != "effort" or driver_adds_gravity,
                    uses_input=topic in ("effort", "power"),
                    affine=True,
                )
                limits.append(limit)
    return tuple(limits), ca.vertcat(*margins)
