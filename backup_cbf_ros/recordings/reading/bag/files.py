"""Finds a bag's files and opens them, one by one: after a crash there is no metadata.yaml."""

from __future__ import annotations

import re
import shutil
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from backup_cbf_ros.recordings.reading.bag.mending import MCAP_MAGIC, mend_mcap, mend_sqlite
from backup_cbf_ros.recordings.reading.notes import Notes, listed

METADATA = "metadata.yaml"
SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
SQLITE_MAGIC = b"SQLite format 3\0"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"  # no message in CDR begins so


@dataclass(frozen=True)
class BagFile:
    name: str
    connections: list[Any]  # of `rosbags`: a topic, its type and its count of messages
    messages: Callable[[Collection[Any]], Iterator[tuple[Any, int, bytes]]]


def is_bag(path: Path) -> bool:
    if path.is_dir() or path.name == METADATA or path.name.lower().endswith(SUFFIXES):
        return True
    return path.is_file() and _begins(path, MCAP_MAGIC, SQLITE_MAGIC)


def open_files(path: Path, stack: ExitStack, notes: Notes) -> list[BagFile]:
    """They stay open until `stack` closes. Nothing is written beside the bag."""
    folder = path.parent if path.name == METADATA else path
    paths = _files_in(folder, notes) if folder.is_dir() else [path]
    files = []
    for each in paths:
        scratch = Path(stack.enter_context(TemporaryDirectory()))
        try:
            files.append(_open(each, scratch, stack, notes))
        except OSError:
            raise
        except Exception as error:  # each library has its own, and damage reaches them all
            notes.add(f"left out {each.name}, which is damaged: {str(error).rstrip('.')}.")
    if not files:
        raise notes.refusal("nothing in it can be read as a bag.")
    return files


def zstd() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd as module
    else:
        from backports import zstd as module
    return module


def _begins(path: Path, *magics: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(max(map(len, magics))).startswith(magics)


def _files_in(folder: Path, notes: Notes) -> list[Path]:
    """In the order of their numbers. A file that is being compressed is there twice."""
    names = {each.name for each in folder.iterdir() if each.name.endswith(SUFFIXES)}
    names = {name for name in names if not name.startswith("._")}  # what macOS adds to a copy
    names -= {f"{name}.zstd" for name in names}
    if not names:
        inner = sorted(each.parent.name for each in folder.glob(f"*/{METADATA}"))
        advice = f"Name the bags in it: {listed(inner)}." if inner else "Name CSV files one by one."
        raise notes.refusal(f"this folder has no .mcap or .db3 file. {advice}")
    if lost := _promised(folder) - {name.removesuffix(".zstd") for name in names}:
        notes.add(f"{METADATA} names files that are not there: {listed(sorted(lost))}.")
    return [folder / name for name in sorted(names, key=_numbered)]


def _numbered(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(len(str(sys.maxsize))), name)


def _promised(folder: Path) -> set[str]:
    try:
        metadata = yaml.safe_load((folder / METADATA).read_bytes())
        paths = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        return {PurePath(path).name.removesuffix(".zstd") for path in paths}
    except (OSError, yaml.YAMLError, KeyError, TypeError):
        return set()  # the files themselves say all that is needed


def _open(path: Path, scratch: Path, stack: ExitStack, notes: Notes) -> BagFile:
    from rosbags.rosbag2 import ReaderError
    from rosbags.rosbag2.storage_mcap import McapReader
    from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

    name = path.name
    if _begins(path, ZSTD_MAGIC):
        with zstd().open(path) as packed, (path := scratch / "unpacked").open("wb") as plain:
            try:
                shutil.copyfileobj(packed, plain)
            except EOFError:
                notes.add(f"{name} ends early, and was unpacked as far as it goes.")
    if not _begins(path, MCAP_MAGIC, SQLITE_MAGIC):
        raise ValueError("it is neither mcap nor sqlite3" if path.stat().st_size else "it is empty")
    is_mcap = _begins(path, MCAP_MAGIC)
    kind, mend = (McapReader, mend_mcap) if is_mcap else (Sqlite3Reader, mend_sqlite)
    reader: Any = kind(path)
    # `rosbags` opens a database as if it had no log beside it, which holds its newest messages.
    log = Path(f"{path}-wal")
    is_whole = not (log.exists() and log.stat().st_size)
    try:
        if is_whole:
            reader.open()
    except (ReaderError, OSError):  # a seek to the footer of a very short file fails
        is_whole = False
    if not is_whole:
        reader = kind(mend(path, scratch))
        reader.open()
        notes.add(f"{name} was not closed properly, and is read as far as it goes.")
    stack.callback(reader.close)
    # With no index, `messages` refuses a file in which any two messages are out of order.
    is_unindexed = is_mcap and not any(chunk.channel_count for chunk in reader.chunks)
    messages = reader.messages_scan if is_unindexed else reader.messages
    return BagFile(name, list(reader.connections), messages)
