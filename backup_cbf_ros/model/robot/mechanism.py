"""A robot link by link, as its files describe it: what a fit starts from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.robot.limits import JointLimits
from backup_cbf_ros.model.robot.own_limits import OwnLimits
from backup_cbf_ros.model.robot.tree import Inertial, Mount, inertial_of, mount_of
from backup_cbf_ros.model.robot.urdf import Urdf
from backup_cbf_ros.model.robot.workspace.scene import Scene

if TYPE_CHECKING:
    import pinocchio as pin


@dataclass(frozen=True)
class Link:
    name: str
    mount: Mount
    inertial: Inertial


@dataclass(frozen=True, eq=False)
class Mechanism:
    urdf: Urdf
    reduced: pin.Model
    inertials: Mapping[str, Inertial]  # those of the model file
    dynamics: Dynamics
    joints: Sequence[JointLimits] = ()
    scene: Scene | None = None  # if the file has a `workspace`
    own: OwnLimits | None = None  # if it has `constraints`

    @cached_property
    def links(self) -> list[Link]:
        """Those that a commanded joint moves, in the URDF's order."""
        names, links = [joint.name for joint in self.joints], []
        for name in self.urdf.links:
            try:
                mount = mount_of(self.reduced, names, name)
            except ValueError:
                continue
            inertial = self.inertials.get(name) or inertial_of(self.urdf, name)
            links.append(Link(name, mount, inertial))
        return links

    def child(self, joint: int) -> str:
        """The first link that a commanded joint moves."""
        return self.urdf.joints[self.joints[joint].name].child
