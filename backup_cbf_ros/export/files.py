"""Everything that an export holds."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np

from backup_cbf_ros.analysis.signals import hostile_range
from backup_cbf_ros.analysis.simulate import check_rate
from backup_cbf_ros.barriers.parts import Parts
from backup_cbf_ros.compiled.naming import DEFAULT_NAME, check_name, read_files, render_all
from backup_cbf_ros.compiled.sources import Origin, c_sources
from backup_cbf_ros.export.controller import controller_files
from backup_cbf_ros.export.episodes import record
from backup_cbf_ros.filter import SafetyFilter
from backup_cbf_ros.kernels.activity import loading
from backup_cbf_ros.model import SymbolicModel, load_model
from backup_cbf_ros.model.timing import Timing

TEMPLATES = Path(__file__).parent / "templates" / "library"
# Seconds. An older state is refused, unless a hold is longer. Commands are remembered that long.
MAX_AGE = 0.1
# A command agrees with Python's within this share of its size. A robot's rows are nearly parallel.
AGREEMENT, ROBOT_AGREEMENT = 1e-3, 1e-2
# A command counts as at least this share of a hostile one in size.
SMALLEST = 1e-4


@dataclass(frozen=True)
class Export:
    model: SymbolicModel
    lateness: float
    files: Mapping[str, str]  # the text at each path within the folder
    ticks: int  # of the self-test


class _Original(SafetyFilter):
    """The Python filter, interpreting the very kernels that the C is written from."""

    def _build(self, general: SymbolicModel, timing: Timing | None) -> Parts:
        self.parts = Parts.of(general, timing, self.delay, symbolic=True)
        return self.parts


def export(
    source: str | Path,
    *,
    rate: float,
    delay: float = 0.0,
    lateness: float | None = None,
    name: str = DEFAULT_NAME,
    parameters: Mapping[str, float] | None = None,
    ros2_control: bool = False,
) -> Export:
    """The C filter for a model file. Nothing is written, and no compiler is needed.

    The `lateness` is 0 unless given, or one period for `ros2_control`, whose loop always jitters.
    Raises ValueError for a bad argument, and for a model that makes no filter at this rate.
    """
    check_name(name)
    check_rate(rate)
    if lateness is None:
        lateness = 1 / rate if ros2_control else 0.0
    model = load_model(source, parameters)
    files: dict[str, str] = {}
    if ros2_control:
        files |= controller_files(name, model, rate)
    safety = _Original(model, period=1 / rate, delay=delay, lateness=lateness)
    origin = Origin(model.name, model_hash(model, parameters or {}), _version())
    files |= c_sources(safety.parts, max(MAX_AGE, 1 / rate + lateness), origin, name)
    with loading(model.source, "recording ticks for the self-test"):
        episodes = record(safety, safety.parts.model.live)
    values = {
        "model": model,
        "live": safety.parts.model.live,
        "origin": origin,
        "rate": rate,
        "delay": delay,
        "lateness": lateness,
        "ros2_control": ros2_control,
        "sources": [path for path in files if path.startswith("src/") and path.endswith(".c")],
        "episodes": episodes,
        "agreement": AGREEMENT if model.mechanism is None else ROBOT_AGREEMENT,
        "smallest": SMALLEST * float(np.abs(hostile_range(model)).max()),
    }
    files |= render_all(read_files(TEMPLATES), name, **values)
    return Export(model, lateness, files, sum(len(each.ticks) for each in episodes))


def model_hash(model: SymbolicModel, parameters: Mapping[str, float]) -> str:
    """SHA-256 of the model file, then of any URDF, then of a line NAME=VALUE for each override."""
    paths = [Path(model.source), *([model.mechanism.urdf.path] if model.mechanism else [])]
    lines = "".join(f"{name}={float(value)!r}\n" for name, value in sorted(parameters.items()))
    return hashlib.sha256(b"".join(map(Path.read_bytes, paths)) + lines.encode()).hexdigest()


def _version() -> str:
    try:
        return metadata.version("backup_cbf_ros")
    except metadata.PackageNotFoundError:  # it runs from a folder that was never installed
        return "unknown"
