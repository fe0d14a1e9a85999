"""Streams the rows of a CSV file into an array, and divides that into runs."""

from __future__ import annotations

import csv
import os
from array import array
from collections.abc import Callable, Iterable
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from backup_cbf_ros.analysis.progress import Progress
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model import Model
from backup_cbf_ros.recordings.reading.layout import Layout
from backup_cbf_ros.recordings.reading.notes import Notes, counted
from backup_cbf_ros.recordings.reading.series import SAME_TIME, Series, Take, longest_silence
from backup_cbf_ros.recordings.reading.table.header import (
    Header,
    check_unit,
    find_header,
    given_header,
    needed_columns,
)
from backup_cbf_ros.recordings.reading.table.numbers import Numbers, number
from backup_cbf_ros.recordings.reading.table.text import read_lines, read_rows, width_of
from backup_cbf_ros.recordings.stretch import RecordingError

# The header is looked for in this many lines. Instruments write long preambles.
HEAD_LINES = 200
ROWS_PER_REPORT = 2000
# The share of repeated times that shows them to be rounded. The simulator's record has up to half.
COARSE = 0.55


def read_table(
    path: Path, model: Model, layout: Layout, notes: Notes, progress: Progress
) -> list[Take]:
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size  # zero for a pipe
        lines = read_lines(file, notes.source)
        head = list(islice(lines, HEAD_LINES))
        if not any(line.strip() for line in head):
            raise notes.refusal("it is empty.")
        if layout.columns:
            header = given_header(head, layout.columns, model, notes)
        else:
            header = find_header(head, model, layout.as_measured, notes)

        def report() -> None:
            if size and not file.closed:
                progress(min(file.tell() / size, 1.0))

        rest = chain(head[header.lines :], lines)
        table = _read_numbers(rest, header, needed_columns(model), notes, report)
    return _runs(table, len(model.states), notes)


def _read_numbers(
    lines: Iterable[str], header: Header, names: list[str], notes: Notes, report: Callable[[], None]
) -> Array:
    """A row for each of the file's: its line number, and then the values of `names`."""
    rows, pick, numbers = (
        read_rows(lines, header.delimiter),
        itemgetter(*header.places),
        Numbers(names),
    )
    values, texts, short = array("d"), array("q"), None
    line = header.lines
    try:
        for cells in rows:
            line = header.lines + rows.line_num
            if not rows.line_num % ROWS_PER_REPORT:
                report()
            if not any(map(str.strip, cells)):
                continue
            if cells[0].startswith("# ") or _is_text(cells):
                for cell in pick(cells) if not values and len(cells) >= header.width else ():
                    check_unit(cell, line, notes)
                texts.append(line)
                continue
            if short:  # only the last row may be
                line, cells = short
                raise ValueError(_wrong_width(cells, header))
            if len(cells) < header.width:
                short = line, cells
            elif len(cells) > header.width and width_of(cells) > header.width:
                raise ValueError(_wrong_width(cells, header))
            else:
                values.extend([line, *numbers.read(pick(cells), line)])
    except RecordingError:
        raise
    except csv.Error as error:
        problem = f"{error}. Look for a quotation mark that is not closed."
        raise RecordingError(f"{notes.source}, line {line + 1}: {problem}") from None
    except ValueError as error:
        raise RecordingError(f"{notes.source}, line {line}: {error}") from None
    if texts:
        notes.add(f"skipped {counted(len(texts), 'line')} of text, the first at line {texts[0]}.")
    if short:
        notes.add(f"left out line {short[0]}, the last, which is cut short.")
    return np.frombuffer(values).reshape(-1, 1 + len(names))


def _is_text(cells: list[str]) -> bool:
    """A header that comes again, a row of units or a remark: no cell is a number."""
    return all(number(cell) is None for cell in cells if cell.strip(" -"))


def _wrong_width(cells: list[str], header: Header) -> str:
    problem = f"it has {counted(len(cells), 'cell')} for {header.width} columns."
    if header.delimiter == "," and len(cells) > header.width:
        problem += " With decimal commas, separate the cells by semicolons."
    return problem


def _runs(table: Array, state_count: int, notes: Notes) -> list[Take]:
    """A run begins where the time falls back to the start, or by more than rows get mixed up."""
    if not (is_dated := np.isfinite(table[:, 1])).all():
        _note_left_out(table[~is_dated, 0], "row", "with no time", notes)
        table = table[is_dated]
    if not len(table):
        raise notes.refusal("it has no rows of numbers.")
    times = table[:, 1]
    steps = np.diff(times)
    if (steps < 0).sum() > (steps > 0).sum():
        raise notes.refusal("its times fall from row to row. Sort it by rising time.")
    if len(steps) and (steps == 0).mean() > COARSE:
        raise notes.refusal("most of its times repeat. Save them with more digits.")
    is_back = (steps < -longest_silence(times)) | ((steps < -SAME_TIME) & (times[1:] == times[0]))
    runs = np.split(table, np.flatnonzero(is_back) + 1)
    if len(runs) > 1:
        notes.add(f"read as {len(runs):,} runs: the time starts again at line {runs[1][0, 0]:.0f}.")
    takes = []
    for count, run in enumerate(runs, start=1):
        about = notes.about(f"{notes.source}, run {count}") if len(runs) > 1 else notes
        if start := run[:, 1].min():
            about.add(f"times count from its first, which is {start:.15g}.")
        states, commands = run[:, 2 : 2 + state_count], run[:, 2 + state_count :]
        series = [
            _finite(Series(run[:, 1] - start, values), run[:, 0], noun, about)
            for values, noun in ((states, "state"), (commands, "command"))
        ]
        takes.append(Take(about.source, *series))
    return takes


def _finite(series: Series, lines: Array, noun: str, notes: Notes) -> Series:
    """States and commands are judged apart, since they may be on rows of their own."""
    is_finite = np.isfinite(series.values).all(axis=1)
    if not is_finite.all():
        _note_left_out(lines[~is_finite], noun, "with a value that is missing or not finite", notes)
    return series[is_finite]


def _note_left_out(lines: Array, noun: str, why: str, notes: Notes) -> None:
    notes.add(f"left out {counted(len(lines), noun)} {why}, the first at line {lines[0]:.0f}.")
