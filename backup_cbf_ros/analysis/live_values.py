"""The live values at which `check` searches a model, and the model as its filter has it there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from backup_cbf_ros.analysis.backups import BackupSystem
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.live.lifting import pinned
from backup_cbf_ros.model.symbolic import Changing

# The inside of the ranges is tried at so many seeded pairs of a state and values.
PAIRS, DEAR_PAIRS = 65536, 8192
# Values are drawn this share of a range beyond its ends, and clipped. So many lie on an end.
BEYOND = 0.25
# Less than this below zero is rounding.
ROUNDING = 1e-7
# So many of the values that look worst there are searched in full.
MOST_SUSPECTS = 3


def systems_at(
    changing: Changing, general: Sequence[BackupSystem], values: Array
) -> tuple[BackupSystem, ...]:
    """The `general` systems with these values. Their gains and margins stay those of the filter."""
    written = changing.at(values)
    by_name, models = {limit.name: limit for limit in written.limits}, {}
    for model in dict.fromkeys(system.model for system in general):
        limits = tuple(replace(it, bound=by_name.get(it.name, it).bound) for it in model.limits)
        models[model] = replace(pinned(model, values), limits=limits, mechanism=written.mechanism)
    every = (models[system.model] for system in general)
    return tuple(BackupSystem(model, model.every_backup[k]) for k, model in enumerate(every))


def first_trials(live: Live) -> list[Array]:
    """The values that the model was loaded with, the middle of the ranges, and their corners."""
    rows = np.vstack((live.first, live.trials())).tolist()
    return [np.array(row) for row in dict.fromkeys(map(tuple, rows))]


def suspects(general: Sequence[BackupSystem], states: Array) -> list[Array]:
    """Values inside the ranges at which one of `states` is in a backup set and shows a flaw.

    An obstacle may be clear of a set at both ends of its range, and cross it in between.
    """
    found: dict[int, tuple[float, Array]] = {}
    for system in general if len(states) else ():
        model, random = system.model, np.random.default_rng(0)
        count = PAIRS if model.inverse is None else DEAR_PAIRS
        live = model.live
        shares = random.uniform(-BEYOND, 1 + BEYOND, (count, len(live)))
        values = np.clip(live.low + shares * (live.high - live.low), live.low, live.high)
        pairs = np.hstack((states[random.integers(len(states), size=count)], values))
        pairs = pairs[(system.faces(pairs) >= 0).all(axis=1)]
        if not len(pairs):
            continue
        bound = [limit.name not in model.to_rest for limit in model.limits]
        later = system.faces(system.advance(pairs, system.horizon / system.points))
        margins = np.nan_to_num(
            np.hstack((system.constraints(pairs)[:, bound], later)), nan=-np.inf
        )
        for j, worst in enumerate(margins.argmin(axis=0)):
            if margins[worst, j] < found.get(j, (-ROUNDING,))[0]:
                found[j] = margins[worst, j], pairs[worst, states.shape[1] :]
    ranked = sorted(found.values(), key=lambda each: each[0])
    return [values for _, values in ranked[:MOST_SUSPECTS]]
