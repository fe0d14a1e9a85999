"""A robot's bodies and joints as plain numbers. Pinocchio parses the URDF and locks joints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.robot.urdf import JOINT, LINK, Urdf

if TYPE_CHECKING:
    import pinocchio as pin

# A rotation's entry this near to 0 or ±1 is that, with π/2 written to a dozen digits. Exact ones
# save a third of the operations.
RIGHT_ANGLE = 1e-11


@dataclass(frozen=True)
class Payload:
    """A point mass."""

    link: str
    mass: float
    center: tuple[float, ...]  # in the link's frame


@dataclass(frozen=True)
class Body:
    """All that one joint moves and no later one does, in that joint's frame."""

    joint: int  # its place among the commanded joints
    parent: int | None  # its parent's
    rotation: Array  # of the frame in its parent's, at position 0
    origin: Array
    axis: Array
    slides: bool
    mass: float
    moment: Array  # the mass times its centre
    inertia: Array  # about the origin


def reduced_model(urdf: Urdf, locked: Mapping[str, float], payload: Payload | None) -> pin.Model:
    """Raises ValueError if no joint that is left moves the payload."""
    import pinocchio as pin

    whole = pin.buildModelFromXML(urdf.xml)
    pose = np.zeros(whole.nq)
    for name, position in locked.items():
        pose[whole.idx_qs[whole.getJointId(JOINT + name)]] = position
    model = pin.buildReducedModel(whole, [whole.getJointId(JOINT + name) for name in locked], pose)
    if payload is not None:
        frame = model.frames[model.getFrameId(LINK + payload.link, pin.FrameType.BODY)]
        if frame.parentJoint == 0:
            raise ValueError(f"no commanded joint moves {payload.link!r}")
        mass = pin.Inertia(payload.mass, np.array(payload.center), np.zeros((3, 3)))
        model.inertias[frame.parentJoint] += frame.placement.act(mass)
    return model


def bodies(model: pin.Model, joints: Sequence[str]) -> list[Body]:
    """Parents come before their children."""
    import pinocchio as pin

    places = {model.getJointId(JOINT + name): k for k, name in enumerate(joints)}
    data, found = model.createData(), []
    for index in sorted(places):
        jacobian = pin.computeJointJacobian(model, data, np.zeros(model.nq), index)
        slide, turn = np.reshape(jacobian, (2, 3, -1))[:, :, model.idx_vs[index]]
        placement, inertia = model.jointPlacements[index], model.inertias[index]
        body = Body(
            joint=places[index],
            parent=places.get(model.parents[index]),
            rotation=_squared(placement.rotation),
            origin=np.array(placement.translation),
            axis=_squared(turn if turn.any() else slide),
            slides=not turn.any(),
            mass=float(inertia.mass),
            moment=inertia.mass * inertia.lever,
            inertia=np.array(inertia.matrix()[3:, 3:]),
        )
        found.append(body)
    return found


def _squared(entries: Array) -> Array:
    whole = np.round(entries) + 0.0
    return np.where(np.abs(entries - whole) < RIGHT_ANGLE, whole, entries)
