"""Reporting how much of a long job is done."""

from __future__ import annotations

from collections.abc import Callable

# Takes the share that is done, from 0 to 1.
Progress = Callable[[float], None]


def part(progress: Progress | None, index: int, count: int) -> Progress:
    """For part `index` of `count` equal parts of a job."""
    return lambda share: progress((index + share) / count) if progress else None
