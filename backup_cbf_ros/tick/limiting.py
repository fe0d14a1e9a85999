"""Which limits changed a command. A tick only notes what it takes to say so later."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.tick.rows import EDGE_TOLERANCE, Rows

# The name of a face of the backup set that stands in for no limit.
BACKUP_SET = "backup_set"
# A face stands in for a limit if their slopes in the state make an angle with at least this cosine.
PARALLEL = 0.99
# The step of the differences that give those slopes, relative to 1 + the size of a state.
NUDGE = 1e-6


def slew_name(input_name: str, side: str) -> str:
    return f"{input_name}_slew_{side}"


class Unnamed(ABC):
    """What changed a command, until someone asks for the names."""

    __slots__ = ()

    @abstractmethod
    def names(self) -> tuple[str, ...]: ...

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle holds the answer, and not the filter."""
        return tuple, (self.names(),)


@dataclass(slots=True, eq=False)
class Cause(Unnamed):
    rows: Callable[[], Rows]  # of the backup in charge, on buffers that no tick uses
    hold_names: Sequence[str]
    state: Array
    target: Array
    command: Array
    binding: Sequence[int]  # the rows that decided the answer; those of the hold count on

    def names(self) -> tuple[str, ...]:
        if np.array_equal(self.target, self.command):
            return ()
        rows, binding = self.rows().move_to(self.state), list(self.binding)
        with np.errstate(all="ignore"):
            binding += np.flatnonzero(rows.levels < -EDGE_TOLERANCE).tolist()
            binding = binding or [rows.polyhedron.worst(rows.point(self.target))[0]]
            count = len(rows.layout.names)
            found = [
                rows.name(row) if row < count else self.hold_names[row - count] for row in binding
            ]
            faces = [row for row in binding if row < len(rows.levels) and not rows.name(row)]
            found += _behind_faces(rows, self.state, faces) if faces else []
        return tuple(dict.fromkeys(filter(None, found)))


def _behind_faces(rows: Rows, state: Array, faces: list[int]) -> list[str]:
    """For each face, the nearest limit that bounds the end of the flow in the same direction."""
    last, values = rows.layout.last_point, rows.values.copy()
    nudges = NUDGE * (1 + np.abs(state))
    steps = np.delete(np.diag(nudges), rows.layout.hidden, axis=0)
    moved = [rows.move_to(state + step).values.copy() for step in steps]
    slopes = ((np.array(moved) - values) / steps.sum(axis=1)[:, None]).T
    lengths = np.linalg.norm(slopes, axis=1)
    units, distances = slopes / lengths[:, None], (values / lengths)[last]
    names = []
    for face in faces:
        alike = np.flatnonzero(units[last] @ units[face] >= PARALLEL).tolist()
        nearest = min(alike, key=distances.__getitem__, default=None)
        names.append(BACKUP_SET if nearest is None else rows.layout.names[nearest])
    return names
