"""A robot's rigid-body dynamics, M(q) q̈ + C(q, q̇) q̇ + g(q) + D q̇ = τ, from Pinocchio."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pinocchio as pin

from backup_cbf_ros.model.base import Array
from backup_cbf_ros.model.robot.flow_efforts import FlowEfforts
from backup_cbf_ros.model.robot.stepper import Stepper
from backup_cbf_ros.model.robot.urdf import JOINT, LINK, Urdf


@dataclass(frozen=True)
class Payload:
    """A point mass."""

    link: str
    mass: float
    center: tuple[float, ...]  # in the link's frame


class Dynamics:
    """Every vector is in the order of `joints`, and every result is a new array.

    Raises ValueError if no commanded joint moves the payload.
    """

    def __init__(
        self,
        urdf: Urdf,
        joints: Sequence[str],
        locked: Mapping[str, float],
        gravity: Sequence[float],
        payload: Payload | None,
        rotor_inertia: Sequence[float],
    ):
        whole = pin.buildModelFromXML(urdf.xml)
        pose = np.zeros(whole.nq)
        for name, position in locked.items():
            pose[whole.idx_qs[whole.getJointId(JOINT + name)]] = position
        model = pin.buildReducedModel(
            whole, [whole.getJointId(JOINT + name) for name in locked], pose
        )
        if payload is not None:
            frame = model.frames[model.getFrameId(LINK + payload.link, pin.FrameType.BODY)]
            if frame.parentJoint == 0:
                raise ValueError(f"no commanded joint moves {payload.link!r}")
            mass = pin.Inertia(payload.mass, np.array(payload.center), np.zeros((3, 3)))
            model.inertias[frame.parentJoint] += frame.placement.act(mass)
        # Pinocchio has an order of its own: ours = theirs[self.order].
        self.order = np.array([model.idx_vs[model.getJointId(JOINT + name)] for name in joints])
        self._theirs = np.argsort(self.order)
        self._pairs = np.ix_(self.order, self.order)
        model.gravity = pin.Motion(np.array(gravity), np.zeros(3))
        model.armature = np.array(rotor_inertia)[self._theirs]
        self._model, self._data = model, model.createData()
        # Pinocchio reads damping from a URDF, but leaves it out of its algorithms.
        self.damping = np.array([urdf.joints[name].damping for name in joints])

    def gravity(self, q: Array) -> Array:
        """g(q)."""
        return pin.computeGeneralizedGravity(self._model, self._data, q[self._theirs])[self.order]

    def mass(self, q: Array) -> Array:
        """M(q)."""
        return pin.crba(self._model, self._data, q[self._theirs])[self._pairs]

    def inverse_mass(self, q: Array) -> Array:
        return pin.computeMinverse(self._model, self._data, q[self._theirs])[self._pairs]

    def effort(self, q: Array, v: Array, a: Array) -> Array:
        """The τ that gives the acceleration `a`."""
        order = self._theirs
        rigid = pin.rnea(self._model, self._data, q[order], v[order], a[order])
        return rigid[self.order] + self.damping * v

    def acceleration(self, q: Array, v: Array, effort: Array) -> Array:
        order, net = self._theirs, effort - self.damping * v
        return pin.aba(self._model, self._data, q[order], v[order], net[order])[self.order]

    def stepper(self, hold: float, *, gravity: bool) -> Stepper:
        """Without `gravity`, the efforts are those that a driver adds g(q) to."""
        model = self._model.copy()
        if not gravity:
            model.gravity = pin.Motion.Zero()
        return Stepper(model, self.order, self.damping, hold)

    def along(self, factors: Array, buffers: Sequence[Array], *, gravity: bool) -> FlowEfforts:
        return FlowEfforts(self._model, self._data, self._theirs, factors, buffers, gravity)
