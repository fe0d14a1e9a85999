"""A robot's efforts as a linear function of what is unknown about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model.robot.dynamics import Dynamics, newton_euler
from backup_cbf_ros.model.robot.mechanism import Link, Mechanism
from backup_cbf_ros.model.robot.tree import Body, Inertial
from backup_cbf_ros.recordings.fit.robot.possible import Unknown, split

# Where the data is silent, a link's mass and inertia are the file's, give or take this share.
LINK_SPREAD = 0.3
# A link may also lack this share of its body's mass, within this share of the robot's length.
MISSING, NEAR = 0.1, 0.05
# The last body may carry this share of the robot's mass, within this share of the robot's length.
CARRIED, REACH = 0.1, 0.1
# No robot counts as shorter, in metres, or as lighter, in kilograms.
SHORTEST, LIGHTEST = 0.3, 0.1
# A joint's own figures are the file's, give or take the first share. Its rotor may also take the
# second number of seconds more to run up, and each friction this share of its effort limit more.
JOINT_SPREAD, RUN_UP, RUBBING = 0.5, 0.03, 0.05
JOINT_KEYS = ("rotor_inertia", "damping", "friction")


@dataclass(frozen=True, eq=False)
class Figures:
    """A robot's numbers, as a model file has them."""

    inertials: dict[str, Inertial]
    joints: dict[str, Array]  # by JOINT_KEYS


