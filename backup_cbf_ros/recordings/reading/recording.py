"""From paths to stretches: each file is read into takes, and each take is cut at its gaps."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from backup_cbf_ros.analysis.progress import Progress, part
from backup_cbf_ros.model import Model
from backup_cbf_ros.recordings.reading.bag.files import is_bag
from backup_cbf_ros.recordings.reading.bag.takes import read_bag
from backup_cbf_ros.recordings.reading.cutting import cut
from backup_cbf_ros.recordings.reading.layout import Layout
from backup_cbf_ros.recordings.reading.notes import Notes
from backup_cbf_ros.recordings.reading.table.takes import read_table
from backup_cbf_ros.recordings.reading.units import doubt_units
from backup_cbf_ros.recordings.stretch import RecordingError, Stretch

USUAL = Layout()


@dataclass(frozen=True, eq=False)
class Recording:
    """All that was read. There is at least one stretch, and each has two states or more."""

    stretches: tuple[Stretch, ...]
    notes: tuple[str, ...]  # sentences for the user

    @property
    def duration(self) -> float:
        return sum(stretch.duration for stretch in self.stretches)


def read_recordings(
    paths: Iterable[Path | str] | Path | str,
    model: Model,
    layout: Layout = USUAL,
    progress: Progress | None = None,
) -> Recording:
    """Read rosbag2 folders or files, and CSV files.

    Raises RecordingError for one that cannot be read or holds nothing of `model`'s machine, and
    ImportError for a bag without the extra `bags`.
    """
    files = [Path(path) for path in ([paths] if isinstance(paths, Path | str) else paths)]
    _check_paths(files)
    stretches: list[Stretch] = []
    sentences: list[str] = []
    for index, path in enumerate(files):
        notes = Notes(str(path), sentences)
        read = read_bag if is_bag(path) else read_table
        try:
            takes = read(path, model, layout, notes, part(progress, index, len(files)))
        except OSError as error:
            raise RecordingError(f"cannot read {path}: {error.strerror or error}") from None
        found = [each for take in takes for each in cut(take, model, notes.about(take.source))]
        if not found:
            raise notes.refusal("it has no two states in a row with a command that stood for them.")
        doubt_units(found, model, notes)
        stretches += found
    if progress:
        progress(1.0)
    return Recording(tuple(stretches), tuple(sentences))


def _check_paths(files: list[Path]) -> None:
    """Before any time is spent on the first."""
    if not files:
        raise RecordingError("name at least one recording")
    seen = set()
    for path in files:
        if not os.path.exists(path):
            raise RecordingError(f"cannot read {path}: there is no such file or folder")
        if path.resolve() in seen:
            raise RecordingError(f"{path} is named twice")
        seen.add(path.resolve())
