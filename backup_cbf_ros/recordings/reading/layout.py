"""Where a recording keeps the states and the commands, if not in the usual places."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """`columns` is for CSV files, and the rest for bags. What is left empty is looked for."""

    columns: Sequence[str] = ()  # in place of the header; a name that is not needed skips one
    state_topic: str | None = None
    command_topic: str | None = None
    state_interfaces: Sequence[str] = ()  # one JOINT/FIELD per state; a robot knows its own
    command_interfaces: Sequence[str] = ()  # one JOINT/effort per input; likewise
