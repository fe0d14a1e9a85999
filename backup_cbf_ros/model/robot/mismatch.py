"""A robot's bounds, as the efforts by which it may differ from its model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.robot.bounds import Bounds
from backup_cbf_ros.model.robot.dynamics import Dynamics, newton_euler
from backup_cbf_ros.model.robot.limits import JointLimits
from backup_cbf_ros.model.symbolic import SymbolicModel, solve
from backup_cbf_ros.model.uncertainty import Machines, Uncertainty, box

SECTION = "robot.uncertainty"
# Friction is predicted from this share of the velocity limit on, beyond the noise, and in full
# from twice that speed. A slower joint may stick, or move either way.
SLIDING = 0.02
# Its friction is in doubt while it could stop or turn round within this many seconds.
TURNING = 0.005
# A simulated joint's friction builds up over the speed that it would take away in these seconds.
STICKING = 0.002


@dataclass(frozen=True, eq=False)
class Mismatch:
    dynamics: Dynamics
    bounds: Bounds
    joints: Sequence[JointLimits]
    added: ca.SX  # to each command, by the driver

    @cached_property
    def central(self) -> Dynamics:
        """The robot with half of the load that it may carry, which halves the error."""
        load = self.bounds.load
        return self.dynamics if load is None else self.dynamics.carrying(load.mount, load.mass / 2)

    @property
    def speed(self) -> ca.SX:
        """The length of the velocities as shares of their limits, with no kink at rest."""
        return ca.sqrt(ca.sumsqr(self.dynamics.v / self._top) + SLIDING**2)

    @property
    def _top(self) -> Array:
        return np.array([joint.velocity for joint in self.joints])

    @property
    def rotor_errors(self) -> Array:
        """A lighter rotor accelerates faster than the model's, so its error is the larger one."""
        return self.dynamics.rotors * self.bounds.rotor_share / (1 - self.bounds.rotor_share)

    @cached_property
    def errors(self) -> dict[str, ca.SX]:
        """The matrices E by key, in the positions, velocities and accelerations."""
        return {
            "payload": self._load_errors(),
            "rotor_inertia": box(ca.sparsify(ca.DM(self.rotor_errors)) * self.dynamics.a),
            "friction": box(self.bounds.friction),
            "disturbance": box(self.bounds.disturbance),
        }

    def uncertainty(self, model: SymbolicModel) -> Uncertainty:
        bounds, central, n = self.bounds, self.central, len(self.joints)
        v, zero = central.v, ca.SX(n, n)
        acceleration = solve(central.mass, model.u + self.added - central.effort(v, ca.SX.zeros(n)))
        errors = {key: ca.substitute(e, central.a, acceleration) for key, e in self.errors.items()}
        # The errors change the acceleration, to which a rotor's error answers in turn.
        mobility = solve(central.mass, ca.SX.eye(n))
        more = ca.sum2(ca.fabs(mobility @ ca.horzcat(*errors.values())))
        errors["rotor_inertia"] = box(
            ca.sparsify(ca.DM(self.rotor_errors)) * (ca.fabs(acceleration) + more)
        )
        least = SLIDING * self._top + bounds.noise[n:]
        sliding = ca.fmin(ca.fmax(ca.fabs(v) / least - 1, 0), 1)
        may_turn = ca.fabs(v) < 2 * least + TURNING * (
            ca.fabs(acceleration) + ca.fabs(mobility) @ bounds.known_friction
        )
        known, kinds = ca.sparsify(ca.DM(bounds.known_friction)), ("position", "velocity")
        return Uncertainty(
            actuators=bounds.actuators,
            noise=bounds.noise,
            disturbance=bounds.disturbance,
            channels=model.inputs,
            machines=self._machines(model),
            expected=ca.cse(ca.vertcat(v, acceleration)),
            errors={f"{SECTION}.{key}": each for key, each in errors.items()},
            push=ca.vertcat(zero, mobility),
            pull=ca.horzcat(zero, central.mass),
            noise_keys=tuple(f"{SECTION}.noise.{kind}" for kind in kinds for _ in range(n)),
            section=SECTION,
            friction=-known * ca.sign(v) * sliding,
            friction_size=bounds.known_friction,
            friction_doubt=box(known * (1 + sliding) * may_turn),
            speed=self.speed,
        )

    def _load_errors(self) -> ca.SX:
        """Efforts are linear in a body's mass and in its first and second moments."""
        if (load := self.bounds.load) is None:
            return ca.SX(len(self.joints), 0)
        mass, first, second = ca.SX.sym("mass"), ca.SX.sym("first", 3), ca.SX.sym("second", 6)
        spread = ca.tril2symm(ca.SX(ca.Sparsity.lower(3), second))
        parts = ca.vertcat(mass, first, second)
        is_square = np.array([1, 0, 0, 1, 0, 1])  # a product of two coordinates is half as large
        sizes = load.mass * np.r_[0.5, [load.reach] * 3, load.reach**2 * (1 + is_square) / 2]
        effort = self._load_effort(mass, first, spread, self.dynamics.a)
        return (ca.jacobian(effort, parts) @ ca.diag(ca.DM(sizes)))[
            :, np.flatnonzero(sizes).tolist()
        ]

    def _load_effort(self, mass: ca.SX, first: ca.SX, second: ca.SX, a: ca.SX) -> ca.SX:
        """Of a load with these moments about the origin of its link."""
        dynamics, load = self.dynamics, self.bounds.load
        assert load is not None
        turn, origin = ca.DM(load.mount.rotation), ca.DM(load.mount.origin)
        first, second = turn @ first, turn @ second @ turn.T
        second = second + first @ origin.T + origin @ first.T + mass * origin @ origin.T
        empty = [
            replace(b, mass=0, moment=np.zeros(3), inertia=np.zeros((3, 3))) for b in dynamics.tree
        ]
        inertia, moment = ca.trace(second) * ca.SX.eye(3) - second, first + mass * origin
        tree = [
            replace(b, mass=mass, moment=moment, inertia=inertia)
            if b.joint == load.mount.joint
            else b
            for b in empty
        ]
        return newton_euler(tree, dynamics.field, dynamics.q, dynamics.v, a)

    def _machines(self, model: SymbolicModel) -> Machines:
        bounds, dynamics, n = self.bounds, self.dynamics, len(self.joints)
        v, a, ranges, symbols = dynamics.v, dynamics.a, {}, []

        def unknown(name: str, low: float, high: float) -> ca.SX | float:
            if low == high:
                return low
            ranges[name] = low, high
            symbols.append(ca.SX.sym(name))
            return symbols[-1]

        effort = dynamics.effort(v, a)
        lightest = 1 / np.linalg.inv(dynamics.masses(np.zeros((1, n))))[0].diagonal()
        for k, name in enumerate(model.inputs):
            rotor, share = dynamics.rotors[k], bounds.rotor_share[k]
            heavier = unknown(f"rotor_inertia.{name}", rotor * (1 - share), rotor * (1 + share))
            effort[k] += (heavier - rotor) * a[k]
            known, doubt = bounds.known_friction[k], bounds.friction[k]
            if most := known + doubt:
                friction = unknown(f"friction.{name}", max(known - doubt, 0.0), most)
                effort[k] += friction * ca.tanh(v[k] * lightest[k] / (STICKING * most))
        if (load := bounds.load) is not None:
            mass = unknown("payload.mass", 0.0, load.mass)
            side = load.reach / np.sqrt(3)  # the corners of this cube lie at the full reach
            center = ca.SX(ca.vertcat(*(unknown(f"payload.{axis}", -side, side) for axis in "xyz")))
            effort += self._load_effort(mass, mass * center, mass * center @ center.T, a)
        mass_matrix = ca.tril2symm(ca.tril(ca.jacobian(effort, a)))
        spare = model.u + self.added - ca.substitute(effort, a, ca.SX.zeros(n))
        low, high = np.reshape(list(ranges.values()), (-1, 2)).T
        return Machines(
            unknown=ca.vertcat(ca.SX(0, 1), *symbols),
            names=tuple(ranges),
            low=low,
            high=high,
            dynamics=ca.vertcat(v, solve(mass_matrix, spare)),
            constraints=model.constraints,
            push=ca.vertcat(ca.SX(n, n), solve(mass_matrix, ca.SX.eye(n))),
        )
