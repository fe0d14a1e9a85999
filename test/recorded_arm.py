"""A six-joint arm that differs from its URDF, in MuJoCo: to record, and then to attack."""

import collections
import xml.etree.ElementTree as ET
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from mujoco_arm import PERIOD, _bare, mujoco

from backup_cbf_ros.recordings.stretch import Stretch

SUBSTEPS = 4
# By joint: its origin, axis, range, speed and effort; its link's mass and centre; its rotor.
JOINTS = {
    "waist": ("0 0 0.15", "0 0 1", 2.8, 2.5, 90, 3.5, (0, 0, 0.04), 0.6),
    "shoulder": ("0 0.05 0.1", "0 1 0", 1.7, 2.5, 120, 5.0, (0, 0.02, 0.19), 0.8),
    "elbow": ("0 0 0.4", "0 1 0", 2.3, 3.0, 70, 2.2, (0.01, -0.03, 0.14), 0.4),
    "roll": ("0 -0.05 0.25", "0 0 1", 2.8, 3.5, 25, 1.0, (0, 0, 0.05), 0.12),
    "pitch": ("0 0 0.1", "0 1 0", 1.9, 3.5, 25, 0.9, (0, 0.01, 0.04), 0.12),
    "flange": ("0 0 0.09", "0 0 1", 2.8, 4.0, 12, 0.25, (0, 0, 0.02), 0.06),
}


def write_arm(folder, heavier=1.0):
    """Its URDF and a model file. Returns the path of that."""
    parts, parent = ['<link name="base"/>'], "base"
    for name, (origin, axis, reach, speed, effort, mass, center, _) in JOINTS.items():
        mass, link = heavier * mass, f"{name}_link"
        across, along = mass * (center[2] ** 2 / 3 + 1e-3), mass * 1.5e-3
        parts.append(
            f'<joint name="{name}" type="revolute"><parent link="{parent}"/><child link="{link}"/>'
            f'<origin xyz="{origin}"/><axis xyz="{axis}"/>'
            f'<limit lower="{-reach}" upper="{reach}" velocity="{speed}" effort="{effort}"/>'
            f'</joint><link name="{link}"><inertial><origin xyz="{" ".join(map(str, center))}"/>'
            f'<mass value="{mass}"/><inertia ixx="{across}" iyy="{across}" izz="{along}" '
            'ixy="0" ixz="0" iyz="0"/></inertial></link>'
        )
        parent = link
    (folder / "six.urdf").write_text(f'<robot name="six">{"".join(parts)}</robot>')
    rotors = ", ".join(f"{name}: {figures[-1]}" for name, figures in JOINTS.items())
    path = folder / "six.yaml"
    path.write_text(
        "# The arm in cell 4.\nformat: 1\nrobot:\n  urdf: six.urdf  # from its maker\n"
        f"  rotor_inertia: {{{rotors}}}  # from the data sheets\n"
    )
    return path


