"""A replay from start to end, and its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.analysis.progress import Progress
from backup_cbf_ros.analysis.simulate import check_rate
from backup_cbf_ros.filter import SafetyFilter
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model import SymbolicModel
from backup_cbf_ros.model.input_limits import FAR
from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.model.timing import Timing
from backup_cbf_ros.recordings.replay.breaches import Record, judge_limits, judge_slews
from backup_cbf_ros.recordings.replay.shadow import Shadow, Tally, shadow
from backup_cbf_ros.recordings.replay.spells import Spell, extend
from backup_cbf_ros.recordings.replay.ticks import evened, own_lateness, own_rate, tick_times
from backup_cbf_ros.recordings.stretch import RecordingError, Stretch
from backup_cbf_ros.tick.prediction import MEMORY

# Over five hours at 1 kHz. More is a rate given by mistake, and would fill the memory.
MOST_TICKS = 20_000_000


@dataclass(frozen=True, eq=False)
class Replay:
    model: SymbolicModel
    rate: float
    delay: float
    lateness: float
    tally: Tally
    shadows: tuple[Shadow, ...]
    records: tuple[Record, ...]  # the model's limits in order, and then the slews
    too_short: int  # stretches that ended before their first command acted

    @property
    def broken(self) -> list[Record]:
        return [record for record in self.records if record.broken]

    @property
    def departures(self) -> list[Spell]:
        """When the machine moved otherwise than predicted. For bounds, see `tally.excesses`."""
        spells: list[Spell] = []
        for each in self.shadows:
            windows = each.windows
            for k in np.flatnonzero(windows.departs.any(axis=1)):
                span = float(windows.starts[k]), float(windows.ends[k])
                extend(spells, Spell(each.stretch.source, *span))
        return spells


def replay(
    model: SymbolicModel,
    stretches: Sequence[Stretch],
    *,
    rate: float | None = None,
    delay: float = 0.0,
    lateness: float | None = None,
    solver: str = "osqp",
    progress: Progress | None = None,
) -> Replay:
    """Ask the filter about each recorded command, while the machine goes on as it was recorded.

    `rate` and `lateness` are the recording's own unless given. Raises ValueError for a bad
    argument, and its subclass RecordingError.
    """
    rate = own_rate(stretches) if rate is None else rate
    _check(rate, delay, sum(stretch.duration for stretch in stretches))
    even = [evened(stretch) for stretch in stretches]
    ticks = [tick_times(stretch, 1 / rate, delay) for stretch in even]
    if not (total := sum(map(len, ticks))):
        raise RecordingError(f"no stretch of the recording is longer than the delay, {delay:g} s")
    lateness = own_lateness(stretches, ticks, 1 / rate) if lateness is None else lateness
    safety = SafetyFilter(model, period=1 / rate, delay=delay, lateness=lateness, solver=solver)
    tally, motion = Tally(model, 1 / rate, _ranges(model, stretches)), Motion(model)

    def report() -> None:
        if progress:
            progress(tally.ticks / total)

    pairs = zip(even, ticks, strict=True)
    shadows = [shadow(safety, motion, *pair, tally, report) for pair in pairs if len(pair[1])]
    records = judge_limits(model, even, delay) + judge_slews(
        model, even, Timing(1 / rate, lateness)
    )
    too_short = len(stretches) - len(shadows)
    return Replay(model, rate, delay, lateness, tally, tuple(shadows), tuple(records), too_short)


def _check(rate: float, delay: float, duration: float) -> None:
    check_rate(rate)
    if not 0 <= delay <= MEMORY:
        raise ValueError(f"the delay must be between 0 and {MEMORY:g} s, but is {delay:g}")
    if duration * rate > MOST_TICKS:
        raise ValueError(
            f"{duration:g} s at {rate:g} Hz is more than {MOST_TICKS:,} ticks: lower the rate, or "
            "replay fewer files at a time"
        )


def _ranges(model: SymbolicModel, stretches: Sequence[Stretch]) -> Array:
    """From limit to limit. For an input that lacks one, twice its largest recorded size."""
    ranges = model.input_limits.upper - model.input_limits.lower
    largest = np.max([np.abs(stretch.commands).max(axis=0) for stretch in stretches], axis=0)
    return np.where(ranges < FAR, ranges, 2 * largest)
