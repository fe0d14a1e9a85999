"""A trolley on a rail with one limit of a test's choosing, and its exact motion."""

import numpy as np

from backup_cbf_ros import load_model

PERIOD = 0.02
BACKUP = """
  - controller: {{u: -{gain} * v}}
    set: [-40 <= x <= 40, -40 <= x + v / {gain} <= 40, -0.1 <= v <= 0.1]
    horizon: {horizon}
    points: 21"""
MODEL = """format: 1
states: [x, v]
inputs: [u]
dynamics: {{x: v, v: {push}}}
constraints:
  x: -40 <= x <= 40
  zone: {margin} >= 0
  u: -4 <= u <= 4
backup:{backups}
"""


def dent(width, at=7):
    """It may do 8 m/s, but only 1 m/s at one place."""
    return f"64 - 63 * exp(-((x - {at}) / {width})**2) - v**2"


def trolley(folder, margin, *, gains=(0.5,), push="u"):
    backups = "".join(BACKUP.format(gain=gain, horizon=5 / gain) for gain in gains)
    (path := folder / "trolley.yaml").write_text(
        MODEL.format(margin=margin, backups=backups, push=push)
    )
    return load_model(path)


def value(margin, x, v, u):
    """By NumPy, from the text."""
    with np.errstate(over="ignore"):
        return eval(margin, dict(vars(np)), {"x": x, "v": v, "u": u})


def drive(safety, margin, state, ticks):
    """At full throttle. The least margin at 2,000 instants a tick, the results, the last state."""
    (x, v), times = state, np.linspace(0, PERIOD, 2001)
    least, results = np.inf, []
    for _ in range(ticks):
        results.append(safety.step([x, v], [4.0]))
        u = results[-1].u[0]
        places, speeds = x + v * times + u * times**2 / 2, v + u * times
        least = min(least, value(margin, places, speeds, u).min())
        x, v = places[-1], speeds[-1]
    return least, results, (x, v)
