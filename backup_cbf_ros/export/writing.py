"""Putting an export into a folder, without losing what is there."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path


def check_folder(folder: Path, *, replace: bool) -> None:
    """Raises ValueError if `folder` cannot take an export, or holds files and may not `replace`."""
    there = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not there.is_dir():
        raise ValueError(f"cannot write into {folder}: {there} is not a folder")
    if not os.access(there, os.W_OK | os.X_OK):
        raise ValueError(f"cannot write into {folder}: {there} is read-only")
    if there == folder and not replace and any(folder.iterdir()):
        raise ValueError(
            f"{folder} is not empty. Name another --output, or add --force to replace the files "
            "of an export there."
        )


def write_folder(folder: Path, files: Mapping[str, str], *, replace: bool = False) -> list[Path]:
    """Write `files`, and return the other C files that lie among them. Those are never removed.

    None is put in place until all are written, so a full disk leaves no mix of two filters.
    """
    check_folder(folder, replace=replace)
    targets = {folder / name: text for name, text in files.items()}
    try:
        for path in targets:
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                raise ValueError(f"cannot write {path}: it is a folder")
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            drafts = {path: Path(scratch, str(k)) for k, path in enumerate(targets)}
            for path, text in targets.items():
                drafts[path].write_text(text, encoding="utf-8")
            for path, draft in drafts.items():
                draft.replace(path)
    except OSError as error:
        raise ValueError(f"cannot write into {folder}: {error.strerror}") from None
    return sorted(set(folder.glob("src/*.c")).difference(targets))
