"""A robot's nominal model. Its accelerations are states, and the efforts' rates its inputs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model.base import Gains, Limit
from backup_cbf_ros.model.input_limits import InputLimits
from backup_cbf_ros.model.live.lifting import lifted
from backup_cbf_ros.model.nominal import (
    Nominal,
    NoRoom,
    Tube,
    reach_of,
    slew_limits,
    top_rates,
)
from backup_cbf_ros.model.robot.backup import POSES, Brake, Braking, sample_poses, spread_brakes
from backup_cbf_ros.model.robot.brake_flow import BrakeFlows
from backup_cbf_ros.model.robot.build import GRAVITY_ALLOWANCE
from backup_cbf_ros.model.robot.damping import MAX_STEP
from backup_cbf_ros.model.robot.hints import Hints
from backup_cbf_ros.model.robot.limits import UNLIMITED, Interval, JointLimits, constraints
from backup_cbf_ros.model.robot.live_bounds import LiveBound, moved, now, over_ranges, tightest
from backup_cbf_ros.model.robot.mismatch import Mismatch
from backup_cbf_ros.model.robot.power_margins import PowerMargins
from backup_cbf_ros.model.robot.rest import smooth_rest_law
from backup_cbf_ros.model.robot.smooth_brake import SmoothBrakes
from backup_cbf_ros.model.robot.workspace.limits import Further
from backup_cbf_ros.model.symbolic import (
    Backup,
    Family,
    InverseDynamics,
    Metric,
    SymbolicModel,
    solve,
)
from backup_cbf_ros.model.uncertainty import Slowest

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
    further: Further

    def samples(self, at: Callable[[float], float] = float) -> tuple[Array, Array]:
        """States from which the robot can brake within its limits, and the commands that do.

        `at` picks the value of a live limit on velocity.
        """
        dynamics, joints, gain = self.mismatch.central, self.mismatch.joints, self.brakes[0].gain
        poses = np.tile(sample_poses(joints), (len(SPEEDS), 1))
        top, most = np.array([(at(joint.velocity), joint.effort) for joint in joints]).T
        speeds = top * np.random.default_rng(1).uniform(-1, 1, poses.shape)
        speeds *= np.repeat(SPEEDS, POSES)[:, None]
        poses, speeds = (each.repeat(len(dynamics.trials), axis=0) for each in (poses, speeds))
        for _ in range(HALVINGS):
            efforts = dynamics.efforts(poses, speeds, -gain * speeds)
            power = (efforts * speeds).sum(axis=1)
            is_kept = (abs(efforts) <= most).all(axis=1) & (np.clip(power, *self.power) == power)
            speeds = np.where(is_kept[:, None], speeds, speeds / 2)
        states = dynamics.with_live(np.hstack((poses, speeds)))
        added = Batched(dynamics.x, self.mismatch.added)(states)
        return states, dynamics.efforts(poses, speeds, -gain * speeds) - added

    def slowest(self) -> Slowest | None:
        limits = [joint.velocity for joint in self.mismatch.joints]
        shares = [(top - now(top)) / (top - tightest(top)) for top in limits if tightest(top) < top]
        if not shares:
            return None
        nearness = ca.fmin(ca.fmax(ca.mmin(ca.vertcat(*shares)), 0), 1)
        return Slowest(partial(self.samples, tightest), nearness)

    def nominal(self, tube: Tube) -> Nominal:
        """Raises NoRoom."""
        return _Design(self, tube).nominal()


class _Design:
    """The nominal model for one tube."""

    def __init__(self, robot: NominalRobot, tube: Tube):
        self._robot, self._tube, self._model, mismatch = robot, tube, robot.model, robot.mismatch
        self._dynamics, self._added = dynamics, added = mismatch.central, mismatch.added
        n, actuators = len(mismatch.joints), mismatch.bounds.actuators
        top = np.array([joint.effort for joint in mismatch.joints])
        self._reach, self._most = (
            reach_of(actuators, tube.timing.period),
            top_rates(actuators, tube, top),
        )
        self._fastest = min(FASTEST, TURN_PER_REACH / max(self._reach.max(), tube.timing.hold))
        self._pace = min(self._fastest, (self._most / (FULL_SLEW * top)).min())
        self._joints = self._narrowed(tube.efforts + self._gravity_margins())
        self._state = ca.vertcat(dynamics.q, dynamics.v, dynamics.a)
        self._rate, self._jerk = ca.SX.sym("rate", n), ca.SX.sym("jerk", n)
        self._field = ca.vertcat(dynamics.v, dynamics.a, self._jerk)
        self._effort = dynamics.effort(dynamics.v, dynamics.a)
        self._needed = ca.jtimes(self._effort - added, self._state, self._field)
        assert tube.impulses is not None  # a motor at every joint can cancel any error
        gain, states = robot.brakes[0].gain, robot.samples()[0]
        self._power = PowerMargins(
            mismatch, tube, tube.impulses, self._joints, self._most, gain, states
        )

    def nominal(self) -> Nominal:
        model, dynamics, joints, pace = self._model, self._dynamics, self._joints, self._pace
        braking = Braking(dynamics, joints, self._robot.power)
        brakes = spread_brakes(braking, joints, self._robot.brakes, pace / 2)
        brakes = [each.until_rest() for each in brakes] if model.to_rest else brakes
        paces = [
            min(pace * math.sqrt(each.gain / brakes[0].gain), self._fastest) for each in brakes
        ]
        smooth = SmoothBrakes(model.source, dynamics, joints, self._jerk, self._needed)
        nominal = self._with_rates(*smooth.backups(brakes, paces))
        plain = self._plain(nominal, brakes)
        nominal = self._robot.further.narrowed(
            nominal, self._tube, self._effort, self._robot.samples()[0]
        )
        live = dynamics.live
        state = ca.vertcat(model.x, plain.dynamics[len(joints) :], live.symbols)
        nominal, plain = lifted(nominal, live), lifted(plain, live)
        join = ca.Function("join", [plain.x, model.u], [state])
        split = ca.Function("split", [nominal.x], [plain.x, self._effort - self._added])
        return Nominal(nominal, plain, join, split, self._reach, self._guards(nominal.x))

    def _with_rates(self, backup: Backup, family: Family | None) -> SymbolicModel:
        model, dynamics, rate, hold = (
            self._model,
            self._dynamics,
            self._rate,
            self._tube.timing.hold,
        )
        limits, margins = self._limits()
        on_rates, rate_margins = slew_limits(model.inputs, rate, self._most)
        # Where a command may step, the rows must let most of that step through.
        has_slew = np.isfinite(self._robot.mismatch.bounds.actuators.slew).all()
        gain = max(model.gains.constraints, ROW_GAIN * self._pace if has_slew else 1 / hold)
        coasting = ca.substitute(self._needed, self._jerk, ca.SX.zeros(rate.shape))
        jerk, pieces = solve(dynamics.mass, rate - coasting), math.ceil(hold / MAX_STEP - 1e-9)
        holding, damping = min(HOLDING * self._pace, TURN_PER_HOLD / hold), np.zeros(rate.numel())
        return replace(
            model,
            states=(*model.states, *(f"{name}/acceleration" for name in model.inputs)),
            limits=(*limits, *on_rates),
            input_limits=InputLimits(rate, ca.vertcat(*rate_margins)),
            gains=Gains(gain, gain),
            x=self._state,
            u=rate,
            dynamics=ca.cse(ca.vertcat(dynamics.v, dynamics.a, jerk)),
            constraints=ca.vertcat(*margins, *rate_margins),
            backups=(backup,),
            inverse=InverseDynamics(
                self._jerk, self._field, dynamics.mass, damping, lambda _: pieces
            ),
            added=None,
            family=family,
            metric=model.metric and Metric.least_constraint(dynamics.mass),
            rest=smooth_rest_law(dynamics, self._joints, coasting, holding),
            straight=frozenset(j for j, each in enumerate(limits) if each.topic in ON_EFFORT),
        )

    def _plain(self, nominal: SymbolicModel, brakes: Sequence[Brake]) -> SymbolicModel:
        """Raises NoRoom if the robot can rest nowhere."""
        model, dynamics, v = self._model, self._dynamics, self._dynamics.v
        margins = ca.substitute(nominal.constraints, nominal.u, nominal.backups[0].controller)
        margins = ca.substitute(margins, dynamics.a, -brakes[0].gain * v)
        hints = Hints(dynamics.x, margins, nominal.limits, self._joints, dynamics.live)
        hints.require_a_pose()
        flows = BrakeFlows(model.source, dynamics, self._joints, self._added, lambda _: hints)
        backup, family = flows.backups(brakes)
        spare = model.u + self._added - dynamics.effort(v, ca.SX.zeros(v.shape))
        rates = ca.vertcat(v, solve(dynamics.mass, spare))
        return replace(model, dynamics=rates, backups=(backup,), family=family, added=None)

    def _limits(self) -> tuple[list[Limit], list[ca.SX]]:
        dynamics, tube, each = self._dynamics, self._tube, self._power.of_each_joint()
        by_quantity, ahead = {"power": self._power.of_the_sum()}, {}
        for k, name in enumerate(self._model.inputs):
            by_quantity |= {f"{name}_power": each[k], f"{name}_effort": tube.varying[k]}
            if self._reach[k] > tube.timing.period:  # the command runs ahead of the effort
                ahead[f"{name}_effort"] = self._reach[k] * self._rate[k]
        power, q, v = self._robot.power, dynamics.q, dynamics.v
        exact, values = constraints(self._joints, power, q, v, self._effort, False)
        limits = [replace(limit, uses_state=True, uses_input=False) for limit in exact]
        margins = [values[j] - by_quantity.get(limit.quantity, 0) for j, limit in enumerate(exact)]
        for j, limit in enumerate(exact):
            if limit.quantity in ahead:
                limits.append(replace(limit, uses_state=True))
                margins.append(margins[j] - (1 if limit.is_upper else -1) * ahead[limit.quantity])
        return limits, margins

    def _guards(self, state: ca.SX) -> ca.Function | None:
        if self._robot.power == UNLIMITED:
            return None
        power, v = self._power, self._dynamics.v
        shown = power.parts.leashed / power.parts.lasting * power.of_the_error
        of_error = ca.vertcat(
            ca.SX(v.numel(), 1), self._effort / shown, ca.SX(len(self._dynamics.live), 1)
        )
        return ca.Function("guards", [state], [of_error, v / power.of_the_correction])

    def _gravity_margins(self) -> Array:
        """A driver adds the gravity of the true pose, as it was a moment ago."""
        q, joints, tube = self._dynamics.q, self._robot.mismatch.joints, self._tube
        if self._model.added is None:
            return np.zeros(len(joints))
        slopes = ca.fabs(ca.jacobian(self._added, q)) @ ca.DM(tube.states[: len(joints)])
        allowance = GRAVITY_ALLOWANCE * np.array([joint.effort for joint in joints])
        poses = sample_poses(joints).repeat(len(self._dynamics.trials), axis=0)
        states = self._dynamics.with_live(np.tile(poses, 2))
        margins: Array = Batched(self._dynamics.x, slopes)(states).max(axis=0) + 2 * allowance
        return margins

    def _narrowed(self, efforts: Array) -> list[JointLimits]:
        """A held command runs half a hold ahead of a ramp, which overshoots the top of a curve."""
        tube, pace = self._tube, self._pace
        narrowed, n, ahead = [], len(efforts), self._robot.brakes[0].gain * tube.timing.hold**2 / 2
        for k, joint in enumerate(self._robot.mismatch.joints):
            inset = tube.states[k] + ahead * joint.velocity
            low, high = moved(joint.position[0], inset), moved(joint.position[1], -inset)
            velocity = moved(joint.velocity, -tube.states[n + k], 1 - pace * ahead)
            if tube.relief is not None and isinstance(velocity, LiveBound):
                velocity = over_ranges(
                    now(velocity) + tube.relief[n + k], self._dynamics.live, is_upper=True
                )
            effort = moved(joint.effort, -efforts[k])
            rooms = {
                "position": min(self._dynamics.live.at_extremes(now(high) - now(low))),
                "velocity": tightest(velocity),
                "effort": tightest(effort),
            }
            if lost := [kind for kind, room in rooms.items() if not room > 0]:
                raise NoRoom(f"{joint.name}_{lost[0]}")
            narrowed.append(replace(joint, position=(low, high), velocity=velocity, effort=effort))
        return narrowed
