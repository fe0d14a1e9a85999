"""Copies what is whole in a file that a crash cut off, so that `rosbags` will open the copy."""

from __future__ import annotations

import shutil
import sqlite3
import struct
from contextlib import closing, suppress
from pathlib import Path

MCAP_MAGIC = b"\x89MCAP0\r\n"
# From the MCAP specification. A record is its opcode, its length and its content.
_RECORD = struct.Struct("<BQ")
_FOOTER, _CHUNK, _DATA_END = 0x02, 0x06, 0x0F
# What comes before the records of a chunk that is not compressed; the fifth is the length of "".
_PLAIN_CHUNK = struct.Struct("<QQQIIQ")
_FOOTER_WITHOUT_SUMMARY = _RECORD.pack(_FOOTER, 20) + bytes(20) + MCAP_MAGIC


def mend_mcap(path: Path, scratch: Path) -> Path:
    """The whole records, also those inside a last chunk that is cut, unless it is compressed."""
    size, mended = path.stat().st_size, scratch / "mended.mcap"
    with path.open("rb") as source, mended.open("wb") as copy:
        copy.write(source.read(len(MCAP_MAGIC)))
        while len(start := source.read(_RECORD.size)) == _RECORD.size:
            opcode, length = _RECORD.unpack(start)
            if opcode in (0, _FOOTER, _DATA_END):  # a power cut can leave zeros
                break
            if length <= size - source.tell():
                copy.write(start + source.read(length))
                continue
            fields = source.read(_PLAIN_CHUNK.size)
            if (
                opcode != _CHUNK
                or len(fields) < _PLAIN_CHUNK.size
                or _PLAIN_CHUNK.unpack(fields)[4]
            ):
                break
        copy.write(_FOOTER_WITHOUT_SUMMARY)
    return mended


def mend_sqlite(path: Path, scratch: Path) -> Path:
    """Each table up to its first row that is lost, with what the write-ahead log holds."""
    damaged, mended = scratch / "damaged.db3", scratch / "mended.db3"
    shutil.copyfile(path, damaged)  # opening it replays the log, which writes
    with suppress(FileNotFoundError):
        shutil.copyfile(f"{path}-wal", f"{damaged}-wal")
    with closing(sqlite3.connect(damaged)) as source, closing(sqlite3.connect(mended)) as copy:
        source.execute("PRAGMA writable_schema = ON")  # or a file that is too short is refused
        copy.execute(
            "CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format)"
        )
        copy.execute("CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data)")
        topics = source.execute("SELECT id, name, type, serialization_format FROM topics")
        copy.executemany("INSERT INTO topics VALUES(?, ?, ?, ?)", topics)
        with suppress(sqlite3.DatabaseError):
            for row in source.execute("SELECT id, topic_id, timestamp, data FROM messages"):
                copy.execute("INSERT INTO messages VALUES(?, ?, ?, ?)", row)
        copy.commit()
    return mended
