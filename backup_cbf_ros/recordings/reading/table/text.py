"""A file's lines, whatever its encoding, and the cells of a line."""

from __future__ import annotations

import codecs
import csv
import io
from collections.abc import Iterable, Iterator
from typing import Any

from backup_cbf_ros.model.reading.decoding import wide_encoding
from backup_cbf_ros.recordings.stretch import RecordingError

# The comma comes after those that leave it free to be a decimal mark. A space means one or more.
DELIMITERS = (";", "\t", "|", ",", " ")
# Far more than a row of numbers has. A file with no line ends must not be read whole.
LONGEST_LINE = 1 << 20
# How files begin that are often mistaken for a recording.
OTHER_FORMATS = {
    b"PK\3\4": "a spreadsheet or a zip archive. Save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"#ROSBAG": "a ROS 1 bag. Convert it with rosbags-convert, which the extra `bags` installs",
}
# A byte-order mark, the end-of-file mark of DOS, and the zeros that a power cut leaves.
_NOT_TEXT = "\ufeff\x1a\0"


def read_lines(file: io.BufferedReader, source: str) -> Iterator[str]:
    head = file.peek()
    for start, kind in OTHER_FORMATS.items():
        if head.startswith(start):
            raise RecordingError(f"{source} is {kind}.")
    encoding = wide_encoding(head)
    if not encoding and b"\0" in head.rstrip(b"\0"):
        number = head.count(b"\n", 0, head.index(b"\0")) + 1
        raise RecordingError(
            f"{source} is neither text nor a rosbag2 file (.mcap or .db3): line {number} has a "
            "zero byte."
        )
    text = io.TextIOWrapper(file, encoding or _narrow_encoding(head), errors="replace")
    while line := text.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise RecordingError(f"{source} has a line of over {LONGEST_LINE:,} characters.")
        yield line.strip(_NOT_TEXT)


def _narrow_encoding(head: bytes) -> str:
    """Only names can tell the two apart, and a name that is misread is reported as missing."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "utf-8" if head.startswith(codecs.BOM_UTF8) else "cp1252"
    return "utf-8"


def read_rows(lines: Iterable[str], delimiter: str) -> Any:
    """A `csv.reader`, which has `line_num`."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def cells_of(line: str, delimiter: str) -> list[str]:
    try:
        return next(read_rows([line], delimiter), [])
    except csv.Error:
        return []


def width_of(cells: list[str]) -> int:
    """Without the empty cells at the end."""
    return max((k + 1 for k, cell in enumerate(cells) if cell.strip()), default=0)
