"""An arm in MuJoCo that differs from its model: load, rotors, friction, lag, noise and pushes."""

import collections

import numpy as np
from mujoco_arm import PERIOD, SUBSTEPS, Arm, mujoco


def bounds(link, friction=0.5, disturbance=0.3):
    """The keys of a robot that is as wrong as a real one."""
    uncertainty = {
        "payload": {"link": link, "mass": 0.5, "reach": 0.1},
        "rotor_inertia": 0.2,
        "friction": friction,
        "disturbance": disturbance,
        "noise": {"position": 2e-5, "velocity": 0.002},
    }
    return {"slew": 1000, "lag": 0.003, "uncertainty": uncertainty}


class UncertainArm(Arm):
    """The plant has these shares of the bounds. `rotors` runs from -1 to 1."""

    def __init__(self, folder, robot, load=1.0, rotors=1.0, friction=1.0, **options):
        self.bounds = bounds = robot["uncertainty"]
        payload = bounds["payload"]
        held = {"link": payload["link"], "mass": max(load * payload["mass"], 1e-6)}
        super().__init__(folder, robot, load=held | {"center": [0.06, 0, 0.08]}, **options)
        self.model.dof_armature[self.dofs] *= 1 + rotors * bounds["rotor_inertia"]
        self.model.dof_frictionloss[self.dofs] = friction * bounds["friction"]
        self.model.dof_solimp[:, :2], self.model.dof_solref[:, 0] = 0.9999, 0.002  # it sticks
        self.slew, self.trail = robot.get("slew", np.inf), robot.get("lag", 1e-12)
        self.noise = np.repeat(
            [bounds["noise"][k] for k in ("position", "velocity")], len(self.dofs)
        )

    def pushes(self, kind):
        """The sign of each joint's disturbance, by tick."""
        return {
            "none": lambda tick: 0,
            "along": lambda tick: np.sign(self.data.qvel[self.dofs]),
            "outward": lambda tick: np.sign(self.data.qpos[self.dofs] - self.middle),
            "fast": lambda tick: (-1) ** tick,
            "slow": lambda tick: (-1) ** (tick // 12),
        }[kind]

    def run(self, desired, duration, start=None, push="none", share=1.0):
        """As for an `Arm`. It leaves the `commands` and the `excesses` of the run behind too."""
        self.data.qpos[self.dofs] = self.middle if start is None else start
        self.data.qvel[:] = 0
        effort = 0 * self.effort if self.adds_gravity else self.gravity()
        self.safety.reset(effort)
        random, sign, statuses = np.random.default_rng(0), self.pushes(push), collections.Counter()
        in_flight, commands, seen, self.excesses = [effort] * self.lag, [effort], [], []
        kept = np.exp(-PERIOD / SUBSTEPS / 2 / self.trail)
        for tick in range(round(duration / PERIOD)):
            measured = self.state + self.noise * random.choice((-1, 1), len(self.noise))
            result = self.safety.step(measured, desired(tick * PERIOD))
            statuses[result.status.value] += 1
            self.excesses += [(tick * PERIOD, each) for each in result.excesses]
            in_flight.append(result.u)
            commands.append(result.u)
            command, pushed = in_flight.pop(0), share * self.bounds["disturbance"] * sign(tick)
            added = self.gravity() if self.adds_gravity else 0
            for _ in range(SUBSTEPS):
                effort = command + kept * (effort - command)
                self.data.qfrc_applied[self.dofs] = effort + added + pushed
                mujoco.mj_step(self.model, self.data)
                effort = command + kept * (effort - command)
                seen.append((self.state, effort + added))
        states, efforts = map(np.array, zip(*seen, strict=True))
        self.positions, self.velocities = q, v = np.split(states, 2, axis=1)
        self.commands, power = np.array(commands), (v * efforts).sum(axis=1)
        used = {
            "position": (np.abs(q - self.middle) / self.half).max(),
            "velocity": (np.abs(v) / self.velocity).max(),
            "effort": (np.abs(efforts) / self.effort).max(),
            "power": max(power.max() / self.power["max"], power.min() / self.power["min"]),
            "slew": np.abs(np.diff(commands, axis=0)).max() / PERIOD / self.slew - 1e-9,
        }
        return used, statuses

    @property
    def nearest(self):
        """How near a joint came to a position limit in the last run."""
        return (self.half - np.abs(self.positions - self.middle)).min()
