"""An arm simulated by MuJoCo from the URDF itself. Nothing here uses the package's dynamics."""

import collections
import xml.etree.ElementTree as ET

import numpy as np
import pytest
import yaml

from backup_cbf_ros import SafetyFilter

mujoco = pytest.importorskip("mujoco")
pytest.importorskip("pinocchio")

PERIOD, SUBSTEPS = 0.002, 10


class Arm:
    """The filter for the `robot:` section, and a plant with its end stops off."""

    def __init__(self, folder, robot, delay=0.0, **options):
        path = folder / "robot.yaml"
        path.write_text(yaml.safe_dump({"format": 1, "robot": robot}))
        self.safety = SafetyFilter.from_file(path, period=PERIOD, delay=delay, **options)
        self.adds_gravity, self.power = robot.get("driver_adds_gravity"), robot["power"]
        self.lag = round(delay / PERIOD)
        joints, root = self.safety.model.inputs, ET.parse(robot["urdf"]).getroot()
        limits = [root.find(f"joint[@name='{name}']/limit").attrib for name in joints]
        self.lower, self.upper, self.velocity, self.effort = (
            np.array([float(limit[key]) for limit in limits])
            for key in ("lower", "upper", "velocity", "effort")
        )
        self.middle, self.half = (self.upper + self.lower) / 2, (self.upper - self.lower) / 2
        self.model = mujoco.MjModel.from_xml_string(_bare(root, joints, robot.get("payload")))
        self.model.opt.timestep = PERIOD / SUBSTEPS
        self.model.opt.gravity[:] = robot.get("gravity", [0, 0, -9.81])
        self.model.jnt_limited[:] = 0
        self.dofs = [self.model.joint(name).dofadr[0] for name in joints]
        self.model.dof_armature[self.dofs] = [
            robot.get("rotor_inertia", {}).get(j, 0) for j in joints
        ]
        self.data, self.still = mujoco.MjData(self.model), mujoco.MjData(self.model)

    @property
    def state(self):
        return np.concatenate((self.data.qpos[self.dofs], self.data.qvel[self.dofs]))

    def gravity(self):
        self.still.qpos[:] = self.data.qpos
        mujoco.mj_forward(self.model, self.still)
        return self.still.qfrc_bias[self.dofs]

    def inverse_dynamics(self, acceleration):
        self.still.qpos[:], self.still.qvel[:] = self.data.qpos, self.data.qvel
        self.still.qacc[self.dofs] = acceleration
        mujoco.mj_inverse(self.model, self.still)
        self.still.qvel[:] = 0
        return self.still.qfrc_inverse[self.dofs] - (self.gravity() if self.adds_gravity else 0)

    def run(self, desired, duration, start=None):
        """The greatest share of each kind of limit that was used, and the count of each status."""
        self.data.qpos[self.dofs], self.data.qvel[:] = self.middle if start is None else start, 0
        holding = 0 * self.effort if self.adds_gravity else self.gravity()
        self.safety.reset(holding)
        in_flight, statuses, seen = (
            collections.deque([holding] * self.lag),
            collections.Counter(),
            [],
        )
        for tick in range(round(duration / PERIOD)):
            result = self.safety.step(self.state, desired(tick * PERIOD))
            statuses[result.status] += 1
            in_flight.append(result.u)
            command = in_flight.popleft()
            for _ in range(SUBSTEPS):
                effort = command + self.gravity() if self.adds_gravity else command
                self.data.qfrc_applied[self.dofs] = effort
                seen.append((self.state, effort))
                mujoco.mj_step(self.model, self.data)
                seen.append((self.state, effort))
        states, efforts = map(np.array, zip(*seen, strict=True))
        q, v = np.split(states, 2, axis=1)
        power = (v * efforts).sum(axis=1)
        used = {
            "position": (np.abs(q - self.middle) / self.half).max(),
            "velocity": (np.abs(v) / self.velocity).max(),
            "effort": (np.abs(efforts) / self.effort).max(),
            "power": max(power.max() / self.power["max"], power.min() / self.power["min"]),
        }
        return used, statuses

    def bang_bang(self, seed):
        holds = np.random.default_rng(seed).uniform(0.15, 2.0, len(self.effort))
        holds[seed % len(holds)] = np.inf  # one joint is pushed all the way to its limit
        return lambda time: 1.5 * self.effort * np.where(time // holds % 2 == 0, 1, -1)

    def gentle(self, time):
        """Computed torque that follows a slow swing about the middle of each joint's range."""
        q, v = np.split(self.state, 2)
        goal, speed = self.middle + 0.2 * (1 - np.cos(1.5 * time)), 0.3 * np.sin(1.5 * time)
        return self.inverse_dynamics(0.45 * np.cos(1.5 * time) + 25 * (goal - q) + 10 * (speed - v))


def assert_kept_and_used(arm, duration, seeds=(0,)):
    runs = [arm.run(arm.bang_bang(seed), duration)[0] for seed in seeds]
    used = {kind: max(run[kind] for run in runs) for kind in runs[0]}
    print({kind: round(float(share), 5) for kind, share in used.items()})
    assert used.pop("effort") <= 1
    assert all(0.9 <= share <= 1.001 for share in used.values()), used


def _bare(root, joints, payload):
    """The URDF without meshes, with the other joints fixed and the payload as a link."""
    for element in list(root):
        if element.tag not in ("link", "joint"):
            root.remove(element)
        for child in list(element):
            if child.tag in ("visual", "collision", "mimic"):
                element.remove(child)
        if element.tag == "joint" and element.get("name") not in joints:
            element.set("type", "fixed")
    if payload:
        tiny = 'ixx="1e-9" iyy="1e-9" izz="1e-9" ixy="0" ixz="0" iyz="0"'
        mass = f'<inertial><mass value="{payload["mass"]}"/><inertia {tiny}/></inertial>'
        center = " ".join(map(str, payload["center"]))
        place = f'<parent link="{payload["link"]}"/><origin xyz="{center}"/>'
        root.append(ET.fromstring(f'<link name="load">{mass}</link>'))
        root.append(
            ET.fromstring(f'<joint name="grip" type="fixed"><child link="load"/>{place}</joint>')
        )
    return ET.tostring(root, encoding="unicode")
