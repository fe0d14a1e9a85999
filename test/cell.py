"""An arm among things, in MuJoCo: its distances, and controllers that aim through them."""

import itertools
import xml.etree.ElementTree as ET

import numpy as np
from mujoco_arm import SUBSTEPS, mujoco

from backup_cbf_ros.model.robot.packages import find_in_package

ITSELF = "itself"
# Farther than this many metres, a distance is not worked out.
FAR = 0.5


class Cell:
    """Measures `arm`, an `Arm` whose `robot` section has a workspace, by its URDF's own geometry.

    Links count against each other from `apart` joints on.
    """

    def __init__(self, arm, robot, apart=3):
        self.arm, self.workspace = arm, (workspace := robot["workspace"])
        joints, root = arm.safety.model.inputs, ET.parse(robot["urdf"]).getroot()
        self.model = model = _with_things(root, joints, workspace).compile()
        self.data, self.dofs = mujoco.MjData(model), [model.joint(j).dofadr[0] for j in joints]
        things = {
            name: model.geom(name).id
            for kind in ("planes", "obstacles")
            for name in workspace[kind]
        }
        own = [k for k in range(model.ngeom) if k not in things.values()]
        depth = {k: _joints_above(model, model.geom_bodyid[k]) for k in own}
        self.pairs = {
            name: [(k, thing) for k in own if depth[k] > 1] for name, thing in things.items()
        }
        self.pairs[ITSELF] = [
            (a, b) for a, b in itertools.permutations(own, 2) if depth[a] - depth[b] >= apart
        ]
        ((link, self.top_speed),) = workspace["speed"].items()
        self.tool = model.body(link).id

    def _pose(self, q):
        self.data.qpos[self.dofs] = q
        mujoco.mj_kinematics(self.model, self.data)
        mujoco.mj_comPos(self.model, self.data)

    def tool_at(self, q):
        """Its place, and the slope of that in the joints."""
        self._pose(q)
        slopes = np.zeros((3, self.model.nv))
        mujoco.mj_jacBody(self.model, self.data, slopes, None, self.tool)
        return self.data.xpos[self.tool].copy(), slopes[:, self.dofs]

    def distances(self, q):
        self._pose(q)
        return {
            name: min(
                mujoco.mj_geomDistance(self.model, self.data, a, b, FAR, None) for a, b in pairs
            )
            for name, pairs in self.pairs.items()
        }

    def seen(self):
        """Of the last run: how near the clearance to each thing it came, and the tool's top speed.

        Every tick is looked at, and every step of the plant around the nearest."""
        q, v = self.arm.positions, self.arm.velocities
        stride = 2 * SUBSTEPS
        steps = np.arange(0, len(q), stride)
        every = [self.distances(q[k]) for k in steps]
        spare = {}
        for name in self.pairs:
            at = steps[np.argmin([each[name] for each in every])]
            near = q[max(at - stride, 0) : at + stride]
            spare[name] = (
                min(self.distances(each)[name] for each in near) - self.workspace["clearance"]
            )
        speed = max(np.linalg.norm(self.tool_at(q[k])[1] @ v[k]) for k in range(0, len(q), 5))
        return spare, speed / self.top_speed

    def towards(self, goal, stiffness=150):
        """Pulls the tool to `goal` in a straight line, knowing of no limit."""

        def desired(time):
            q, v = np.split(self.arm.state, 2)
            place, slopes = self.tool_at(q)
            wanted = stiffness * (goal - place) - 2 * stiffness**0.5 * slopes @ v
            inverse = slopes.T @ np.linalg.inv(slopes @ slopes.T + 1e-3 * np.eye(3))
            return self.arm.inverse_dynamics(inverse @ wanted - 10 * (v - inverse @ slopes @ v))

        return desired

    def to_pose(self, goal):
        def desired(time):
            q, v = np.split(self.arm.state, 2)
            return self.arm.inverse_dynamics(100 * (goal - q) - 20 * v)

        return desired


def _joints_above(model, body):
    return model.body_jntnum[body] + _joints_above(model, model.body_parentid[body]) if body else 0


def _with_things(root, joints, workspace):
    for element in list(root):
        if element.tag not in ("link", "joint"):
            root.remove(element)
        for child in [*element.findall("visual"), *element.findall("mimic")]:
            element.remove(child)
        if element.tag == "joint" and element.get("name") not in joints:
            element.set("type", "fixed")
    for mesh in root.iter("mesh"):
        mesh.set("filename", str(find_in_package(mesh.get("filename"))))
    root.append(ET.fromstring('<mujoco><compiler fusestatic="false" strippath="false"/></mujoco>'))
    spec, kinds = mujoco.MjSpec.from_string(ET.tostring(root, encoding="unicode")), mujoco.mjtGeom
    add = spec.worldbody.add_geom
    for name, plane in workspace["planes"].items():
        add(
            name=name,
            type=kinds.mjGEOM_PLANE,
            size=[5, 5, 1],
            pos=plane["point"],
            zaxis=plane["normal"],
        )
    for name, thing in workspace["obstacles"].items():
        if "size" in thing:
            add(
                name=name,
                type=kinds.mjGEOM_BOX,
                pos=thing["center"],
                size=np.divide(thing["size"], 2),
            )
        elif "from" in thing:
            ends = [*thing["from"], *thing["to"]]
            add(name=name, type=kinds.mjGEOM_CAPSULE, fromto=ends, size=[thing["radius"], 0, 0])
        else:
            add(name=name, pos=thing["center"], size=[thing["radius"], 0, 0])
    return spec
