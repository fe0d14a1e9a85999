"""Models for the tests of the simulation tools, none of them a pendulum."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from backup_cbf_ros.model import Gains, Limit, Model, Scenario
from backup_cbf_ros.model.input_limits import InputLimits

GRAVITY = 9.81

# Its input limits exclude zero, so the filter node needs a stop_command for it.
LIFT = f"""
format: 1
parameters: {{g: {GRAVITY}, top: 2}}
states: [height, speed]
inputs: [thrust]
dynamics: {{height: speed, speed: thrust - g}}
constraints:
  height: 0 <= height <= top
  thrust: 2 <= thrust <= 20
backup:
  controller: {{thrust: g - 4 * speed}}
  set: [0 <= height <= top, 0 <= height + speed / 4 <= top, -0.5 <= speed <= 0.5]
  horizon: 1.0
  points: 20
gains: {{constraints: 10, backup_set: 5}}
scenario: {{start: [1, 0], duration: 2, signal: push, rate: 100}}
"""


def write_lift(folder):
    path = folder / "lift.yaml"
    path.write_text(LIFT)
    return str(path)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Plain(Model):
    f: object
    h: object

    def derivative(self, state, command):
        return np.array(self.f(state, command), dtype=float)

    def margins(self, state, command):
        return np.array(self.h(state, command), dtype=float)


def upper_limit(name, bound, topic=None):
    return Limit(name, name, topic or name, bound, True, True, False, True)


def plain_model(f, h=None, *, states=2, limits=None, bounds=((-1, 2),)):
    """A model from Python functions. By default its one limit is x0 <= 1."""
    u = ca.SX.sym("u", len(bounds))
    sides = [u[i] - low for i, (low, _) in enumerate(bounds) if np.isfinite(low)]
    sides += [high - u[i] for i, (_, high) in enumerate(bounds) if np.isfinite(high)]
    return _Plain(
        source="plain",
        name="plain",
        states=tuple(f"x{i}" for i in range(states)),
        inputs=tuple(f"u{i}" for i in range(len(bounds))),
        limits=tuple(limits or [upper_limit("x0", 1.0)]),
        input_limits=InputLimits(u, ca.vertcat(*sides)),
        gains=Gains(1, 1),
        region={},
        scenario=Scenario(),
        f=f,
        h=h or (lambda x, u: [1 - x[0]]),
    )


def cart(x, u):
    return [x[1], u[0]]
