"""Where a recording keeps the states and the commands, if not in the usual places."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """Topics and interfaces are for bags, and the rest for CSV. What is empty is looked for."""

    columns: Sequence[str] = ()  # in place of the header; a name that is not needed skips one
    state_topic: str | None = None
    command_topic: str | None = None
    state_interfaces: Sequence[str] = ()  # one JOINT/FIELD per state; a robot knows its own
    command_interfaces: Sequence[str] = ()  # one JOINT/effort per input; likewise
    # Take the noisy `measured.NAME` that `simulate --csv` has beside the true `state.NAME`.
    as_measured: bool = False
