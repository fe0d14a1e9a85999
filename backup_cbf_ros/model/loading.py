"""Finding a model file, and handing it to the reader of its format."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from backup_cbf_ros import bundled
from backup_cbf_ros.kernels.activity import loading
from backup_cbf_ros.model.errors import ModelError, nearest, quote, suggest
from backup_cbf_ros.model.reading.decoding import plain_text
from backup_cbf_ros.model.reading.document import parse_document, read_document
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.equations import read_equations
from backup_cbf_ros.model.reading.live import with_live
from backup_cbf_ros.model.robot.advice import setting
from backup_cbf_ros.model.robot.live_scene import robot_reader
from backup_cbf_ros.model.robot.packages import SCHEME, find_in_package
from backup_cbf_ros.model.symbolic import SymbolicModel

FORMAT = 1


def load_model(
    source: str | os.PathLike[str],
    parameters: Mapping[str, float] | None = None,
    *,
    require_backup: bool = True,
) -> SymbolicModel:
    """Read the model at a path or at package://NAME/PATH, or the bundled one of that name.

    `parameters` replace the file's before anything is computed from them. Raises ModelError for
    any mistake in the file or in `parameters`. Without `require_backup`, equations may lack a
    backup; such a model has dynamics and limits, but makes no filter.
    """
    path = locate(os.fspath(source))
    with loading(str(path), "reading the model"):
        return _model(read_model_document(path), parameters, require_backup)


def load_text(
    text: str,
    path: Path,
    parameters: Mapping[str, float] | None = None,
    *,
    require_backup: bool = True,
) -> SymbolicModel:
    """The model that `load_model` would give if `text` stood at `path`. No file is touched."""
    source = str(path)
    with loading(source, "reading the model"):
        document = parse_document(plain_text(text.encode(), source), source)
        _check_format(document)
        return _model(document, parameters, require_backup)


def read_model_document(path: Path) -> Entry:
    """The top entry of a model file of a known format. Raises ModelError."""
    try:
        document = read_document(path)
        _check_format(document)
    except ModelError:
        if path.suffix.lower() not in (".urdf", ".xacro"):
            raise
        raise ModelError(
            "a URDF needs a model file. Write one beside it with the lines 'format: 1' and "
            f"{setting({}, 'robot', {'urdf': path.name})}, and give that.",
            str(path),
        ) from None
    return document


def _model(
    document: Entry, parameters: Mapping[str, float] | None, require_backup: bool
) -> SymbolicModel:
    if "robot" in document.mapping():
        return with_live(document, parameters, robot_reader(document, parameters))
    read = partial(read_equations, document, require_backup=require_backup)
    return with_live(document, parameters, read)


def locate(source: str) -> Path:
    """The file behind a path, a package:// address or a bundled name. Raises ModelError."""
    # A bundled name means the same in every directory; "./pendulum" is the way to a file so named.
    if source in bundled.names():
        return bundled.DIRECTORY / f"{source}.yaml"
    path = os.path.expanduser(source)
    if os.path.isfile(path):
        return Path(path)
    if url := re.fullmatch("package://?(.*)", source):  # pathlib drops one of the two slashes
        try:
            return find_in_package(SCHEME + url[1])
        except LookupError as error:
            raise ModelError(str(error)) from None
    if os.path.isdir(path):
        found = "is a directory"
    elif os.path.exists(path):
        found = "is not a regular file"  # reading a pipe or a device could wait for ever
    else:
        found = "is neither a file nor a bundled model"
    advice = suggest(Path(source).stem, bundled.names())
    raise ModelError(
        f"{source!r} {found}. Give the path of a model file, or a bundled name. {advice}"
    )


def _check_format(document: Entry) -> None:
    """This comes before any other check, since a newer format may have keys that this one lacks."""
    entry = document.mapping().get("format")
    if entry is None:
        for key, other in document.mapping().items():
            if nearest(key, ["format"]):
                raise other.key_error(f"unknown key {quote(key)}. Did you mean 'format'?")
        problem = f"the key 'format' is missing. Start the file with 'format: {FORMAT}'."
        raise ModelError(problem, document.source, document.line, "format")
    text = entry.text(f"the number {FORMAT}").strip()
    version = float(text) if re.fullmatch(r"[0-9]+(\.[0-9]*)?", text) else 0
    if version > FORMAT:
        raise entry.error(
            f"format {quote(text)} is newer than this version reads, which is format {FORMAT}. "
            "Upgrade backup_cbf_ros."
        )
    if version != FORMAT:
        raise entry.error(f"unknown format {quote(text)}. Write 'format: {FORMAT}'.")
