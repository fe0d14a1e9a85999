"""A robot's nominal model. Its accelerations are states, and the efforts' rates its inputs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model.base import Gains, Limit
from backup_cbf_ros.model.input_limits import InputLimits
from backup_cbf_ros.model.nominal import (
    Nominal,
    NoRoom,
    Tube,
    reach_of,
    slew_limits,
)
from backup_cbf_ros.model.robot.backup import POSES, Brake, Braking, sample_poses, spread_brakes
from backup_cbf_ros.model.robot.brake_flow import BrakeFlows
from backup_cbf_ros.model.robot.build import GRAVITY_ALLOWANCE
from backup_cbf_ros.model.robot.damping import MAX_STEP
from backup_cbf_ros.model.robot.hints import Hints
from backup_cbf_ros.model.robot.limits import UNLIMITED, Interval, JointLimits, constraints
from backup_cbf_ros.model.robot.mismatch import Mismatch
from backup_cbf_ros.model.robot.power_margins import PowerMargins
from backup_cbf_ros.model.robot.rest import smooth_rest_law
from backup_cbf_ros.model.robot.smooth_brake import SmoothBrakes
from backup_cbf_ros.model.symbolic import InverseDynamics, Metric, SymbolicModel, solve

# The bounds are worked out at these shares of the velocity limits in each sampled pose, each
# halved at most this often until the robot can brake from it.
SPEEDS, HALVINGS = (0.0, 0.3, 1.0, 1.0, 1.0), 6
# A backup brings the acceleration round at a rate λ of at most this many 1/s, at most this many
# radians per reach, and so that this share of an effort limit takes the whole slew.
FASTEST, TURN_PER_REACH, FULL_SLEW = 60.0, 0.25, 0.4
# The rows' gain is at least this multiple of λ.
ROW_GAIN = 2.0
# An effort ramps in a straight line, and the margin on power covers how that bends.
ON_EFFORT = ("effort", "power")
# Holding a pose may change the effort this much faster than a backup, in radians per hold at most.
HOLDING, TURN_PER_HOLD = 4.0, 0.3


@dataclass(frozen=True, eq=False)
class NominalRobot:
    """`model` is the exact one, and `brakes` are its own."""

    model: SymbolicModel
    mismatch: Mismatch
    power: Interval
    brakes: Sequence[Brake]

    def samples(self) -> tuple[Array, Array]:
        """States from which the robot can brake within its limits, and the commands that do."""
        dynamics, joints, gain = self.mismatch.central, self.mismatch.joints, self.brakes[0].gain
        poses = np.tile(sample_poses(joints), (len(SPEEDS), 1))
        top, most = np.array([(joint.velocity, joint.effort) for joint in joints]).T
        speeds = top * np.random.default_rng(1).uniform(-1, 1, poses.shape)
        speeds *= np.repeat(SPEEDS, POSES)[:, None]
        for _ in range(HALVINGS):
            efforts = dynamics.efforts(poses, speeds, -gain * speeds)
            power = (efforts * speeds).sum(axis=1)
            is_kept = (abs(efforts) <= most).all(axis=1) & (np.clip(power, *self.power) == power)
            speeds = np.where(is_kept[:, None], speeds, speeds / 2)
        added = Batched(dynamics.q, self.mismatch.added)(poses)
        return np.hstack((poses, speeds)), dynamics.efforts(poses, speeds, -gain * speeds) - added

    def nominal(self, tube: Tube) -> Nominal:
        """Raises NoRoom."""
        model, dynamics, added = self.model, self.mismatch.central, self.mismatch.added
        q, v, a, n, hold = dynamics.q, dynamics.v, dynamics.a, len(model.inputs), tube.timing.hold
        actuators = self.mismatch.bounds.actuators
        efforts = tube.efforts + self._gravity_margins(tube)
        top = np.array([joint.effort for joint in self.mismatch.joints])
        reach, has_slew = reach_of(actuators, tube.timing.period), np.isfinite(actuators.slew)
        most = np.where(
            has_slew, actuators.slew - np.where(has_slew, tube.slews, 0), 2 * top / reach
        )
        fastest = min(FASTEST, TURN_PER_REACH / max(reach.max(), hold))
        pace = min(fastest, (most / (FULL_SLEW * top)).min())
        joints = self._joints(tube, efforts, pace)

        state, rate, jerk = ca.vertcat(q, v, a), ca.SX.sym("rate", n), ca.SX.sym("jerk", n)
        effort, field = dynamics.effort(v, a), ca.vertcat(v, a, jerk)
        needed = ca.jtimes(effort - added, state, field)
        parts = tube.impulses
        assert parts is not None  # a motor at every joint can cancel any error
        power = PowerMargins(
            self.mismatch, tube, parts, joints, most, self.brakes[0].gain, self.samples()[0]
        )
        limits, margins = self._limits(power, joints, effort)
        lagging = np.flatnonzero(reach > tube.timing.period).tolist()
        for limit, margin in list(zip(limits, margins, strict=True)):  # a command runs ahead
            for k in (k for k in lagging if limit.quantity == f"{model.inputs[k]}_effort"):
                limits.append(replace(limit, uses_input=True))
                margins.append(margin - (1 if limit.is_upper else -1) * reach[k] * rate[k])
        on_rates, rate_margins = slew_limits(model.inputs, range(n), rate, most)
        limits, margins = limits + on_rates, ca.vertcat(*margins, *rate_margins)

        brakes = spread_brakes(Braking(dynamics, joints, self.power), joints, self.brakes, pace / 2)
        paces = [min(pace * math.sqrt(each.gain / brakes[0].gain), fastest) for each in brakes]
        backup, family = SmoothBrakes(model.source, dynamics, joints, jerk, needed).backups(
            brakes, paces
        )
        braking = ca.substitute(
            ca.substitute(margins, rate, backup.controller), a, -brakes[0].gain * v
        )
        hints = Hints(model.x, braking, limits, joints)
        hints.require_a_pose()
        own, own_family = BrakeFlows(
            model.source, dynamics, joints, added, lambda _: hints
        ).backups(brakes)
        acceleration = solve(dynamics.mass, model.u + added - dynamics.effort(v, ca.SX.zeros(n)))
        plain = replace(
            model,
            dynamics=ca.vertcat(v, acceleration),
            backups=(own,),
            family=own_family,
            added=None,
        )
        gain = max(model.gains.constraints, ROW_GAIN * pace if has_slew.all() else 1 / hold)
        coasting = ca.substitute(needed, jerk, ca.SX.zeros(n))
        holding = min(HOLDING * pace, TURN_PER_HOLD / hold)
        nominal = replace(
            plain,
            states=(*model.states, *(f"{name}/acceleration" for name in model.inputs)),
            limits=tuple(limits),
            input_limits=InputLimits(rate, ca.vertcat(*rate_margins)),
            gains=Gains(gain, gain),
            x=state,
            u=rate,
            dynamics=ca.cse(ca.vertcat(v, a, solve(dynamics.mass, rate - coasting))),
            constraints=margins,
            backups=(backup,),
            inverse=InverseDynamics(
                jerk, field, dynamics.mass, np.zeros(n), lambda _: math.ceil(hold / MAX_STEP - 1e-9)
            ),
            family=family,
            straight=frozenset(j for j, each in enumerate(limits) if each.topic in ON_EFFORT),
            metric=model.metric and Metric.least_constraint(dynamics.mass),
            rest=smooth_rest_law(dynamics, joints, coasting, holding),
        )
        join = ca.Function("join", [model.x, model.u], [ca.vertcat(q, v, acceleration)])
        split = ca.Function("split", [state], [model.x, effort - added])
        if self.power == UNLIMITED:
            return Nominal(nominal, plain, join, split, reach)
        error = ca.vertcat(
            ca.SX(n, 1), effort / (parts.leashed / parts.lasting * power.of_the_error)
        )
        guards = ca.Function("guards", [state], [error, v / power.of_the_correction])
        return Nominal(nominal, plain, join, split, reach, guards)

    def _gravity_margins(self, tube: Tube) -> Array:
        """A driver adds the gravity of the true pose, as it was a moment ago."""
        q, joints = self.mismatch.central.q, self.mismatch.joints
        if self.model.added is None:
            return np.zeros(len(joints))
        slopes = ca.fabs(ca.jacobian(self.mismatch.added, q)) @ ca.DM(tube.states[: len(joints)])
        allowance = GRAVITY_ALLOWANCE * np.array([joint.effort for joint in joints])
        margins: Array = Batched(q, slopes)(sample_poses(joints)).max(axis=0) + 2 * allowance
        return margins

    def _joints(self, tube: Tube, efforts: Array, pace: float) -> list[JointLimits]:
        """A held command runs half a hold ahead of a ramp, which overshoots the top of a curve."""
        narrowed, n, ahead = [], len(efforts), self.brakes[0].gain * tube.timing.hold**2 / 2
        for k, joint in enumerate(self.mismatch.joints):
            inset = tube.states[k] + ahead * joint.velocity
            low, high = joint.position[0] + inset, joint.position[1] - inset
            velocity = joint.velocity * (1 - pace * ahead) - tube.states[n + k]
            rooms = {
                "position": high - low,
                "velocity": velocity,
                "effort": joint.effort - efforts[k],
            }
            if lost := [kind for kind, room in rooms.items() if not room > 0]:
                raise NoRoom(f"{joint.name}_{lost[0]}")
            narrowed.append(
                replace(joint, position=(low, high), velocity=velocity, effort=rooms["effort"])
            )
        return narrowed

    def _limits(
        self, power: PowerMargins, joints: Sequence[JointLimits], effort: ca.SX
    ) -> tuple[list[Limit], list[ca.SX]]:
        dynamics, each = self.mismatch.central, power.of_each_joint()
        by_quantity = {"power": power.of_the_sum()}
        for k, joint in enumerate(joints):
            by_quantity |= {
                f"{joint.name}_power": each[k],
                f"{joint.name}_effort": power.tube.varying[k],
            }
        limits, margins = constraints(joints, self.power, dynamics.q, dynamics.v, effort, False)
        return (
            [replace(limit, uses_state=True, uses_input=False) for limit in limits],
            [margins[j] - by_quantity.get(limit.quantity, 0) for j, limit in enumerate(limits)],
        )
