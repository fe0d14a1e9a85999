"""The limit on the size of the whole problem: it must fit in the memory that the process can have.

A fixed limit would either refuse what a large computer loads, or let a small one crash.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from backup_cbf_ros.barriers.resolution.flow_points import MAX_EXTRA, MAX_GROWTH
from backup_cbf_ros.kernels.memory import available
from backup_cbf_ros.model import SymbolicModel
from backup_cbf_ros.model.rounding import round_down, round_up
from backup_cbf_ros.model.timing import Timing

# Bytes for each number of the rows, with and without a period, and for each number of the flow.
# They are below the least that was measured, so that nothing is refused that could have loaded.
HELD_ROW_BYTES, ROW_BYTES, FLOW_BYTES = 120, 60, 16
# Advice errs the other way. It allows for this many times as much,
ADVICE_FACTOR = 3
# and at each flow point this many bytes for each pair of states, which a linear flow may couple.
COUPLING_BYTES = 200
FEWEST_POINTS = 2


@dataclass(frozen=True)
class Size:
    """What the memory that a filter takes depends on."""

    states: int
    inputs: int
    margins: int
    points: Sequence[int]  # of each backup
    held: bool

    @classmethod
    def of(cls, model: SymbolicModel, timing: Timing | None) -> Size:
        points = [
            len(each.flow.held_points().times) if timing and each.flow else each.points
            for each in model.every_backup
        ]
        return cls(len(model.states), len(model.inputs), len(model.limits), points, bool(timing))

    @property
    def least_bytes(self) -> int:
        rows = self.margins * (self.inputs + 2) * (HELD_ROW_BYTES if self.held else ROW_BYTES)
        return sum(self.points) * (rows + self.states * (self.inputs + 1) * FLOW_BYTES)

    @property
    def ample_bytes(self) -> int:
        return ADVICE_FACTOR * self.least_bytes + sum(self.points) * self.states**2 * COUPLING_BYTES


def require_room(model: SymbolicModel, size: Size, room: float) -> None:
    """Raises ValueError for a problem that cannot fit in `room` bytes."""
    if size.least_bytes > room:
        need = f"need at least {size.least_bytes / 1e9:.3g} GB of memory, and"
        raise _too_large(model, size, room, need)


@contextmanager
def within_memory(model: SymbolicModel, size: Size) -> Iterator[None]:
    """Refuse at once what cannot fit, and in the same words what turns out not to."""
    require_room(model, size, room := available())
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not isinstance(error, MemoryError) and "bad_alloc" not in str(error):
            raise
        raise _too_large(model, size, room, "ran out of memory, of which") from None


def _too_large(model: SymbolicModel, size: Size, room: float, need: str) -> ValueError:
    advice = (_fewer_joints if model.inverse else _fewer_points)(size, room)
    return ValueError(
        f"{model.source}: the problem is too large. {sum(size.points):,} flow points with "
        f"{size.states} states, {size.inputs} inputs and {size.margins} margins {need} this "
        f"process can have {room / 1e9:.3g} GB. {advice}"
    )


def _fewer_points(size: Size, room: float) -> str:
    backups = len(size.points)
    fit = room / replace(size, points=[1] * backups).ample_bytes
    each = " in each backup" if backups > 1 else ""
    # With a period the filter adds points of its own, though seldom as many as it may.
    sure, likely = ((fit - MAX_EXTRA) / MAX_GROWTH, fit / MAX_GROWTH) if size.held else (fit, fit)
    for verb, points in (("Set", sure), ("Try", likely)):
        if FEWEST_POINTS <= points < max(size.points):
            setting = f"`points: {round_down(int(points)):g}`{each}"
            return f"{verb} {setting}, or {_more_memory(size, room)}."
    return f"Make the model smaller, or {_more_memory(size, room)}."


def _fewer_joints(size: Size, room: float) -> str:
    """States, inputs and margins all grow with the joints, so the memory does with their square."""
    joints = int(size.inputs * (room / size.ample_bytes) ** 0.5)
    if not 0 < joints < size.inputs:
        return f"Make the model smaller, or {_more_memory(size, room)}."
    return f"List at most {joints} joints in `joints`, or {_more_memory(size, room)}."


def _more_memory(size: Size, room: float) -> str:
    return f"allow the process {round_up(max(size.ample_bytes, 2 * room) / 1e9):g} GB"
