"""Reading planes, spheres, capsules and boxes."""

from __future__ import annotations

from collections.abc import Mapping

import casadi as ca

from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.robot.workspace.scene import Thing
from backup_cbf_ros.model.solids import Solid


def read_things(fields: Mapping[str, Entry], constants: Constants) -> tuple[Thing, ...]:
    def point(entry: Entry) -> ca.SX:
        return ca.SX(ca.vertcat(*map(constants.number, entry.sized(3, "[x, y, z]"))))

    things = []
    for name, entry in (fields["planes"].named() if "planes" in fields else {}).items():
        keys = entry.fields(("point", "normal"))
        things.append(
            Thing(name, "plane", Solid.plane(point(keys["point"]), point(keys["normal"])))
        )
    for name, entry in (fields["obstacles"].named() if "obstacles" in fields else {}).items():
        keys = entry.fields((), ("center", "size", "radius", "from", "to"))
        if "size" in keys:
            things.append(Thing(name, "box", Solid.box(point(keys["center"]), point(keys["size"]))))
            continue
        start, end = (point(keys.get(key) or keys["center"]) for key in ("from", "to"))
        solid = Solid.capsule(start, end, constants.number(keys["radius"]))
        things.append(Thing(name, "sphere" if "center" in keys else "capsule", solid))
    return tuple(things)
