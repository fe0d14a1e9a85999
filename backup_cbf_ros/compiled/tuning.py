"""The constants of the tick, under the names that they have in C. Python's are the originals."""

from __future__ import annotations

from backup_cbf_ros.model import input_limits, turns
from backup_cbf_ros.solvers import base, sequential, soft
from backup_cbf_ros.tick import (
    bend,
    choice,
    estimator,
    excess,
    limiting,
    prediction,
    recovery,
    retreat,
    rows,
    search,
    verdict,
)

_SOURCES = {
    base: "SOLVER_TOLERANCE ROW_TOLERANCE ROUNDING",
    soft: "TIE_BREAK",
    sequential: "VALUE_TOLERANCE SEQUENCE_ROUNDS=MAX_ROUNDS SEQUENCE_NEAR=NEAR "
    "SEQUENCE_BISECTIONS=BISECTIONS",
    input_limits: "LIMIT_BISECTIONS=BISECTIONS SOLVER_MISSES",
    turns: "WRAP_SLACK SPAN_SLACK",
    rows: "EDGE_TOLERANCE",
    verdict: "PASS_TOLERANCE",
    prediction: "INSTANT MEMORY",
    bend: "BEND_FADE=FADE BEND_NEGLIGIBLE=NEGLIGIBLE BEND_LEAST=LEAST",
    retreat: "CHORDS CHORD_SHARE RETREAT_BISECTIONS=BISECTIONS RETREAT_APPROACH=APPROACH",
    search: "CORRECTIONS CORRECTION_GAIN LAG_GAIN LAG_ROOM LAG_FADE",
    choice: "SWITCH_THRESHOLD TIE CHALLENGE_EVERY SLOW_CHALLENGE_EVERY CHALLENGERS",
    recovery: "MEANINGFUL RECOVERY_ROUNDS=ROUNDS RECOVERY_ACROSS=ACROSS RECOVERY_INSIDE=INSIDE",
    estimator: "SAME_MEASUREMENT=SAME",
    excess: "PATIENCE STANDS",
    limiting: "NUDGE PARALLEL",
}


def tuning() -> dict[str, dict[str, float | tuple[float, ...]]]:
    """The values, under the name of the module that explains them."""
    return {
        module.__name__: {
            entry.partition("=")[0]: getattr(module, entry.rpartition("=")[2])
            for entry in entries.split()
        }
        for module, entries in _SOURCES.items()
    }
