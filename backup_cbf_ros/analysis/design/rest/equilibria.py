"""Solving f(x) + g(x) u = 0, and choosing the resting state to design around."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from backup_cbf_ros.analysis.design.machine import Machine
from backup_cbf_ros.analysis.design.refusal import NoBackup
from backup_cbf_ros.analysis.design.terms import EXACT_DIGITS, rounded
from backup_cbf_ros.analysis.findings import named
from backup_cbf_ros.model import Array

# Newton's method needs a handful of steps, or about 45 at a double root.
MOST_STEPS = 60
# Relative to their slopes, derivatives this small are rounding.
AT_REST = 1e-13
# Directions in which the equations change this much less than in others count as flat.
FLAT = 1e-10
# The search for a resting state starts from so many random states, after the obvious ones.
STARTS = 48
# A state that was asked for is moved to a resting one by at most this share of half its range.
NEARBY = 0.5
# A margin below this, in its own units, is rounding: the limit is touched.
TOUCHING = 1e-9


def settle(machine: Machine, start: Array, held: Sequence[int] = ()) -> Array | None:
    """A point of rest near `start`, if one is found. The states `held` stay as they are.

    The inputs do all that they can, and the states move only for the remainder.
    """
    n, point = machine.size, start.copy()
    moving = [k for k in range(n) if k not in held]
    for _ in range(MOST_STEPS):
        slopes, miss = machine.slopes(point), machine.rates(point[None])[0] / machine.units[:n]
        if not (np.isfinite(slopes).all() and np.isfinite(miss).all()):
            return None
        sizes = row_sizes(slopes)
        slopes, miss = slopes / sizes[:, None], miss / sizes
        if np.abs(miss).max() <= AT_REST * max(1, np.abs(point / machine.units).max()):
            return point
        by_state, by_input = slopes[:, moving], slopes[:, n:]
        cancel = np.linalg.pinv(by_input, FLAT)
        beyond = np.eye(n) - by_input @ cancel
        shift = -_inverse(beyond @ by_state) @ beyond @ miss
        shift /= max(1, np.abs(shift).max(initial=0))
        step = np.concatenate((shift, -cancel @ (miss + by_state @ shift)))
        if np.abs(step).max() < AT_REST / 10:
            return None
        places = [*moving, *range(n, len(point))]
        point[places] += step * machine.units[places]
    return None


def row_sizes(slopes: Array) -> Array:
    """What makes each equation's slopes of length one."""
    sizes = np.linalg.norm(slopes, axis=1)
    return np.where(sizes > 0, sizes, 1.0)


def _inverse(matrix: Array) -> Array:
    """The pseudo-inverse of a matrix whose entries are about one, or else rounding."""
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    kept = sizes > FLAT
    return np.asarray((right[kept].T / sizes[kept]) @ left[:, kept].T)


def resting_points(machine: Machine, at: Sequence[float] | None) -> Iterator[Array]:
    """Points of rest that keep the limits, the best first. Raises NoBackup if there is none."""
    n, found, touching, broken = machine.size, False, [], []
    if at is not None:
        _require_in_range(machine, np.array(at))
    for start in _starts(machine, at):
        if (point := settle(machine, start)) is None:
            continue
        point = _tidy(machine, point)
        margins = machine.margins(point[None])[0]
        if at is not None and not _is_near(machine, point, at):
            broken.append(point)
        elif (margins > TOUCHING).all():
            found = True
            yield point
        elif (margins > np.where(machine.on_states, -TOUCHING, TOUCHING)).all():
            touching.append(point)
        else:
            broken.append(point)
    yield from touching
    if not (found or touching):
        first = next(_starts(machine, at))[:n]
        raise _no_room(machine, broken[0], at) if broken else _no_equilibrium(machine, first)


def _starts(machine: Machine, at: Sequence[float] | None) -> Iterator[Array]:
    n, units, random = machine.size, machine.units, np.random.default_rng(0)
    first = machine.middle.copy()
    if at is not None:
        first[:n] = at
    else:
        is_central = np.abs(first) <= NEARBY * units
        first[:n] = np.where(is_central, 0.0, first)[:n]
    yield first
    if at is None and (start := machine.model.scenario.start):
        yield np.concatenate((start, first[n:]))
    # Few digits, since a state that can rest anywhere keeps the value that it starts with.
    for reach in np.linspace(NEARBY / 2, 1 if at is None else NEARBY, STARTS):
        shift = reach * units[:n] * random.uniform(-1, 1, n)
        yield first + np.append([rounded(value, 2) for value in shift], 0 * first[n:])


def _tidy(machine: Machine, point: Array) -> Array:
    is_zero = np.abs(point) < 10 * AT_REST * machine.units
    return np.array([rounded(value, EXACT_DIGITS) for value in np.where(is_zero, 0.0, point)])


def _is_near(machine: Machine, point: Array, at: Sequence[float]) -> bool:
    n = machine.size
    return bool((np.abs(point[:n] - at) <= NEARBY * machine.units[:n]).all())


def _require_in_range(machine: Machine, at: Array) -> None:
    """A state within an obstacle is moved aside. One beyond the end of its range is a mistake."""
    model, n = machine.model, machine.size
    margins = machine.margins(np.concatenate((at, machine.middle[n:]))[None])[0]
    if ((at < machine.low[:n]) | (at > machine.high[:n])).any():
        for j in np.flatnonzero(machine.on_states & (margins < 0)):
            raise NoBackup(
                f"the limit {model.limits[j].name} leaves no room: {named(model, at)} breaks it by "
                f"{-margins[j]:.3g}. Choose a resting state inside the limits."
            )


def _no_equilibrium(machine: Machine, state: Array) -> NoBackup:
    model = machine.model
    return NoBackup(
        f"no equilibrium was found: {_what_moves(machine, state)}, and a search from there found "
        f"no state at which a command stops all of {', '.join(model.states)}. If there is one, "
        "give it with --at. A machine that cannot rest needs a backup written by hand."
    )


def _what_moves(machine: Machine, state: Array) -> str:
    model, n = machine.model, machine.size
    point = np.concatenate((state, machine.middle[n:]))
    by_input, rates = machine.slopes(point)[:, n:], machine.rates(point[None])[0]
    if not (np.isfinite(by_input).all() and np.isfinite(rates).all()):
        return f"the dynamics are undefined at {named(model, state)}"
    left = rates / machine.units[:n]
    left -= by_input @ np.linalg.pinv(by_input, FLAT) @ left
    return f"at {named(model, state)}, {model.states[np.abs(left).argmax()]} keeps changing"


def _no_room(machine: Machine, point: Array, at: Sequence[float] | None) -> NoBackup:
    model, n = machine.model, machine.size
    state, command = named(model, point[:n]), named(model, point[n:], inputs=True)
    if at is not None and not _is_near(machine, point, at):
        return NoBackup(
            f"there is no equilibrium near the given state: {_what_moves(machine, np.array(at))}. "
            f"The machine can rest at {state}."
        )
    margins = np.nan_to_num(machine.margins(point[None])[0], nan=-np.inf)
    j = int((margins + 2 * TOUCHING * machine.on_states).argmin())
    how = "is exactly on it" if margins[j] > -TOUCHING else f"breaks it by {-margins[j]:.3g}"
    return NoBackup(
        f"the limit {model.limits[j].name} leaves no room: resting at {state} takes {command}, "
        f"which {how}. Widen the limit, or give another resting state with --at."
    )
