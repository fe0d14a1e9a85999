"""Numbers as spreadsheets spell them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from backup_cbf_ros.model.errors import quote

# What programs write where they have no value.
MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_PLAIN = str.maketrans({"−": "-", "–": "-", ",": ".", "'": None, '"': None})
_MARKS = {".": "point", ",": "comma"}


def number(cell: str) -> float | None:
    """With either decimal mark. NaN for a missing value, and None for any other text."""
    text = cell.translate(_PLAIN).strip()
    try:
        return float(text)
    except ValueError:
        return math.nan if text.casefold() in MISSING else None


class Numbers:
    """Reads the rows of one file, which must keep to one decimal mark.

    In a file with both, one of them separates thousands, and 1,234 could mean either.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._first_seen: dict[str, int] = {}  # the line of each mark

    def read(self, cells: Sequence[str], line: int) -> list[float]:
        """Raises ValueError, with a sentence for the user."""
        text = "".join(cells)
        try:
            values = [float(cell.replace(",", ".")) for cell in cells]
        except ValueError:
            values = [self._read(*each) for each in zip(cells, self._names, strict=True)]
        for mark in _MARKS:
            if mark not in self._first_seen and mark in text:
                self._note(mark, cells, line)
        return values

    @staticmethod
    def _read(cell: str, name: str) -> float:
        if (value := number(cell)) is None:
            unit = " of seconds" if name == "time" else ""
            raise ValueError(
                f"{name} is {quote(cell.strip())}, but must be a plain number{unit}, with no unit "
                "and no separator of thousands."
            )
        return value

    def _note(self, mark: str, cells: Sequence[str], line: int) -> None:
        for other, other_line in self._first_seen.items():
            cell = next(cell for cell in cells if mark in cell)
            raise ValueError(
                f"{quote(cell.strip())} has a {_MARKS[mark]}, but line {other_line} has a decimal "
                f"{_MARKS[other]}. Use one decimal mark, and no separator of thousands."
            )
        self._first_seen[mark] = line
