"""The shapes of each link, from the model file or else from the URDF."""

from __future__ import annotations

import math

import numpy as np

from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.robot.mechanism import Mechanism
from backup_cbf_ros.model.robot.tree import placement_of
from backup_cbf_ros.model.robot.urdf.collision import Collisions
from backup_cbf_ros.model.robot.workspace.scene import Shape


def read_shapes(section: Entry | None, mechanism: Mechanism, constants: Constants) -> list[Shape]:
    given, collisions = section.mapping() if section else {}, Collisions(mechanism.urdf.path)
    names, shapes = [joint.name for joint in mechanism.joints], []
    for link in mechanism.urdf.links:
        body, rotation, origin = placement_of(mechanism.reduced, names, link)
        found = []
        for item in given[link].items() if link in given else []:
            keys = item.fields(("radius",), ("center", "from", "to"))
            a, b = (
                np.array(constants.vector(keys.get(key) or keys["center"], 3, "[x, y, z]"))
                for key in ("from", "to")
            )
            found.append((a, b, constants.positive(keys["radius"])))
        for each in [] if link in given else collisions.of(link):
            radius, half = each.size[0], each.rotation[:, 2] * each.size[-1] / 2
            if each.kind == "box":
                half = each.rotation[:, np.argmax(each.size)] * max(each.size) / 2
                radius = math.hypot(*sorted(each.size)[:2]) / 2
            half = half * (each.kind != "sphere")
            found.append((each.origin - half, each.origin + half, radius))
        shapes += [
            Shape(link, body, origin + rotation @ a, origin + rotation @ b, r) for a, b, r in found
        ]
    return shapes