class Masses:
    """The unknowns are `links`, then each of JOINT_KEYS for each joint. Efforts are affine in their
    shifts, which count in standard deviations from what the files say.

    If a driver adds gravity, further shifts stand for the gravity that it fails to add.
    """

    def __init__(self, mechanism: Mechanism, friction: Array, adds_gravity: bool):
        self._mechanism, self._friction = mechanism, friction
        dynamics, joints = mechanism.dynamics, mechanism.joints
        self.links = [
            link
            for link in mechanism.links
            if link.inertial.mass or link.name == mechanism.child(link.mount.joint)
        ]
        self.unknowns = [*map(self._of_link, self.links), *self._of_joints()]
        sizes = [len(each.directions) for each in self.unknowns]
        self._shifts, way = ca.SX.sym("shifts", sum(sizes)), ca.SX.sym("way", len(joints))
        tree, (rotors, damping, rubbing) = self._shifted()
        q, v, a, rest = dynamics.q, dynamics.v, dynamics.a, ca.SX.zeros(len(joints))
        field = (0.0, 0.0, 0.0) if adds_gravity else dynamics.field
        effort = newton_euler(tree, field, q, v, a) + rotors * a + damping * v + rubbing * way
        weight = newton_euler(tree, dynamics.field, q, rest, rest)
        slopes = ca.jacobian(effort, self._shifts)
        count = adds_gravity * sum(sizes[: len(self.links)])
        self._lacking = (
            ca.jacobian(weight, self._shifts)[:, :count] if count else ca.SX(len(joints), 0)
        )
        slopes = ca.horzcat(slopes, self._lacking)
        terms = ca.substitute(ca.horzcat(effort, slopes), self._shifts, ca.SX.zeros(sum(sizes)))
        self.known, self.count = sum(sizes), slopes.shape[1]
        self._terms = Batched(ca.vertcat(q, v, a, way), ca.cse(terms.T))

    def terms(
        self, states: Array, accelerations: Array | float = 0, ways: Array | float = 0
    ) -> Array:
        """By sample and joint: the effort with no shift, and then its slope in each.

        `ways` is the share of its dry friction that each joint meets, from −1 to 1.
        """
        q, v = np.split(states, 2, axis=1)
        values = self._terms(np.hstack(np.broadcast_arrays(q, v, accelerations, ways)))
        return values.reshape(len(states), q.shape[1], 1 + self.count)

    def lacking(self, poses: Array, shifts: Array) -> Array:
        """The gravity that a driver fails to add, with a row for each of `poses`."""
        if self.count == self.known:
            return np.zeros(poses.shape)
        effort = ca.substitute(self._lacking, self._shifts, ca.SX.zeros(self.known))
        return Batched(self._mechanism.dynamics.q, effort @ ca.DM(shifts[self.known :]))(poses)

    def figures(self, shifts: Array) -> Figures:
        parts = zip(self.unknowns, split(self.unknowns, shifts), strict=False)
        values, count = [each.at(own) for each, own in parts], len(self.links)
        inertials = {link.name: _inertial(values[k]) for k, link in enumerate(self.links)}
        per_joint = np.reshape(values[count:], (len(JOINT_KEYS), -1))
        return Figures(inertials, dict(zip(JOINT_KEYS, per_joint, strict=True)))

    def spreads(self, key: str) -> Array:
        """How far each joint's figure under one of JOINT_KEYS moves for a shift of 1."""
        per_joint = np.reshape([it.spread for it in self.unknowns[len(self.links) :]], (3, -1))
        return np.asarray(per_joint[JOINT_KEYS.index(key)])

    def places(self, key: str) -> np.ndarray:
        """Of those figures, among the shifts."""
        count = len(self._friction)
        return self.known - count * (len(JOINT_KEYS) - JOINT_KEYS.index(key)) + np.arange(count)

    def dynamics(self, figures: Figures) -> Dynamics:
        stated = self._mechanism.dynamics
        tree = self._tree([_pseudo(figures.inertials[link.name]) for link in self.links])
        rotors, damping = figures.joints["rotor_inertia"], figures.joints["damping"]
        return Dynamics(tree, stated.field, rotors, damping, (stated.q, stated.v, stated.a))

    @property
    def length(self) -> float:
        """About how far the robot reaches."""
        tree, last = self._mechanism.dynamics.tree, self._mechanism.links
        within = max(
            np.linalg.norm(link.mount.origin + link.mount.rotation @ link.inertial.center)
            for link in last
        )
        between = sum(np.linalg.norm(body.origin) for body in tree if body.parent is not None)
        return max(float(between + within), SHORTEST)

    def _shifted(self) -> tuple[list[Body], list[ca.SX]]:
        values, first = [], 0
        for each in self.unknowns:
            value = ca.SX(each.start)
            for direction in each.directions:
                value, first = value + ca.SX(direction) * self._shifts[first], first + 1
            values.append(value)
        per_joint = ca.vertcat(*values[len(self.links) :])
        return self._tree(values[: len(self.links)]), ca.vertsplit(per_joint, len(self._friction))

    def _tree(self, pseudo_inertias: Sequence[Array | ca.SX]) -> list[Body]:
        """With these in place of the links' own. A known payload stays."""
        bodies = {body.joint: body for body in self._mechanism.dynamics.tree}
        for link, pseudo in zip(self.links, pseudo_inertias, strict=True):
            mount, body = link.mount, bodies[link.mount.joint]
            frame = np.block([[mount.rotation, mount.origin[:, None]], [np.eye(4)[3:]]])
            change = frame @ (pseudo - _pseudo(link.inertial)) @ frame.T
            trace = change[0, 0] + change[1, 1] + change[2, 2]
            bodies[body.joint] = replace(
                body,
                mass=body.mass + change[3, 3],
                moment=body.moment + change[:3, 3],
                inertia=body.inertia + trace * np.eye(3) - change[:3, :3],
            )
        return list(bodies.values())

    def _of_link(self, link: Link) -> Unknown:
        tree, stated = self._mechanism.dynamics.tree, _pseudo(link.inertial)
        body = next(body for body in tree if body.joint == link.mount.joint)
        whole = max(sum(each.mass for each in tree), LIGHTEST)
        is_first = link.name == self._mechanism.child(body.joint)
        mass = max(body.mass, MISSING * whole / len(tree)) if is_first else link.inertial.mass
        sizes, axes = np.linalg.eigh(stated)  # a file's own may be impossible
        spread = LINK_SPREAD * (axes * np.abs(sizes)) @ axes.T
        spread += MISSING * mass * _cloud(link.inertial.center, NEAR * self.length)
        if is_first and all(each.parent != body.joint for each in tree):
            spread += CARRIED * whole * _cloud(link.inertial.center, REACH * self.length)
        return Unknown(stated, spread)

    def _of_joints(self) -> list[Unknown]:
        dynamics, joints = self._mechanism.dynamics, self._mechanism.joints
        rated = [self._mechanism.urdf.joints[joint.name] for joint in joints]
        effort = np.array([joint.effort for joint in joints])
        speed = np.array(
            [it.velocity or own.velocity for it, own in zip(rated, joints, strict=True)]
        )
        stated = np.r_[dynamics.rotors, dynamics.damping, self._friction]
        more = np.r_[RUN_UP * effort / speed, RUBBING * effort / speed, RUBBING * effort]
        pairs = zip(stated, JOINT_SPREAD * stated + more, strict=True)
        return [Unknown(np.array([[value]]), np.array([[spread]])) for value, spread in pairs]


def _pseudo(inertial: Inertial) -> Array:
    center = np.r_[inertial.center, 1.0]
    pseudo = inertial.mass * np.outer(center, center)
    pseudo[:3, :3] += np.trace(inertial.inertia) / 2 * np.eye(3) - inertial.inertia
    return pseudo


def _inertial(pseudo: Array) -> Inertial:
    mass = float(pseudo[3, 3])
    center = pseudo[:3, 3] / mass
    spread = pseudo[:3, :3] - mass * np.outer(center, center)
    return Inertial(mass, tuple(center.tolist()), np.trace(spread) * np.eye(3) - spread)


def _cloud(center: Sequence[float], radius: float) -> Array:
    """The pseudo-inertia of a unit of mass that is spread this far along each axis."""
    return _pseudo(Inertial(1.0, tuple(center), 2 * radius**2 * np.eye(3)))
