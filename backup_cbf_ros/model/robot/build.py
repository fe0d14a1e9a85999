"""From a robot's dynamics, limits and way of braking to the same Model as any other."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import casadi as ca

from backup_cbf_ros.model.base import Gains, Scenario
from backup_cbf_ros.model.live.input_limits import input_limits
from backup_cbf_ros.model.reading.inequalities import column
from backup_cbf_ros.model.robot.backup import Brake
from backup_cbf_ros.model.robot.brake_flow import BrakeFlows
from backup_cbf_ros.model.robot.damping import Damping
from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.robot.hints import Hints
from backup_cbf_ros.model.robot.limits import UNLIMITED, Interval, JointLimits, constraints
from backup_cbf_ros.model.robot.live_bounds import now
from backup_cbf_ros.model.robot.rest import rest_law
from backup_cbf_ros.model.symbolic import (
    AddedEffort,
    InverseDynamics,
    Metric,
    SymbolicModel,
    solve,
)

# What "nearest" may be measured in. The first is the default.
NEAREST = ("acceleration", "effort")
# A driver works gravity out at instants of its own, so the total lags by up to this many seconds.
DRIVER_LAG = 1e-3
# This share of each limit on effort and power is left for that.
GRAVITY_ALLOWANCE = 5e-3
# The rows' gain is this multiple of the backup's, so that the backup shapes the motion and they
# do not; and at least the second number, in 1/s.
ROW_GAIN, LEAST_ROW_GAIN = 5.0, 15.0


def robot_model(
    source: str,
    parameters: Mapping[str, float],
    dynamics: Dynamics,
    joints: Sequence[JointLimits],
    power: Interval,
    brakes: Sequence[Brake],
    driver_adds_gravity: bool,
    nearest: str,
    light: Mapping[str, float],
) -> SymbolicModel:
    """The state is the positions, then the velocities. The limits apply to the total effort."""
    q, v, a, n = dynamics.q, dynamics.v, dynamics.a, len(joints)
    x, u, names = ca.vertcat(q, v), ca.SX.sym("u", n), tuple(joint.name for joint in joints)
    states = tuple(f"{name}/{kind}" for kind in ("position", "velocity") for name in names)
    limits, on_total = constraints(joints, power, q, v, u, driver_adds_gravity)
    top = column(now(joint.effort) for joint in joints)
    gravity, added = ca.SX.zeros(n), None
    if driver_adds_gravity:
        sizes = ca.substitute(on_total, u, ca.SX.zeros(n))  # of the bounds on effort and power
        unused = GRAVITY_ALLOWANCE * sizes * ca.DM([each.uses_input for each in limits])
        bounding = tuple(j for j, limit in enumerate(limits) if limit.topic == "effort")
        gravity = dynamics.gravity
        bounds = top * (1 - GRAVITY_ALLOWANCE)
        added = AddedEffort(gravity, on_total - unused, bounds, bounding, DRIVER_LAG)
        top = 2 * top  # a command may cancel gravity as well as use the whole limit

    def hints(effort: ca.SX) -> Hints:
        return Hints(dynamics.x, ca.substitute(on_total, u, effort), limits, joints, dynamics.live)

    flows = BrakeFlows(source, dynamics, joints, gravity, hints, power)
    backup, family = flows.backups(brakes)
    damping = Damping(source, dynamics, joints, light)
    spare = u + gravity - dynamics.effort(v, ca.SX.zeros(n))
    middle = [0.0 if j.position == UNLIMITED else sum(j.position) / 2 for j in joints]
    gain = max(ROW_GAIN * brakes[0].gain, LEAST_ROW_GAIN)
    turning = [f"{joint.name}/position" for joint in joints if joint.position == UNLIMITED]
    return SymbolicModel(
        source=source,
        name=Path(source).stem,
        states=states,
        inputs=names,
        limits=limits,
        input_limits=input_limits(u, ca.vertcat(top + u, top - u), dynamics.live),
        gains=Gains(gain, gain),
        region=dict.fromkeys(turning, (-math.pi, math.pi)),
        scenario=Scenario((*middle, *[0.0] * n), duration=4, signal="bang_bang", rate=500),
        state_interfaces=states,
        needs_stop_command=True,
        x=x,
        u=u,
        dynamics=ca.cse(ca.vertcat(v, solve(dynamics.mass, spare))),
        constraints=ca.substitute(on_total, u, u + gravity),
        backups=(backup,),
        barriers={},
        parameters=parameters,
        inverse=InverseDynamics(
            a, ca.vertcat(v, a), dynamics.mass, dynamics.damping, damping.count_pieces
        ),
        added=added,
        family=family,
        metric=Metric.least_constraint(dynamics.mass) if nearest == NEAREST[0] else None,
        rest=rest_law(dynamics, joints, gravity),
    )
