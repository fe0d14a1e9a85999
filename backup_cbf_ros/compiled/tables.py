"""What the C tick must know of a model besides its kernels: sizes, properties and names."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import accumulate
from typing import Any

import numpy as np

from backup_cbf_ros.barriers.assembly import Layout
from backup_cbf_ros.barriers.parts import Parts
from backup_cbf_ros.compiled.kernel_code import KernelCode
from backup_cbf_ros.model.timing import Timing
from backup_cbf_ros.model.turns import top_speeds
from backup_cbf_ros.tick import decision
from backup_cbf_ros.tick.choice import unlikeness
from backup_cbf_ros.tick.excess import LATENESS, SETTLING, push_key
from backup_cbf_ros.tick.limiting import BACKUP_SET, slew_name
from backup_cbf_ros.tick.prediction import MEMORY
from backup_cbf_ros.tick.rest import pace_for

# In the order of the enumeration in safety_tick.h.
REASONS = (
    "",
    decision.NO_DESIRED,
    decision.NO_ANSWER,
    decision.NOT_NEAREST,
    decision.OUTSIDE,
    decision.OUTSIDE_NO_ANSWER,
    "there is no usable state",
)
# The history has room for ticks that come this many times as often as they should.
CROWDING = 2


def timing_of(parts: Parts) -> Timing:
    assert parts.kernels.timing is not None
    return parts.kernels.timing


def sizes(parts: Parts, code: KernelCode, max_age: float) -> dict[str, float]:
    """The macros of safety_sizes.h, without their prefix."""
    model, timing, inputs = parts.model, timing_of(parts), len(parts.model.inputs)
    layouts = [backup.layout for backup in parts.kernels.backups]
    first, rows = layouts[0], code.rows[0].found
    channels = len(model.uncertainty.channels) if model.uncertainty else 0
    bandwidth = parts.tube.plan.steering.estimation.bandwidth if parts.tube else math.inf
    remembered = max_age + parts.delay + timing.hold
    return {
        "WHOLE": len(model.states),
        "PLANNED": len(parts.planned.states),
        "BACKUPS": len(layouts),
        "ALONG": len(first.is_distant),
        "GAPS": len(first.gap_names),
        "CHOSEN": rows.get("chosen", 0),
        "MOST_ROWS": max(len(each.names) for each in layouts),
        "MOST_LAST": max(each.slots.stop - each.last_point.start for each in layouts),
        "ALL_BARRIERS": sum(each.slots.stop for each in layouts),
        "POOL": sum(_pool(each, inputs) for each in layouts),
        "CHANNELS": channels,
        "REPORTS": channels + len(model.states) + 1,
        "WRAPPING": len(model.wrapping),
        "HISTORY": CROWDING * math.ceil(remembered / timing.period) + 2,
        "MOST_STEPS": math.ceil((MEMORY + remembered) / timing.hold),
        "GAIN": float(first.gain),
        "FAR": model.input_limits.far_out,
        "SETTLING": SETTLING / bandwidth,
        "REST_PACE": pace_for(timing),
        "HAS_REST": parts.kernels.rest is not None,
        "HAS_TUBE": parts.tube is not None,
        "HAS_METRIC": "stretch" in rows,
        "HAS_MOVING_BOUNDS": "lower" in rows,
        "IS_BOX": model.input_limits.is_box,
        "PLANS_IN_BOX": parts.planned.input_limits.is_box,
        "IS_FAMILY": bool(parts.kernels.gains),
        "IS_STEEP": bool(len(first.is_steep)),
        "IS_RESTLESS": first.is_restless,
        "MAY_TURN": first.may_turn,
        "BENDS_DOWN": first.bends_down,
    }


def tables(parts: Parts) -> dict[str, Any]:
    """What safety_model.c is filled in with. A limit's name stands as its index in `names`."""
    model, kernels, inputs = parts.model, parts.kernels, parts.model.inputs
    assert kernels.hold is not None
    layouts, live = [backup.layout for backup in kernels.backups], model.live
    names = {BACKUP_SET: 0}

    def indices(given: Iterable[str]) -> list[int]:
        return [names.setdefault(name, len(names)) if name else -1 for name in given]

    gains = kernels.gains or [1.0] * len(layouts)
    found = {
        "layouts": layouts,
        "row_names": indices(name for each in layouts for name in each.names),
        "row_flags": [flag for each in layouts for flag in _flags(each)],
        "facts": [0, *accumulate(len(each.names) for each in layouts)],
        "pools": [0, *accumulate(_pool(each, len(inputs)) for each in layouts)],
        "lags": [0, *accumulate(each.slots.stop for each in layouts)],
        "unlikeness": [[unlikeness(gain, leader) for gain in gains] for leader in gains],
        "is_distant": layouts[0].is_distant.tolist(),
        "is_hidden": [k in layouts[0].hidden for k in range(len(parts.planned.states))],
        "hold_names": indices(kernels.hold.names or [""]),
        "gap_names": indices(layouts[0].gap_names),
        "slew_names": [indices(slew_name(u, side) for side in ("min", "max")) for u in inputs],
        "reasons": REASONS,
        "states": model.states[: len(model.states) - len(live)],
        "inputs": inputs,
        "limits": [(each.name, each.topic, bool(each.uses_input)) for each in model.limits],
        "parameters": list(zip(live.names, live.first, live.low, live.high, strict=True)),
        "wrapping": list(top_speeds(model).items()),
        "tube": _tube(parts),
    }
    return found | {"names": list(names)}


def text_sizes(tables: dict[str, Any]) -> dict[str, float]:
    """The macros for the room that a name of the `tables` takes, and a reason."""
    names = {key: each for key, each in tables.items() if key != "reasons"}
    return {"TEXT": _longest(names) + 1, "REASON_TEXT": _longest(REASONS) + 1}


def _longest(values: Any) -> int:
    """The bytes of the longest string anywhere in `values`."""
    if isinstance(values, dict):
        values = list(values.values())
    if isinstance(values, list | tuple):
        return max(map(_longest, values), default=0)
    return len(values.encode()) if isinstance(values, str) else 0


def _pool(layout: Layout, inputs: int) -> int:
    """How many numbers safety_rows_at lays out for a backup."""
    return len(layout.names) * (inputs + 2) + layout.slots.stop * (inputs + 4)


def _flags(layout: Layout) -> list[int]:
    """ROW_IS_STEEP and ROW_IS_INPUT_ONLY, of each row."""
    input_only = np.array([False] * layout.slots.stop + list(layout.input_only))
    flags: list[int] = (2 * input_only + (layout.is_steep if len(layout.is_steep) else 0)).tolist()
    return flags


def _tube(parts: Parts) -> dict[str, Any] | None:
    model, uncertainty = parts.model, parts.model.uncertainty
    if parts.tube is None or uncertainty is None:
        return None
    reach = parts.tube.plan.nominal.reach
    reports = [(channel, push_key(uncertainty)) for channel in uncertainty.channels]
    reports += [*zip(model.states, uncertainty.noise_keys, strict=True), LATENESS]
    return {
        "reach": [1.0] * len(model.inputs) if reach is None else reach.tolist(),
        "has_lag": (uncertainty.actuators.lag > 0).tolist(),
        "reports": reports,
    }
