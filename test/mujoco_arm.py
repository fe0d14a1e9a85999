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
    """The filter for the `robot:` section, and a plant with its end stops off.

    The plant may carry a `load` that the filter is not told of. `top` goes beside `robot:`.
    """

    def __init__(self, folder, robot, delay=0.0, load=None, top=None, **options):
        path = folder / "robot.yaml"
        path.write_text(yaml.safe_dump({"format": 1, "robot": robot, **(top or {})}))
        self.safety = SafetyFilter.from_file(path, period=PERIOD, delay=delay, **options)
        self.adds_gravity = robot.get("driver_adds_gravity")
        self.power = robot.get("power", {"min": -np.inf, "max": np.inf})
        self.lag, self.gravity_every = round(delay / PERIOD), 1
        joints, root = self.safety.model.inputs, ET.parse(robot["urdf"]).getroot()
        limits = [root.find(f"joint[@name='{name}']/limit").attrib for name in joints]
        self.lower, self.upper, self.velocity, self.effort = (
            np.array([float(limit[key]) for limit in limits])
            for key in ("lower", "upper", "velocity", "effort")
        )
        self.middle, self.half = (self.upper + self.lower) / 2, (self.upper - self.lower) / 2
        payload = load or robot.get("payload")
        self.model = mujoco.MjModel.from_xml_string(_bare(root, joints, payload))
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

    def run(self, desired, duration, start=None, speed=0):
        """The greatest share of each kind of limit that was used, and the count of each status.

        It leaves the `positions`, `velocities` and `powers` of the run behind.
        """
        self.data.qpos[self.dofs] = self.middle if start is None else start
        self.data.qvel[self.dofs] = speed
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
            for substep in range(SUBSTEPS):
                if substep % self.gravity_every == 0:
                    effort = command + self.gravity() if self.adds_gravity else command
                self.data.qfrc_applied[self.dofs] = effort
                seen.append((self.state, effort))
                mujoco.mj_step(self.model, self.data)
                seen.append((self.state, effort))
        states, efforts = map(np.array, zip(*seen, strict=True))
        q, v = np.split(states, 2, axis=1)
        power = (v * efforts).sum(axis=1)
        self.positions, self.velocities, self.powers = q, v, power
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

    def spring(self, goal):
        """Each joint's own PD loop about `goal(time)`, with gravity cancelled."""
        still = self.inverse_dynamics(0)
        inertias = np.diag([self.inverse_dynamics(unit) - still for unit in np.eye(len(still))])

        def desired(time):
            q, v = np.split(self.state, 2)
            pull = inertias * (100 * (goal(time) - q) - 20 * v)
            return pull if self.adds_gravity else pull + self.gravity()

        return desired

    def move(self, start, end, seconds):
        """Computed torque along a move of least jerk."""
        way = np.subtract(end, start)

        def desired(time):
            (q, v), s = np.split(self.state, 2), min(time / seconds, 1)
            goal = start + way * s**3 * (10 - 15 * s + 6 * s**2)
            speed = way * 30 * (s - s**2) ** 2 / seconds
            ahead = way * 60 * s * (1 - s) * (1 - 2 * s) / seconds**2
            return self.inverse_dynamics(ahead + 100 * (goal - q) + 20 * (speed - v))

        return desired

    def lawful_seconds(self, start, end, share, effort_share=None):
        """The shortest such move that uses no more than this `share` of any limit but position.

        The efforts may have a share of their own.
        """
        allowed = self.effort * (effort_share or share) / share
        way, s = np.subtract(end, start), np.linspace(0, 1, 100)[:, None]
        poses = start + way * s**3 * (10 - 15 * s + 6 * s**2)
        speeds, aheads = way * 30 * (s - s**2) ** 2, way * 60 * s * (1 - s) * (1 - 2 * s)
        for seconds in 0.3 * 1.02 ** np.arange(300):
            efforts = []
            for q, v, a in zip(poses, speeds / seconds, aheads / seconds**2, strict=True):
                self.data.qpos[self.dofs], self.data.qvel[self.dofs] = q, v
                efforts.append(self.inverse_dynamics(a) + bool(self.adds_gravity) * self.gravity())
            power = (efforts * speeds / seconds).sum(axis=1)
            used = [power / self.power["max"], power / self.power["min"]]
            used += [np.abs(efforts) / allowed, np.abs(speeds) / seconds / self.velocity]
            if max(each.max() for each in used) <= share:
                return seconds
        raise AssertionError("the arm cannot hold these poses")

    def near_limit(self, joint, past):
        """A pose with `joint` this far past its upper limit. The others are off their middles."""
        pose = self.middle + 0.2 * np.minimum(self.half, 1)
        pose[joint] = self.upper[joint] + past
        self.data.qpos[self.dofs], self.data.qvel[:] = pose, 0
        return pose

    def others_moved(self, joint):
        """The farthest that any other joint strayed in the last run."""
        return np.delete(np.abs(self.positions - self.positions[0]), joint, axis=1).max()

    def drive_into_limit(self, joint):
        """Follow a goal that ends 0.8 rad past the limit. Returns how far another joint moved."""
        start, way = self.near_limit(joint, -0.1), 0.9 * np.eye(len(self.dofs))[joint]
        self.run(
            self.spring(lambda time: start + way * (1 - np.cos(min(time, np.pi))) / 2), 3.3, start
        )
        return self.others_moved(joint)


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
