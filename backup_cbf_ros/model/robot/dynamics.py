"""A robot's rigid-body dynamics, M(q) q̈ + C(q, q̇) q̇ + g(q) + D q̇ = τ, as expressions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.robot.tree import Body, Mount


class Dynamics:
    """Expressions in the symbols `q`, `v` and `a`, in the order of the commanded joints.

    The methods take a row per sample, and give the `live` parameters their trial values in turn.
    """

    def __init__(
        self,
        tree: Sequence[Body],
        gravity: Sequence[float],
        rotors: Array,
        damping: Array,
        symbols: Sequence[ca.SX] = (),
        live: Live | None = None,
    ):
        n = len(tree)
        self.q, self.v, self.a = q, v, a = symbols or [ca.SX.sym(name, n) for name in "qva"]
        self.damping, self.tree, self.field, self.rotors = damping, tree, gravity, rotors
        self.live = live = live or Live()
        self.x = ca.vertcat(q, v, live.symbols)  # the state, as the kernels have it
        rest = ca.SX.zeros(n)
        self.gravity = self.effort(rest, rest)
        slopes = ca.tril(ca.jacobian(newton_euler(tree, (0, 0, 0), q, rest, a), a))
        self.mass = ca.cse(ca.tril2symm(slopes + ca.diag(ca.SX(rotors))))
        used = live.used_by(ca.vertcat(self.gravity, ca.vec(self.mass)))
        self.trials = live.trials(used) if used else live.middle[None]
        self._efforts = Batched(ca.vertcat(q, v, a, live.symbols), self.effort(v, a))
        self._masses = Batched(ca.vertcat(q, live.symbols), self.mass)

    def effort(self, v: ca.SX, a: ca.SX) -> ca.SX:
        """The τ that gives the acceleration `a`, at the pose `q`."""
        rigid = newton_euler(self.tree, self.field, self.q, v, a)
        return rigid + ca.SX(self.rotors) * a + ca.SX(self.damping) * v

    def carrying(self, mount: Mount, mass: float) -> Dynamics:
        """With a point mass at `mount`, in the same symbols."""
        tree = [body.carrying(mount, mass) for body in self.tree]
        return Dynamics(
            tree, self.field, self.rotors, self.damping, (self.q, self.v, self.a), self.live
        )

    def efforts(self, q: Array, v: Array | float = 0.0, a: Array | float = 0.0) -> Array:
        return self._efforts(self.with_live(np.hstack(np.broadcast_arrays(q, v, a))))

    def masses(self, q: Array) -> Array:
        return self._masses(self.with_live(q)).reshape(len(q), *self.mass.shape)

    def with_live(self, samples: Array) -> Array:
        return np.hstack((samples, self.trials[np.arange(len(samples)) % len(self.trials)]))


def newton_euler(
    tree: Sequence[Body], gravity: Sequence[float], q: ca.SX, v: ca.SX, a: ca.SX
) -> ca.SX:
    """The joint efforts of a motion, by the recursive Newton-Euler algorithm."""
    cross, motions, forces, torques = ca.cross, _motions(tree, gravity, q, v, a), {}, {}
    for body in tree:
        k, moment, inertia = body.joint, ca.SX(body.moment), ca.SX(body.inertia)
        _, spin, acceleration, spin_rate, _, _ = motions[k]
        forces[k] = body.mass * acceleration + cross(spin_rate, moment)
        forces[k] += cross(spin, cross(spin, moment))
        torques[k] = inertia @ spin_rate + cross(spin, inertia @ spin) + cross(moment, acceleration)
    efforts = ca.SX.zeros(len(tree))
    for body in reversed(tree):
        k, rotation = body.joint, ca.SX(body.rotation)
        efforts[k] = ca.dot(ca.SX(body.axis), forces[k] if body.slides else torques[k])
        if body.parent is not None:
            turn, origin = motions[k].turn, motions[k].origin
            force = rotation @ (turn @ forces[k])
            forces[body.parent] += force
            torques[body.parent] += rotation @ (turn @ torques[k]) + cross(origin, force)
    return efforts


def link_motion(dynamics: Dynamics, mount: Mount) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
    """A link's velocity and spin, its acceleration less gravity, and the rate of its spin."""
    motions = _motions(dynamics.tree, dynamics.field, dynamics.q, dynamics.v, dynamics.a)
    velocity, spin, acceleration, spin_rate, _, _ = motions[mount.joint]
    swing = ca.cross(spin, ca.SX(mount.origin))
    acceleration = acceleration + ca.cross(spin_rate, ca.SX(mount.origin)) + ca.cross(spin, swing)
    return velocity + swing, spin, acceleration, spin_rate


class _Motion(NamedTuple):
    """Of a body, in its own frame. Gravity enters as an upward acceleration of the base."""

    velocity: ca.SX
    spin: ca.SX
    acceleration: ca.SX
    spin_rate: ca.SX
    turn: ca.SX  # of its joint
    origin: ca.SX  # in its parent's frame


def _motions(
    tree: Sequence[Body], gravity: Sequence[float], q: ca.SX, v: ca.SX, a: ca.SX
) -> dict[int | None, _Motion]:
    cross, zero = ca.cross, ca.SX.zeros(3)
    base = _Motion(zero, zero, -ca.SX(gravity), zero, ca.SX.eye(3), zero)
    motions: dict[int | None, _Motion] = {None: base}
    for body in tree:
        k, axis, rotation = body.joint, ca.SX(body.axis), ca.SX(body.rotation)
        velocity, spin, acceleration, spin_rate, _, _ = motions[body.parent]
        turn = ca.SX.eye(3) if body.slides else turn_about(axis, q[k])
        origin = ca.SX(body.origin) + (rotation @ axis * q[k] if body.slides else zero)
        velocity = velocity + cross(spin, origin)
        acceleration = acceleration + cross(spin_rate, origin) + cross(spin, cross(spin, origin))
        velocity, spin, spin_rate, acceleration = (
            turn.T @ (rotation.T @ vector) for vector in (velocity, spin, spin_rate, acceleration)
        )
        swerve = cross(spin, axis * v[k])
        if body.slides:
            velocity, acceleration = velocity + axis * v[k], acceleration + 2 * swerve + axis * a[k]
        else:
            spin, spin_rate = spin + axis * v[k], spin_rate + swerve + axis * a[k]
        motions[k] = _Motion(velocity, spin, acceleration, spin_rate, turn, origin)
    return motions


def turn_about(axis: ca.SX, angle: ca.SX) -> ca.SX:
    """Rodrigues' formula."""
    along = axis @ axis.T
    return along + ca.cos(angle) * (ca.SX.eye(3) - along) + ca.sin(angle) * ca.skew(axis)
