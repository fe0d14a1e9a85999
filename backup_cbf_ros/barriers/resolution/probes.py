"""States spread over a set, for choosing step sizes and regions to search."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from backup_cbf_ros.model import Array, Model

Level = Callable[[Array], float]  # >= 0 inside the set; may be NaN outside

# Where the set is unbounded and the model gives no region, rays stop at this multiple of the
# anchor's size, or of 1.
OPEN_REACH = 10.0
# A set that still holds a ray this far out counts as unbounded.
UNBOUNDED = 1e6
BISECTIONS = 8
RANDOM_RAYS = 24
ANCHOR_TRIES = 8


def find_anchor(model: Model, level: Level) -> Array:
    """A state inside the set, or else the nearest miss that a search finds."""
    size = len(model.states)
    middle = np.array([np.mean(model.region.get(name, 0.0)) for name in model.states])
    if level(middle) > 0:
        return middle
    from scipy.optimize import minimize  # slow to import, and most models do without it

    def cost(state: Array) -> float:
        value = level(state)
        return -float(np.arcsinh(value)) if np.isfinite(value) else UNBOUNDED

    random = np.random.default_rng(0)
    best = min((middle, np.array(model.scenario.start or middle)), key=cost)
    for attempt in range(ANCHOR_TRIES):
        spread = 10.0 ** (attempt % 4 - 1) * random.normal(size=(size + 1, size))
        spread[0] = 0.0
        options = {"initial_simplex": best + spread, "maxfev": 400 * size, "adaptive": True}
        # Capped, so that the search does not run off into an unbounded set.
        found = minimize(lambda x: max(cost(x), -1e-2), best, method="Nelder-Mead", options=options)
        best = min((best, found.x), key=cost)
        if level(best) > 0:
            break
    return best


def reach(level: Level, anchor: Array, direction: Array, limit: float) -> float:
    """How many `direction`s lead from `anchor` to the edge of the set; at most `limit`."""
    inside, outside = 0.0, min(1.0, limit)
    while level(anchor + outside * direction) >= 0:
        if outside >= limit:
            return limit
        inside, outside = outside, min(4 * outside, limit)
    while inside == 0 and outside > 1 / UNBOUNDED:
        if level(anchor + outside / 4 * direction) >= 0:
            inside = outside / 4
        else:
            outside /= 4
    for _ in range(BISECTIONS):
        middle = (inside + outside) / 2
        if level(anchor + middle * direction) >= 0:
            inside = middle
        else:
            outside = middle
    return inside


def spread_over(model: Model, level: Level, anchor: Array, still: Sequence[int] = ()) -> Array:
    """States on the edge of the set and halfway to it, one per row; `anchor` is the first.

    The states that are `still` keep their values in `anchor`.
    """
    size = len(anchor)
    states, widths = [anchor], np.zeros(size)
    for k, name in enumerate(model.states):
        for side, sign in enumerate(() if k in still else (-1.0, 1.0)):
            axis = sign * np.eye(size)[k]
            distance = reach(level, anchor, axis, UNBOUNDED)
            if distance >= UNBOUNDED and name in model.region:
                distance = max(sign * (model.region[name][side] - anchor[k]), 0.0)
            elif distance >= UNBOUNDED:
                distance = OPEN_REACH * max(1.0, abs(anchor[k]))
            states.append(anchor + distance * axis)
            widths[k] = max(widths[k], distance)
    for direction in np.random.default_rng(0).normal(size=(RANDOM_RAYS, size)):
        ray = widths * direction / np.linalg.norm(direction)
        edge = reach(level, anchor, ray, 2 * np.sqrt(size)) * ray
        states += [anchor + edge, anchor + edge / 2]
    return np.array(states)
