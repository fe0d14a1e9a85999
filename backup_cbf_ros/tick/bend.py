"""How the rows that bind turn during a hold, learned from one tick to the next.

A row is a barrier's tangent. Where the barrier is sharply curved, a command that slides along the
tangent overshoots within one hold, the tangent swings round, and the next command overshoots back.
With that curvature in its cost, as in Newton's method, the command goes to the crest and stays.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.tick.rows import Rows

# Curvatures are relative to the cost's own, which is 1. Commands swing ever wider from 2 on.
LEAST = 0.5
# What was learned shrinks to this share in each tick, and is dropped below the second figure.
FADE, NEGLIGIBLE = 0.9, 0.05


class Bend:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.matrix: Array | None = None  # the curvature about the backup controller's command
        self._last: tuple[list[int], list[float], Array, Array] | None = None

    def note(
        self, rows: Rows, point: Array, binding: Sequence[int], multipliers: Sequence[float]
    ) -> None:
        """Remember the answer `point`, and the push of the barriers that decided it."""
        pairs = [p for p in zip(binding, multipliers, strict=False) if p[0] < len(rows.levels)]
        if pairs:
            active, weights = [row for row, _ in pairs], [weight for _, weight in pairs]
            push = np.dot(weights, rows.polyhedron.slopes.take(active, axis=0))
            self._last = active, weights, push, point - rows.anchor

    def learn(self, rows: Rows) -> None:
        """Add as much curvature as explains how that push has turned in the next tick's `rows`."""
        matrix, last, self._last = self.matrix, self._last, None
        if matrix is not None:
            self.matrix = matrix = FADE * matrix if matrix.trace() > NEGLIGIBLE else None
        if last is None:
            return
        active, weights, push, step = last
        turn = push - np.dot(weights, rows.polyhedron.slopes.take(active, axis=0))
        along, size = turn.dot(step), turn.dot(turn)
        if not 0 < LEAST * along < size < np.inf:
            return
        known = np.zeros((len(step),) * 2) if matrix is None else matrix
        missing = size / along * (1 - step.dot(known).dot(step) / along)
        # A row can also turn for other reasons, so the cost at most doubles in one tick.
        if (added := min(missing, 1 + turn.dot(known).dot(turn) / size)) > 0:
            self.matrix = known + np.outer(turn, turn) * (added / size)
