"""A step among things, beside the same arm's with none, and with ten times as many that are far."""

import os
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import yaml

from backup_cbf_ros import SafetyFilter, bundled
from backup_cbf_ros.analysis import step_times

TICKS, PASSES, PERIOD = 1200, 5, 0.002
# The further things stand in a ring of this radius, in metres.
AWAY = 1.3
CELLS = (bundled.DIRECTORY / "arm_in_cell.yaml", Path(__file__).with_name("panda_in_cell.yaml"))


def variants(source: Path) -> dict[str, dict]:
    cell = yaml.safe_load(source.read_text(encoding="utf-8"))
    robot, workspace = cell["robot"], cell["robot"]["workspace"]
    if "://" not in robot["urdf"]:
        robot["urdf"] = str(source.parent / robot["urdf"])
    far, count = {}, 10 * (len(workspace["planes"]) + len(workspace["obstacles"]))
    for k, angle in enumerate(np.linspace(0, 2 * np.pi, count, endpoint=False)):
        center = [AWAY * np.cos(angle).item(), AWAY * np.sin(angle).item(), 0.5]
        far[f"far_{k}"] = {"center": center, "size": [0.05, 0.05, 0.05]}
    crowded = workspace | {"obstacles": workspace["obstacles"] | far}
    return {
        "no workspace": cell | {"robot": {k: v for k, v in robot.items() if k != "workspace"}},
        "in its cell": cell,
        f"with {count} more things": cell | {"robot": robot | {"workspace": crowded}},
    }


def compare(source: Path, solver: str, folder: Path) -> None:
    """Each filter replays its own closed loops, in turns. The crowded one replays the cell's."""
    filters = {}
    for name, document in variants(source).items():
        (path := folder / f"{len(filters)}.yaml").write_text(
            yaml.safe_dump(document, sort_keys=False)
        )
        filters[name] = SafetyFilter.from_file(path, period=PERIOD, solver=solver)
    plain, cell = (
        [step_times.record(safety, signal, TICKS) for signal in step_times.SIGNALS]
        for safety in list(filters.values())[:2]
    )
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
