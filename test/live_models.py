"""Model files with live parameters, and an integrator for plants that tests write by hand."""

import numpy as np
import yaml

from backup_cbf_ros import bundled

PERIOD = 0.01
# A puck on a table, whose drag brings it to rest, and a post that may stand anywhere on a line.
PUCK = """format: 1
parameters: {post: 1, push: 2, mass: 1}
live: {post: [1, 3], push: [1, 2], mass: [1, 2]}
states: [x, y, vx, vy]
inputs: [fx, fy]
dynamics: {x: vx, y: vy, vx: fx / mass, vy: fy / mass}
constraints:
  post: (x - post)^2 + y^2 >= 0.3^2
  push: fx^2 + fy^2 <= push^2
backup:
  controller: {fx: -mass * vx, fy: -mass * vy}
  set:
    - (x - post)^2 + y^2 >= 0.3^2
    - (x + vx - post)^2 + (y + vy)^2 >= 0.305^2
    - vx^2 + vy^2 <= 0.02^2
  horizon: 5
  points: 40
region: {x: [-1, 4], y: [-1, 1]}
"""


def pendulum(folder, live=None, **keys):
    """The bundled one, with limits on its rate and torque that follow parameters."""
    model = yaml.safe_load((bundled.DIRECTORY / "pendulum.yaml").read_text(encoding="utf-8"))
    model["parameters"] |= {"speed": 2, "top": 1.2, **keys.pop("parameters", {})}
    model["constraints"] |= {"torque": "-1.1 <= torque <= top", "rate": "-speed <= rate <= speed"}
    model["live"] = live or {"phi_max": [0.6, 1.75], "speed": [0.2, 2], "top": [1.1, 1.5]}
    model["scenario"]["start"] = [0, 0]
    (path := folder / "live.yaml").write_text(yaml.safe_dump(model | keys, sort_keys=False))
    return path


def swing(gravity=1.0):
    return lambda x, u: np.array([x[1], gravity * np.sin(x[0]) + u[0]])


def run(safety, field, state, desired, seconds):
    """The state after each tick, the commands, and the results."""
    states, results, x, step = [], [], np.array(state, float), safety.period
    for _ in range(round(seconds / step)):
        results.append(safety.step(x, desired(x) if callable(desired) else desired))
        u = results[-1].u
        k1 = field(x, u)
        k2 = field(x + step / 2 * k1, u)
        k3 = field(x + step / 2 * k2, u)
        x = x + step / 6 * (k1 + 2 * (k2 + k3) + field(x + step * k3, u))
        states.append(x)
    return np.array(states), np.array([each.u for each in results]), results