@dataclass
class RealArm:
    """`rotors` is the share by which they are off, in turn up and down. The frictions are
    shares of the effort limits, and the noise is Gaussian. `delay` is in ticks."""

    model_file: Path
    load: float = 0.6
    rotors: float = 0.3
    friction: float = 0.02
    lag: float = 0.004
    delay: int = 2
    noise: tuple = (1e-5, 0.002)
    adds_gravity: bool = False

    def __post_init__(self):
        robot = yaml.safe_load(self.model_file.read_text())["robot"]
        urdf = self.model_file.parent / robot["urdf"]
        every = [it for it in ET.parse(urdf).findall("joint") if it.get("type") != "fixed"]
        self.joints = robot.get("joints") or [each.get("name") for each in every]
        elements = [next(it for it in every if it.get("name") == name) for name in self.joints]
        self.lower, self.upper, self.velocity, self.effort = (
            np.array([float(each.find("limit").get(key)) for each in elements])
            for key in ("lower", "upper", "velocity", "effort")
        )
        self.middle, self.half = (self.upper + self.lower) / 2, (self.upper - self.lower) / 2
        link = elements[-1].find("child").get("link")
        load = {"link": link, "mass": max(self.load, 1e-9), "center": [0.03, 0.02, 0.08]}
        self.model, self.known = (
            mujoco.MjModel.from_xml_string(_bare(ET.parse(urdf).getroot(), self.joints, carried))
            for carried in (load, None)
        )
        stated = np.array([robot["rotor_inertia"][name] for name in self.joints])
        self.known.dof_armature[:] = stated
        self.model.dof_armature[:] = stated * (1 + self.rotors * (-1) ** np.arange(len(stated)))
        self.model.dof_frictionloss[:] = self.friction * self.effort
        self.model.dof_damping[:] = self.friction * self.effort / self.velocity
        self.model.dof_solimp[:, :2], self.model.dof_solref[:, 0] = 0.9999, 0.002  # it sticks
        self.model.jnt_limited[:], self.model.opt.timestep = 0, PERIOD / SUBSTEPS
        self.belief = mujoco.MjData(self.known)

    def believed(self, q, v=0.0, a=0.0):
        """The effort that the URDF says a motion takes."""
        self.belief.qpos[:], self.belief.qvel[:], self.belief.qacc[:] = q, v, a
        self.known.jnt_limited[:] = 0
        mujoco.mj_inverse(self.known, self.belief)
        return self.belief.qfrc_inverse.copy()

    def run(self, control, seconds, start, before=None):
        """`control` gets the time and the measured state. Leaves the true `states` behind, and
        returns the recording. `before` gets the command that holds the arm at the start."""
        data, random, count = mujoco.MjData(self.model), np.random.default_rng(0), len(self.joints)
        data.qpos[:] = start
        mujoco.mj_forward(self.model, data)
        effort = data.qfrc_bias - self.adds_gravity * self.believed(start)
        if before:
            before(effort)
        in_flight, rows, states = collections.deque([effort] * self.delay), [], []
        kept = np.exp(-PERIOD / SUBSTEPS / 2 / max(self.lag, 1e-12))
        for tick in range(round(seconds / PERIOD)):
            measured = np.r_[data.qpos, data.qvel] + random.normal(0, np.repeat(self.noise, count))
            in_flight.append(control(tick * PERIOD, measured))
            rows.append(np.r_[tick * PERIOD, measured, in_flight[-1]])
            command, added = (
                in_flight.popleft(),
                self.believed(data.qpos) if self.adds_gravity else 0,
            )
            for _ in range(SUBSTEPS):
                effort = command + kept * (effort - command)
                data.qfrc_applied[:] = effort + added
                mujoco.mj_step(self.model, data)
                effort = command + kept * (effort - command)
                states.append(np.r_[data.qpos, data.qvel])
        self.states, table = np.array(states), np.array(rows)
        return Stretch("run", table[:, 0], table[:, 1:-count], table[:, 0], table[:, -count:])

    def record(self, seconds, swing=1.0, steps=0.03):
        """Follow sines on each joint, `swing` times the usual, with random `steps` of effort."""
        random, count = np.random.default_rng(1), len(self.joints)
        rates = np.array([[0.5], [1.4], [4.0]]) * random.uniform(0.7, 1.3, (3, count))
        sizes = swing * np.minimum(0.2 * self.velocity / rates, 0.4 * self.half)
        kicks = steps * self.effort * random.uniform(-1, 1, (round(seconds / 0.1) + 1, count))

        def control(time, state):
            (q, v), rise = np.split(state, 2), min(time, 1.0)
            goal = self.middle + rise * (sizes * np.sin(rates * time)).sum(axis=0)
            speed = rise * (sizes * rates * np.cos(rates * time)).sum(axis=0)
            effort = self.believed(q, v, 150 * (goal - q) + 22 * (speed - v))
            effort += kicks[int(time / 0.1)] - self.adds_gravity * self.believed(q)
            return np.clip(effort, -self.effort, self.effort)

        return self.run(control, seconds, self.middle)

    def attack(self, safety, seconds, seed):
        """The used shares of the position, velocity and effort limits, and each result."""
        holds = np.random.default_rng(seed).uniform(0.15, 2.0, len(self.joints))
        holds[seed % len(holds)], results = np.inf, []

        def control(time, state):
            results.append(safety.step(state, 1.5 * self.effort * (1 - time // holds % 2 * 2)))
            return results[-1].u

        run = self.run(control, seconds, self.middle, safety.reset)
        q, v = np.split(self.states, 2, axis=1)
        used = np.abs(q - self.middle) / self.half, np.abs(v) / self.velocity
        return used[0].max(), used[1].max(), (np.abs(run.commands) / self.effort).max(), results
