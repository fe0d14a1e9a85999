"""What commands show: a progress bar, and each limit beside the worst value seen."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from backup_cbf_ros.analysis.trajectory import Slews, Trajectory
    from backup_cbf_ros.model.base import Model

OUTSIDE_SAFE_SET = "The start is outside the safe set, so the limits are not guaranteed."
# An arm in a cell has dozens of clearances. The table has the nearest, and each that was broken.
MOST_CLEARANCES = 6


def console(*, stderr: bool = False) -> Console:
    """A console that prints text as it is: names and paths may hold brackets and colons."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def say(text: str = "", style: str | None = None) -> None:
    console().print(text, style=style, soft_wrap=True)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done, from 0 to 1. Only a terminal shows the bar."""
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    terminal = console(stderr=True)
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.percentage:3.0f}%"),
        TimeElapsedColumn(),
        console=terminal,
        transient=True,
        disable=not terminal.is_terminal,
    ) as bar:
        task = bar.add_task(description, total=1)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def doubts_unlogged() -> Iterator[None]:
    """Load a model without logging its doubts, for a command that deals with them itself."""

    def is_news(record: logging.LogRecord) -> bool:
        return not hasattr(record, "doubt")

    log = logging.getLogger("backup_cbf_ros")
    log.addFilter(is_news)
    try:
        yield
    finally:
        log.removeFilter(is_news)


def number_table(names: str, numbers: Iterable[str]) -> Table:
    """An empty table with these headings. On a narrow terminal the names fold, not the numbers."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    table.add_column(names, overflow="fold")
    for heading in numbers:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def show_limits(model: Model, trajectory: Trajectory, slews: Slews) -> None:
    """Print a row for each limit and each slew, and then the verdict."""
    from backup_cbf_ros.analysis.trajectory import TOLERANCE

    table = number_table("limit", ("bound", "worst value", "margin", "at (s)"))
    table.add_column("verdict", no_wrap=True)
    times = trajectory.time[trajectory.margins.argmin(axis=0)]
    rows = zip(model.limits, trajectory.worst, times, trajectory.broken, strict=True)
    gaps = [j for j in trajectory.worst.argsort() if model.limits[j].topic == "clearance"]
    wide = {j for j in gaps[MOST_CLEARANCES:] if not trajectory.broken[j]}
    for j, (limit, margin, time, broken) in enumerate(rows):
        if j in wide:
            continue
        table.add_row(
            limit.name,
            f"{'<=' if limit.is_upper else '>='} {limit.bound:g}",
            f"{limit.value(margin):.6f}",
            f"{margin:.3g}",
            f"{time:.3f}",
            "BROKEN" if broken else "kept",
            style="red" if broken else None,
        )
    verdicts = trajectory.broken
    for name, worst, bound, broken in zip(
        model.inputs, slews.worst, slews.bounds, slews.broken, strict=True
    ):
        if math.isfinite(bound):
            verdicts.append(broken)
            numbers = f"<= {bound:g}", f"{worst:.6f}", f"{bound - worst:.3g}", ""
            verdict, style = ("BROKEN", "red") if broken else ("kept", None)
            table.add_row(f"{name}_slew", *numbers, verdict, style=style)
    console().print(table)
    if wide:
        say(f"Clearances that were kept with more room, and are not shown: {len(wide)}.")
    if not any(verdicts):
        say(f"Every limit was kept, between ticks too (tolerance {TOLERANCE:g}).", "green")
    else:
        say(f"{sum(verdicts)} of {len(verdicts)} limits broken.", "red")


def format_state(state: Iterable[float]) -> str:
    """A state as `(-1.7, 1.9)`."""
    return f"({', '.join(f'{value:g}' for value in state)})"
