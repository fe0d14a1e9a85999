"""When commands are sent and for how long they act, and the advice for a rate that is too low."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

# The rates that are tried, in Hz, up to the highest that the node takes. Their periods are short.
RATES = (*(digit * 10**power for power in range(5) for digit in (1, 2, 5)), 100_000)
# A hold is integrated in at most this many pieces.
MAX_PIECES = 64


@dataclass(frozen=True)
class Timing:
    """A tick comes every `period` seconds, and up to `lateness` seconds late."""

    period: float
    lateness: float = 0.0

    @property
    def hold(self) -> float:
        """The longest time for which a command acts."""
        return self.period + self.lateness


def higher_rate(timing: Timing, works: Callable[[Timing], bool]) -> str | None:
    """The lowest rate that `works`, as "500 Hz (period 0.002 s)", or None if none does.

    The lateness shrinks to one period, which is the node's default.
    """
    for rate in RATES:
        faster = Timing(1 / rate, 1 / rate if timing.lateness else 0.0)
        if faster.period <= timing.period and works(faster):
            late = f", lateness at most {faster.lateness:g} s" if faster.lateness else ""
            return f"{rate} Hz (period {faster.period:g} s{late})"
    return None


def too_fast(source: str, timing: Timing, works: Callable[[Timing], bool]) -> ValueError:
    """The refusal of `timing`, with the lowest rate that `works`."""
    rate = higher_rate(timing, works)
    advice = (
        f"Raise the rate to {rate}."
        if rate
        else f"So it does at {RATES[-1]} Hz: narrow the inputs' limits, or leave very fast "
        "dynamics out of the model."
    )
    return ValueError(
        f"{source}: the machine changes too much in {timing.hold:g} s for its limits to be "
        f"checked between ticks. {advice}"
    )
