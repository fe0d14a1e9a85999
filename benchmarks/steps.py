"""The time of a step by model, by the number of flow points, and with no C compiler."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from backup_cbf_ros import SafetyFilter, bundled
from backup_cbf_ros.analysis import step_times

TICKS, PASSES = 1200, 3
SOLVERS = ("osqp", "daqp")
PANDA = Path(__file__).with_name("panda.yaml")
CASES = [
    ("pendulum", None),
    ("pendulum", 200),
    ("pendulum_wide", 200),
    ("dc_motor", 200),
    ("gantry_crane", 200),
    ("planar_drone", None),
    ("planar_drone", 200),
    ("arm", 500),
    (PANDA, 500),
    ("geared_arm", 500),
    (PANDA.with_name("geared_panda.yaml"), 500),
]
# Peak memory, in a process of its own, above that of the imports.
MEMORY = """
import sys, osqp
from backup_cbf_ros import SafetyFilter
def peak(): return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
before = peak()
SafetyFilter.from_file(sys.argv[1], period=0.005)
print(peak() - before)
"""


def measure(filters: list[SafetyFilter]) -> list[step_times.Spread]:
    """The steps that need the solver. The filters replay the same ticks, in turns."""
    recordings = [step_times.record(filters[0], signal, TICKS) for signal in step_times.SIGNALS]
    times = [[step_times.replay(safety, recordings) for safety in filters] for _ in range(PASSES)]
    chosen = np.array(times)[:, :, step_times.solved(recordings)]
    return [step_times.Spread.of(chosen[:, i]) for i in range(len(filters))]


def columns(spread: step_times.Spread) -> str:
    return "".join(f"{1e6 * value:>8.0f}" for value in (spread.median, spread.p99, spread.worst))


def every_model() -> None:
    print("Steps that need the solver, in µs, and the time to load with a warm cache, in s")
    print(
        f"{'':<26}" + "".join(f"{name:>8}{'99%':>8}{'worst':>8}" for name in SOLVERS) + "    load"
    )
    for source, rate in CASES:
        period, filters = rate and 1 / rate, []
        for solver in SOLVERS:
            start = time.perf_counter()
            filters.append(SafetyFilter.from_file(source, period=period, solver=solver))
            load = time.perf_counter() - start
        name = f"{filters[0].model.name}, {f'{rate} Hz' if rate else 'no period'}"
        print(f"{name:<26}{''.join(map(columns, measure(filters)))}{load:>8.2f}", flush=True)


def more_flow_points() -> None:
    print("\nplanar_drone at 200 Hz: flow points, step in µs, memory to load in MB")
    text = (bundled.DIRECTORY / "planar_drone.yaml").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        paths = {points: Path(folder, f"{points}.yaml") for points in (40, 400)}
        for points, path in paths.items():
            path.write_text(text.replace("points: 40", f"points: {points}"), encoding="utf-8")
        spreads = measure([SafetyFilter.from_file(path, period=0.005) for path in paths.values()])
        for (points, path), spread in zip(paths.items(), spreads, strict=True):
            memory = float(subprocess.check_output([sys.executable, "-c", MEMORY, path]))
            print(f"{points:<26}{columns(spread)}{memory:>8.0f}")


def without_a_compiler() -> None:
    print("\nOn DAQP at 500 Hz, in µs: as native code, and in CasADi's interpreter")
    for source in ("arm", PANDA):
        filters = []
        for native in "10":
            os.environ["BACKUP_CBF_NATIVE"] = native
            filters.append(SafetyFilter.from_file(source, period=0.002, solver="daqp"))
        del os.environ["BACKUP_CBF_NATIVE"]
        print(f"{filters[0].model.name:<26}{''.join(map(columns, measure(filters)))}", flush=True)


if __name__ == "__main__":
    every_model()
    more_flow_points()
    without_a_compiler()
