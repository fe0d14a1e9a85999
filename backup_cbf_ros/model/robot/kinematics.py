"""Where a robot's bodies are, in the frame of the URDF's root link."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca

from backup_cbf_ros.model.robot.dynamics import turn_about
from backup_cbf_ros.model.robot.tree import Body


def poses(tree: Sequence[Body], q: ca.SX) -> dict[int | None, tuple[ca.SX, ca.SX]]:
    """The rotation and the origin of each body, by its joint. None is the root."""
    found: dict[int | None, tuple[ca.SX, ca.SX]] = {None: (ca.SX.eye(3), ca.SX.zeros(3))}
    for body in tree:
        (rotation, origin), axis = found[body.parent], ca.SX(body.axis)
        origin, rotation = origin + rotation @ ca.SX(body.origin), rotation @ ca.SX(body.rotation)
        if body.slides:
            found[body.joint] = rotation, origin + rotation @ axis * q[body.joint]
        else:
            found[body.joint] = rotation @ turn_about(axis, q[body.joint]), origin
    return found
