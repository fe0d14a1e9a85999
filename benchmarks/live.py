"""The time of `set_parameters`, and of a step with and without live parameters."""

import os
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import yaml
from steps import measure

from backup_cbf_ros import SafetyFilter, bundled

CHANGES = 2000
ARM = {"speed": [0.5, 2.5], "top": [6, 15], "mass": [0, 0.8]}
CASES = [
    ("pendulum", 200, {"phi_max": [0.6, 1.75]}),
    ("pendulum", 200, {"K": [0.5, 0.9]}),
    ("arm", 500, ARM),
    ("geared_arm", 500, ARM),
]


def filters(name: str, rate: int, live: dict[str, list[float]]) -> list[SafetyFilter]:
    """The same file without `live`, and with it."""
    model = yaml.safe_load((bundled.DIRECTORY / f"{name}.yaml").read_text(encoding="utf-8"))
    if "robot" in model:
        model["parameters"] = {"speed": 2.5, "top": 15, "mass": 0.4}
        model["robot"] |= {
            "urdf": str(bundled.DIRECTORY / "arm.urdf"),
            "limits": {"waist": {"velocity": "speed", "effort": "top"}},
            "payload": {"link": "hand", "mass": "mass"},
        }
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for keys in ({}, {"live": live}):
            (path := Path(folder, "model.yaml")).write_text(
                yaml.safe_dump(model | keys, sort_keys=False)
            )
            found.append(SafetyFilter.from_file(path, period=1 / rate))
    return found


def change_times(safety: SafetyFilter, live: dict[str, list[float]]) -> list[float]:
    random, times = np.random.default_rng(0), []
    for _ in range(CHANGES):
        values = {name: random.uniform(*ends) for name, ends in live.items()}
        start = time.perf_counter()
        safety.set_parameters(values)
        times.append(time.perf_counter() - start)
    return times


if __name__ == "__main__":
    print("In µs: the median step that needs the solver, and set_parameters")
    print(f"{'':<32}{'fixed':>8}{'live':>8}{'set':>8}{'99%':>8}")
    for name, rate, live in CASES:
        both = filters(name, rate, live)
        times = [spread.median for spread in measure(both)]
        times += np.quantile(change_times(both[1], live), (0.5, 0.99)).tolist()
        row = "".join(f"{1e6 * each:>8.0f}" for each in times)
        print(f"{f'{name}: ' + ', '.join(live):<32}{row}", flush=True)
