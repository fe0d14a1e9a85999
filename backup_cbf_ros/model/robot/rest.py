"""How an arm comes to rest: it brakes, holds the pose where it stopped, and returns from outside.

Each joint steers the place where it would stop, s(q, q̇), to a goal: ṡ = pace · (goal − s). With
the goal at s that is braking, at a nearly even rate. At rest it is a critically damped spring.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from backup_cbf_ros.model.reading.inequalities import column
from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.robot.limits import JointLimits
from backup_cbf_ros.model.robot.live_bounds import now
from backup_cbf_ros.model.symbolic import Rest, solve

# Seconds in which a joint brakes from its velocity limit, before the spring takes over.
BRAKING_TIME = 0.2
# The goal of a joint that is outside its limits moves in at this share of its velocity limit.
RETURN_SPEED = 0.1
# Friction can stop it short. Below this share of that speed, the goal creeps on at the same share.
CREEP = 0.05
# The next two are distances, as seconds at the velocity limit. A goal stays this far inside,
INSIDE = 1e-4
# and gives way to a joint that is forced this far from it, so that nothing winds up.
LEASH = 0.04
# Where the acceleration comes round at some rate, the spring is at most this share as fast.
SLOWER = 0.33


def rest_law(dynamics: Dynamics, joints: Sequence[JointLimits], added: ca.SX) -> Rest:
    """`added` is what the driver adds to a command."""
    v, given = dynamics.v, _symbols(len(joints))
    withheld = solve(dynamics.mass, given["withheld"])
    goal, acceleration, is_outside = _steer(dynamics.q, v, joints, {**given, "withheld": withheld})
    # The lift also bears what that motion adds to the forces on the other joints.
    lift = dynamics.effort(v, is_outside * acceleration) - ca.DM(dynamics.damping) * is_outside * v
    lift -= dynamics.effort((1 - is_outside) * v, ca.SX.zeros(v.shape))
    return Rest(given, goal, dynamics.effort(v, acceleration) - added, lift)


def smooth_rest_law(
    dynamics: Dynamics, joints: Sequence[JointLimits], coasting: ca.SX, rate: float
) -> Rest:
    """Where the input is the effort's rate, which is `coasting` under a steady acceleration.

    The acceleration comes round at the `rate`. So the state that lies 1 / `rate` ahead is steered.
    """
    q, v, a, given = dynamics.q, dynamics.v, dynamics.a, _symbols(len(joints))
    changed = {
        "withheld": solve(dynamics.mass, given["withheld"]) / rate,
        "pace": ca.fmin(given["pace"], SLOWER * rate),
    }
    goal, wanted, is_outside = _steer(q + v / rate, v + a / rate, joints, given | changed)
    command = coasting + rate * dynamics.mass @ (wanted - a)
    return Rest(given, goal, command, rate * dynamics.mass @ (is_outside * wanted))


def _symbols(count: int) -> dict[str, ca.SX]:
    given = {name: ca.SX.sym(name, count) for name in ("goal", "withheld")}
    return given | {name: ca.SX.sym(name) for name in ("elapsed", "pace", "has_goal", "holds")}


def _steer(
    q: ca.SX, v: ca.SX, joints: Sequence[JointLimits], given: Mapping[str, ca.SX]
) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The goal, the acceleration, and which joints are outside. An acceleration was withheld."""
    before, withheld, elapsed, pace, has_goal, holds = given.values()
    top = np.array([joint.velocity for joint in joints])
    low, high = (column(now(joint.position[side]) for joint in joints) for side in (0, 1))
    inset = ca.fmin(INSIDE * top, (high - low) / 4)
    allowed = column(now(joint.velocity) for joint in joints)  # `top` is the most that this can be

    braking = ca.fabs(v) * ca.DM(BRAKING_TIME / top)
    stop, reach = q + v * (1 / pace + braking / 2), 1 / pace + braking  # s, and ∂s/∂q̇
    before = ca.if_else(has_goal, before, q)
    # Where the filter changed the last command, the goal moves as far as that moved s.
    kept = before + reach * withheld * elapsed
    goal = ca.if_else(has_goal * holds, kept, stop)

    step = elapsed * (RETURN_SPEED * allowed)
    floor = ca.fmin(low + inset, ca.fmax(before, q) + step)
    ceiling = ca.fmax(high - inset, ca.fmin(before, q) - step)
    is_below, is_above = q < low, q > high
    creep = CREEP * step * ((is_below - is_above) * v < CREEP * RETURN_SPEED * allowed)
    floor = ca.if_else(is_below, ca.fmax(floor, before + creep), floor)
    ceiling = ca.if_else(is_above, ca.fmin(ceiling, before - creep), ceiling)
    goal = ca.fmin(ca.fmax(goal, floor), ceiling)
    leash = ca.DM(LEASH * top)
    goal = ca.fmin(ca.fmax(goal, stop - leash), stop + leash)

    return goal, (pace * (goal - stop) - v) / reach, is_below + is_above
