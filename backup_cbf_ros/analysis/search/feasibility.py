"""How often eq:QP3 has no solution inside the safe set, and which gains would cure that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from backup_cbf_ros.analysis.backups import BackupSystem, cost_of_points
from backup_cbf_ros.analysis.findings import Finding, Kind, named
from backup_cbf_ros.analysis.progress import Progress
from backup_cbf_ros.analysis.search.witness import rounded
from backup_cbf_ros.barriers.build import build_kernels
from backup_cbf_ros.model import Array
from backup_cbf_ros.solvers import make_solver
from backup_cbf_ros.tick.hold import Hold
from backup_cbf_ros.tick.search import Search

# The multiples of the model's gains that are tried on a QP with no solution.
GAIN_FACTORS = (1.5, 2, 3, 5, 10, 20, 50, 100, 1000)
# Trying them on this many states takes about a second.
MOST_RETRIED = 200
# Progress is reported once for this many states.
STATES_PER_REPORT = 200
# Which gains to raise, fewest first.
REMEDIES = (("constraints",), ("backup_set",), ("constraints", "backup_set"))


class Feasibility:
    """Asks the filter's own continuous-time problems. Raises ValueError if they cannot be built."""

    def __init__(self, systems: Sequence[BackupSystem]):
        self._model = systems[0].model
        kernels, limits = build_kernels(self._model, None), self._model.input_limits
        size = len(self._model.inputs)
        self._searches = [
            Search(each, limits, make_solver("osqp", size)) for each in kernels.backups
        ]
        self._hold = Hold(kernels.hold) if kernels.hold else None
        self._faces = [len(system.face_texts) for system in systems]
        self._more_points = max(min(2 * each.points, each.most_points) for each in systems)

    def survey(self, members: Array, progress: Progress) -> Finding | None:
        """The finding for these `members` of the safe set, if any of them has no solution."""
        stuck = []
        for number, state in enumerate(members):
            if self._is_stuck(state, {}):
                stuck.append(state)
            if number % STATES_PER_REPORT == 0:
                progress(number / len(members))
        if not stuck:
            return None
        shorter = rounded(stuck[0], np.ptp(members, axis=0) + np.finfo(float).eps, 4)
        example = shorter if self._is_stuck(shorter, {}) else stuck[0]
        share = len(stuck) / len(members)
        return Finding(
            Kind.INFEASIBLE,
            "gains",
            tuple(example.tolist()),
            share,
            f"The QP has no solution at {len(stuck):,} of {len(members):,} states of the safe set "
            f"({100 * share:.3g}%), such as {named(self._model, example, exact=True)}. The filter "
            "then commands the backup controller.",
            self._cure(stuck[:MOST_RETRIED]),
        )

    def _cure(self, stuck: Sequence[Array]) -> str:
        for factor in GAIN_FACTORS:
            for keys in REMEDIES:
                gains = {key: factor * getattr(self._model.gains, key) for key in keys}
                if not any(self._is_stuck(state, gains) for state in stuck):
                    setting = ", ".join(f"{key}: {gain:g}" for key, gain in gains.items())
                    return (
                        f"With `{setting}` in `gains`, each of the {len(stuck)} that were tried "
                        "again has one."
                    )
        return (
            f"Gains up to {GAIN_FACTORS[-1]} times the model's do not cure them all. Mend any "
            f"flaw in the backup set, or try `points: {self._more_points}`."
            f"{cost_of_points(self._model)}"
        )

    def _is_stuck(self, state: Array, gains: Mapping[str, float]) -> bool:
        """Does some backup's set hold `state`, while none has a solution with these `gains`?"""
        held = False
        for search, faces in zip(self._searches, self._faces, strict=True):
            rows = search.rows_at(state)
            if not rows.level >= 0:
                continue
            held, count = True, rows.layout.slots.start
            for key, gain in gains.items():
                # Each row is (ḣ + gain · h) / norm, and the next state overwrites it.
                is_face = np.isin(np.arange(len(rows.values)), range(count - faces, count))
                part = np.flatnonzero(is_face == (key == "backup_set"))
                extra = gain - getattr(self._model.gains, key)
                rows.polyhedron.offsets[part] += extra * rows.values[part] / rows.norms[part]
            if rows.polyhedron.depth(rows.anchor) >= 0:
                return False  # in the safe set, the backup's command also meets the curved limits
            hold = self._hold and self._hold.move_to(state, rows.stretch)
            if search.solve(rows, hold, rows.anchor.copy()) is not None:
                return False
        return held
