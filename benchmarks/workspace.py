"""A step among things, beside the same arm's with none, and with ten times as many that are far."""

import os
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import yaml
from scipy.spatial.distance import cdist

from backup_cbf_ros import SafetyFilter, bundled
from backup_cbf_ros.analysis import step_times
from backup_cbf_ros.kernels.batched import Batched

TICKS, PASSES, PERIOD = 1200, 5, 0.002
# The further things lie on a sphere about this place, with this radius, in metres.
SHOULDER, REACH = np.array([0, 0, 0.25]), 0.65
CELLS = (bundled.DIRECTORY / "arm_in_cell.yaml", Path(__file__).with_name("panda_in_cell.yaml"))


def far_things(safety: SafetyFilter, recordings: list[step_times.Recording], count: int) -> dict:
    """Boxes that the arm could reach, so that loading keeps them, where these runs do not go."""
    clearances = safety.model.clearances
    origins = Batched(clearances.positions, clearances.poses[9:, 1:])
    states = np.vstack([each.states[::10] for each in recordings])
    visited = origins(states[:, : states.shape[1] // 2]).reshape(-1, 3)
    places = np.random.default_rng(0).normal(size=(10 * count, 3))
    places = SHOULDER + REACH * places / np.linalg.norm(places, axis=1, keepdims=True)
    farthest = places[np.argsort(-cdist(places, visited).min(axis=1))[:count]]
    return {
        f"far_{k}": {"center": it.tolist(), "size": [0.05] * 3} for k, it in enumerate(farthest)
    }


def compare(source: Path, solver: str, folder: Path) -> None:
    """The filters replay closed loops in turns. The crowded one replays those of the cell."""
    document, filters = yaml.safe_load(source.read_text(encoding="utf-8")), {}
    robot, workspace = document["robot"], document["robot"].pop("workspace")
    if "://" not in robot["urdf"]:
        robot["urdf"] = str(source.parent / robot["urdf"])

    def load(name: str) -> SafetyFilter:
        (path := folder / f"{len(filters)}.yaml").write_text(yaml.safe_dump(document))
        filters[name] = SafetyFilter.from_file(path, period=PERIOD, solver=solver)
        return filters[name]

    def record(safety: SafetyFilter) -> list[step_times.Recording]:
        return [step_times.record(safety, signal, TICKS) for signal in step_times.SIGNALS]

    plain = record(load("no workspace"))
    robot["workspace"] = workspace
    cell = record(load("in its cell"))
    count = 10 * (len(workspace["planes"]) + len(workspace["obstacles"]))
    workspace["obstacles"] |= far_things(filters["in its cell"], cell, count)
    load(f"with {count} more things")
    runs = list(zip(filters.values(), (plain, cell, cell), strict=True))
    times = [[step_times.replay(*each) for each in runs] for _ in range(PASSES)]
    before = None
    for k, (name, (safety, recordings)) in enumerate(zip(filters, runs, strict=True)):
        chosen = np.array([each[k] for each in times])[:, step_times.solved(recordings)]
        spread, gaps = step_times.Spread.of(chosen), safety.model.clearances
        ratio, before = f"{spread.median / before:.2f}" if before else "", spread.median
        print(
            f"{source.stem:<16}{solver:<6}{name:<22}{len(gaps.gaps) if gaps else 0:>6}"
            f"{1e6 * spread.median:>8.0f}{1e6 * spread.p99:>8.0f}{ratio:>8}",
            flush=True,
        )


if __name__ == "__main__":
    print("Steps that need the solver at 500 Hz, in µs, and each median over the one above")
    print(f"{'':<44}{'gaps':>6}{'median':>8}{'99%':>8}{'ratio':>8}")
    with tempfile.TemporaryDirectory() as scratch:
        for cell in CELLS:
            for name in ("daqp", "osqp"):
                compare(cell, name, Path(scratch))
