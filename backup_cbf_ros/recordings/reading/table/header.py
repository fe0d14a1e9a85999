"""Finds where a table begins, what separates its cells, and which columns the model needs."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from backup_cbf_ros.model import Model
from backup_cbf_ros.model.errors import quote
from backup_cbf_ros.model.reading.names import normalize
from backup_cbf_ros.recordings.reading.notes import Notes, counted, listed
from backup_cbf_ros.recordings.reading.table.numbers import number
from backup_cbf_ros.recordings.reading.table.text import DELIMITERS, cells_of, width_of

PREFIXES = ("state.", "command.")
# As in "time (s)". Nothing is converted, so a heading that names one of the others is refused.
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_NOT_SI = re.compile(r"(ms|us|μs|ns|min|deg(rees?)?|°|rpm|rev|mm|cm)(/s(ec)?)?")


@dataclass(frozen=True)
class Header:
    delimiter: str
    lines: int  # before the rows
    width: int
    places: tuple[int, ...]  # of the time, the states and the commands


def needed_columns(model: Model) -> list[str]:
    states, inputs = model.states, model.inputs
    return ["time", *(f"state.{n}" for n in states), *(f"command.{n}" for n in inputs)]


def find_header(head: Sequence[str], model: Model, as_measured: bool, notes: Notes) -> Header:
    """The line of `head` that names the most of the needed columns."""
    needed = needed_columns(model)
    tries = [(k, mark, cells_of(line, mark)) for k, line in enumerate(head) for mark in DELIMITERS]
    folded = {_name(name).casefold() for name in needed}

    def merit(cells: list[str]) -> tuple[int, int]:
        """Failing any name, the line before the numbers will show the user what was found."""
        is_text = all(number(cell) is None for cell in cells if cell.strip())
        return len(folded & {_name(cell).casefold() for cell in cells}), is_text * width_of(cells)

    index, delimiter, cells = max(tries, key=lambda each: merit(each[2]))
    found = [_name(cell) for cell in cells[: width_of(cells)]]
    if missing := _missing(needed, found):
        has = f"Line {index + 1} has: {listed(found)}" if any(merit(cells)) else "It has no header"
        raise notes.refusal(
            f"{model.name} needs columns that are not there: {listed(missing)}. {has}. If this is "
            "the right machine, name the columns in the file's order, with - for one to skip:\n"
            f"  --columns {shlex.quote(','.join(needed))}"
        )
    places = _places(needed, found, f"line {index + 1}", notes)
    others = [n for k, n in enumerate(found) if k not in places and n.startswith(PREFIXES)]
    measured = [re.sub(r"^state\.", "measured.", name) for name in needed]
    if as_measured and not _missing(measured, found):
        places = _places(measured, found, f"line {index + 1}", notes)
        notes.add("took the states from the columns measured.NAME, as a filter would see them.")
    for cell in (cells[place] for place in places):
        check_unit(cell, index + 1, notes)
    if others:
        notes.add(f"ignored columns that {model.name} does not have: {listed(others)}.")
    return Header(delimiter, index + 1, len(found), places)


def given_header(head: Sequence[str], columns: Sequence[str], model: Model, notes: Notes) -> Header:
    """The rows begin at the first line of `head` that has numbers under `columns`."""
    needed, given = needed_columns(model), [_name(name) for name in columns]
    if missing := _missing(needed, given):
        unknown = [name for name in _missing(given, needed) if name.strip("-_")]
        instead = f" It has {listed(unknown)}, which would be skipped." if unknown else ""
        raise notes.refusal(f"--columns lacks {listed(missing)}.{instead}")
    places = _places(needed, given, "--columns", notes)
    for index, line in enumerate(head):
        for delimiter in DELIMITERS:
            cells = cells_of(line, delimiter)
            if not _is_data(cells):
                continue
            if not width_of(cells) <= len(given) <= len(cells):
                raise notes.refusal(
                    f"--columns names {len(given)}, but line {index + 1} has "
                    f"{counted(width_of(cells), 'column')}. Name each, with - for one to skip."
                )
            above = [(k + 1, cells_of(each, delimiter)) for k, each in enumerate(head[:index])]
            for line_number, headings in above:
                for place in places if len(headings) == len(cells) else ():
                    check_unit(headings[place], line_number, notes)
            if (count := sum(width_of(headings) > 0 for _, headings in above)) > 1:
                notes.add(f"took the first {count} lines of text for a title and a header.")
            return Header(delimiter, index, len(given), places)
    raise notes.refusal(f"there is no row of numbers in its first {counted(len(head), 'line')}.")


def check_unit(cell: str, line: int, notes: Notes) -> None:
    """`cell` is a heading, or from a row of units under the headings."""
    text = normalize(cell).strip()
    unit = found[1] if (found := _UNIT.search(text)) else text
    if _NOT_SI.fullmatch(unit.strip().casefold()):
        raise notes.refusal(
            f"line {line} has {quote(text)}, but units are not converted. Give times in seconds "
            "and the rest in the model's units, and take the unit out of the heading."
        )


def _name(cell: str) -> str:
    return _UNIT.sub("", normalize(cell).strip(" \t#%'\"\ufeff\u200b"))


def _missing(needed: Sequence[str], found: Sequence[str]) -> list[str]:
    folded = {name.casefold() for name in found}
    return [name for name in needed if _name(name).casefold() not in folded]


def _places(needed: Sequence[str], found: list[str], where: str, notes: Notes) -> tuple[int, ...]:
    """Letter case counts only where it tells two names apart."""
    places: list[int] = []
    for name in map(_name, needed):
        matches = [k for k, each in enumerate(found) if each == name] or [
            k for k, each in enumerate(found) if each.casefold() == name.casefold()
        ]
        if len(matches) > 1 or matches[0] in places:
            raise notes.refusal(f"{where} must name {name} exactly once.")
        places.append(matches[0])
    return tuple(places)


def _is_data(cells: list[str]) -> bool:
    """Numbers for the most part, since a title may hold one too, and not the columns' numbers."""
    values = [number(cell) for cell in cells if cell.strip()]
    counts = [[str(first + k) for k in range(len(cells))] for first in (0, 1)]
    return len(values) > 2 * values.count(None) + 1 and cells not in counts
