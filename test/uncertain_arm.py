"""An arm in MuJoCo that differs from its model: load, rotors, friction, lag, noise and pushes."""

import collections

import numpy as np
from mujoco_arm import PERIOD, SUBSTEPS, Arm, mujoco

# Shares of the bounds on the load, the rotors and the friction; and how the disturbance goes.
PLANTS = [
    (1, 1, 0, "along"),
    (0, -1, 1, "slow"),
    (1, -1, 0, "outward"),
    (0, 1, 0, "fast"),
    (1, -1, 1, "along"),
]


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
        held = None
        if payload := bounds.get("payload"):
            held = payload | {"mass": max(load * payload["mass"], 1e-6), "center": [0.06, 0, 0.08]}
        super().__init__(folder, robot, load=held, **options)
        self.unloaded = Arm(folder, robot, **options) if self.adds_gravity else None
        self.power = self.power or {"min": -np.inf, "max": np.inf}
        self.model.dof_armature[self.dofs] *= 1 + rotors * bounds.get("rotor_inertia", 0)
        self.model.dof_frictionloss[self.dofs] = friction * bounds["friction"]
        self.model.dof_solimp[:, :2], self.model.dof_solref[:, 0] = 0.9999, 0.002  # it sticks
        joints = self.safety.model.inputs
        self.slew, self.trail = (
            np.array([given.get(j, none) if isinstance(given, dict) else given for j in joints])
            for given, none in ((robot.get("slew", {}), np.inf), (robot.get("lag", {}), 0))
        )
        self.noise = np.repeat([bounds["noise"][k] for k in ("position", "velocity")], len(joints))
        self.random = np.random.default_rng(0)

    def known_gravity(self):
        self.unloaded.data.qpos[:] = self.data.qpos
        return self.unloaded.gravity()

    def sense(self):
        return self.state + self.noise * self.random.choice((-1, 1), len(self.noise))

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
        effort = self.gravity() - (self.known_gravity() if self.adds_gravity else 0)
        self.safety.reset(effort)
        sign, statuses = self.pushes(push), collections.Counter()
        in_flight, commands, seen, self.excesses = [effort] * self.lag, [effort], [], []
        kept = np.exp(-PERIOD / SUBSTEPS / 2 / np.maximum(self.trail, 1e-12))
        for tick in range(round(duration / PERIOD)):
            result = self.safety.step(self.sense(), desired(tick * PERIOD))
            statuses[result.status.value] += 1
            self.excesses += [(tick * PERIOD, each) for each in result.excesses]
            in_flight.append(result.u)
            commands.append(result.u)
            command, pushed = in_flight.pop(0), share * self.bounds["disturbance"] * sign(tick)
            for substep in range(SUBSTEPS):
                if substep % 5 == 0:  # a driver at 1 kHz, which knows nothing of the load
                    added = self.known_gravity() if self.adds_gravity else 0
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
            "slew": (np.abs(np.diff(commands, axis=0)) / PERIOD / self.slew).max() - 1e-9,
        }
        return used, statuses

    @property
    def nearest(self):
        """How near a joint came to a position limit in the last run."""
        return (self.half - np.abs(self.positions - self.middle)).min()


def assert_kept_and_used(arms, seconds):
    """`arms` has pairs of an arm and its disturbance."""
    runs, nearest = [], np.inf
    for seed, (arm, push) in enumerate(arms):
        used, statuses = arm.run(arm.bang_bang(seed), seconds, push=push)
        assert statuses["recovering"] + statuses["backup"] <= 0.02 * statuses.total()
        assert not arm.excesses
        runs.append(used)
        nearest = min(nearest, arm.nearest)
    used = {kind: max(run[kind] for run in runs) for kind in runs[0]}
    print({kind: round(float(share), 3) for kind, share in used.items()}, nearest)
    assert max(used.values()) <= 1, used
    assert used["velocity"] >= 0.85, used
    assert used["power"] >= 0.4, used
    assert nearest <= 0.25, used


def assert_still_and_lawful(arm, push, seed):
    """With no command it stays, and a move at half of its limits passes."""
    first, last = arm.middle + np.minimum(arm.half, 1.5) * np.random.default_rng(seed).uniform(
        -0.6, 0.6, (2, len(arm.half))
    )
    arm.run(lambda _: None, 1.5, first, push)
    assert np.abs(arm.positions - first).max() <= 0.02
    seconds = arm.lawful_seconds(first, last, 0.5, effort_share=1)
    statuses = arm.run(arm.move(first, last, seconds), seconds, first, push)[1]
    assert statuses["passed"] >= 0.95 * statuses.total()
    assert not arm.excesses
