"""A robot's bodies and joints as plain numbers. Pinocchio parses the URDF and locks joints."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import casadi as ca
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
    """A point mass. What follows a live parameter is an expression."""

    link: str
    mass: float | ca.SX
    center: tuple[float | ca.SX, ...]  # in the link's frame

    def place_on(self, link: Mount) -> Array | ca.SX:
        if any(isinstance(each, ca.SX) for each in self.center):
            return ca.SX(link.origin) + ca.SX(link.rotation) @ ca.vertcat(*self.center)
        return link.origin + link.rotation @ self.center


@dataclass(frozen=True)
class Inertial:
    """Of a link, in its frame."""

    mass: float
    center: tuple[float, ...]
    inertia: Array  # about the centre


@dataclass(frozen=True)
class Mount:
    """A link's frame, in that of the commanded joint that moves it."""

    joint: int
    rotation: Array
    origin: Array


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

    def carrying(self, mount: Mount, mass: float | ca.SX) -> Body:
        """With a point mass at `mount`, if that is on this body."""
        if mount.joint != self.joint:
            return self
        at = mount.origin
        if isinstance(at, ca.SX) or isinstance(mass, ca.SX):
            at = ca.SX(at)
            inertia = self.inertia + mass * (ca.sumsqr(at) * ca.SX.eye(3) - at @ at.T)
        else:
            inertia = self.inertia + mass * (at.dot(at) * np.eye(3) - np.outer(at, at))
        return replace(self, mass=self.mass + mass, moment=self.moment + mass * at, inertia=inertia)


def reduced_model(
    urdf: Urdf, locked: Mapping[str, float], inertials: Mapping[str, Inertial]
) -> pin.Model:
    import pinocchio as pin

    whole = pin.buildModelFromXML(_with_inertials(urdf.xml, inertials) if inertials else urdf.xml)
    pose = np.zeros(whole.nq)
    for name, position in locked.items():
        pose[whole.idx_qs[whole.getJointId(JOINT + name)]] = position
    return pin.buildReducedModel(whole, [whole.getJointId(JOINT + name) for name in locked], pose)


def _with_inertials(xml: str, inertials: Mapping[str, Inertial]) -> str:
    root = ET.fromstring(xml)
    for link in root.findall("link"):
        if (given := inertials.get(link.attrib["name"].removeprefix(LINK))) is None:
            continue
        for old in link.findall("inertial"):
            link.remove(old)
        new, pairs = ET.SubElement(link, "inertial"), combinations_with_replacement(range(3), 2)
        ET.SubElement(new, "origin", xyz=" ".join(map(repr, given.center)))
        ET.SubElement(new, "mass", value=repr(given.mass))
        entries = {f"i{'xyz'[i]}{'xyz'[j]}": repr(given.inertia.item(i, j)) for i, j in pairs}
        ET.SubElement(new, "inertia", entries)
    return ET.tostring(root, encoding="unicode")


def inertial_of(urdf: Urdf, link: str) -> Inertial:
    """As the URDF has it. Pinocchio merges a link with those fixed to it, so it is read alone."""
    import pinocchio as pin

    root = ET.fromstring(urdf.xml)
    root[:] = [each for each in root.findall("link") if each.get("name") == LINK + link]
    alone = pin.buildModelFromXML(ET.tostring(root, encoding="unicode"), pin.JointModelFreeFlyer())
    found = alone.inertias[1]
    return Inertial(float(found.mass), tuple(found.lever.tolist()), np.array(found.inertia))


def mount_of(model: pin.Model, joints: Sequence[str], link: str) -> Mount:
    """Raises ValueError if none of the commanded `joints` moves the link."""
    joint, rotation, origin = placement_of(model, joints, link)
    if joint is None:
        raise ValueError(f"no commanded joint moves {link!r}")
    return Mount(joint, rotation, origin)


def placement_of(
    model: pin.Model, joints: Sequence[str], link: str
) -> tuple[int | None, Array, Array]:
    """The joint that moves a link, or None, and the link's rotation and origin in its frame."""
    import pinocchio as pin

    frame = model.frames[model.getFrameId(LINK + link, pin.FrameType.BODY)]
    name = model.names[frame.parentJoint].removeprefix(JOINT)
    joint = joints.index(name) if frame.parentJoint else None
    return joint, np.array(frame.placement.rotation), np.array(frame.placement.translation)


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
