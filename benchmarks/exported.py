"""A step of the exported C, beside the same step in Python; and the size of the export."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.analysis import step_times
from backup_cbf_ros.export import export, write_folder

TICKS, PASSES, RATE = 1200, 7, 500
HERE = Path(__file__).parent
MODELS = [
    "pendulum",
    "planar_drone",
    "arm",
    *(HERE / f"{name}.yaml" for name in ("panda", "geared_panda", "panda_in_cell")),
]
SOLVERS = ("osqp", "daqp", "compiled")


def build(source: str | Path, folder: Path) -> tuple[Path, int]:
    """The program that times it, built by the export's CMake file, and the bytes of its code."""
    write_folder(folder, export(source, rate=RATE).files)
    link = ["cc", "-O2", "-Iinclude", HERE / "replay.c", "build/libsafety.a", "-lm", "-Wl,-z,now"]
    for command in (["cmake", "-B", "build"], ["cmake", "--build", "build"], link):
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    sizes = subprocess.check_output(["size", "--totals", "build/libsafety.a"], cwd=folder)
    return folder / "a.out", int(sizes.splitlines()[-1].split()[3])


def as_bytes(recordings: list[step_times.Recording]) -> bytes:
    ticks = [
        [tick == 0, *each.in_flight, *state, *desired]
        for each in recordings
        for tick, (state, desired) in enumerate(zip(each.states, each.desired, strict=True))
    ]
    return np.array(ticks, float).tobytes()


def compare(source: str | Path) -> None:
    """All four replay the same closed loops, in turns."""
    filters = {s: SafetyFilter.from_file(source, period=1 / RATE, solver=s) for s in SOLVERS}
    recordings = [step_times.record(filters["osqp"], name, TICKS) for name in step_times.SIGNALS]
    times: dict[str, list] = {name: [] for name in (*SOLVERS, "exported C")}
    with tempfile.TemporaryDirectory() as scratch:
        program, code = build(source, Path(scratch))
        for _ in range(PASSES):
            for name, safety in filters.items():
                times[name].append(step_times.replay(safety, recordings))
            said = np.frombuffer(subprocess.check_output([program], input=as_bytes(recordings)))
            times["exported C"].append(said[2:])
    chosen = {
        name: np.array(each)[:, step_times.solved(recordings)] for name, each in times.items()
    }
    print(
        f"\n{Path(source).stem}: {code / 1e3:.0f} kB of code, a filter of {said[0] / 1e3:.0f} kB, "
        f"{said[1] / 1e3:.1f} kB of stack"
    )
    for name, each in chosen.items():
        spread = [*np.percentile(each, [50, 95, 99, 100]), each.min(axis=0).max()]
        ratio = np.percentile(each, 95) / np.percentile(chosen["exported C"], 95)
        numbers = "".join(f"{1e6 * value:>9.1f}" for value in spread)
        print(f"{name:<12}{numbers}{ratio:>9.1f}", flush=True)


if __name__ == "__main__":
    print(
        f"Steps that need the solver at {RATE} Hz, in µs. The hardest is the tick whose least time"
    )
    print(f"in {PASSES} passes is the longest. The ratio is that of the 95th percentiles.")
    columns = ("median", "95%", "99%", "worst", "hardest", "ratio")
    print(f"{'':<12}" + "".join(f"{name:>9}" for name in columns))
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])  # so that C and Python share one core
    for model in sys.argv[1:] or MODELS:
        compare(model)
