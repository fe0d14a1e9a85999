"""The flaws that void the guarantee: a backup set that is empty, breaks a limit, or leaks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from backup_cbf_ros.analysis.backups import BackupSystem
from backup_cbf_ros.analysis.findings import Finding, Kind, named
from backup_cbf_ros.analysis.progress import Progress
from backup_cbf_ros.analysis.search.backup_set import inside, nearest_miss, on_face
from backup_cbf_ros.analysis.search.cells import hidden_breaches
from backup_cbf_ros.analysis.search.descent import Landscape
from backup_cbf_ros.analysis.search.extent import Extent
from backup_cbf_ros.analysis.search.flows import in_backup_set, path
from backup_cbf_ros.analysis.search.witness import follow, shortened
from backup_cbf_ros.model import Array

# A flow has left the set once it is this many times the resolution outside.
LEFT = 10.0
# A slow leak needs time to show, so flows are followed for this many horizons.
HORIZONS = 4.0
# Of the suspects for one face, this many are simulated.
TRIALS = 4
# What rounding leaves of a margin that should be zero, relative to 1 + its bound.
ROUNDING = 1e-13


def emptiness(system: BackupSystem) -> Finding:
    """The finding for a set in which no state was found."""
    state = nearest_miss(system)
    values = system.faces(state[None])[0]
    broken = [text for text, value in zip(system.face_texts, values, strict=True) if not value >= 0]
    return Finding(
        Kind.EMPTY,
        system.face_texts[values.argmin()],
        tuple(state.tolist()),
        float(values.min()),
        f"No state was found in the backup set. The nearest miss is {named(system.model, state)}, "
        f"which breaks {' and '.join(f'`{text}`' for text in broken)}.",
        "Look for inequalities in `set` that contradict each other. If the set is only hard to "
        "find, put a `region` around it.",
    )


def search(
    system: BackupSystem, extent: Extent, progress: Progress, family: Sequence[BackupSystem] = ()
) -> Iterator[Finding]:
    """At most one finding for each limit and each face. It reports the share that is done.

    The rest of the system's `family` has sets that are built alike, and other commands. So it is
    searched for broken limits on the inputs, from the states at which the system's are nearest.
    """
    random, faces = np.random.default_rng(0), range(len(system.face_texts))
    steps = len(faces) + len(system.model.limits)
    interior, surface = inside(system, extent, random), []
    escapes = _escapes(system, extent, interior[: system.samples // 32])
    for face in faces:
        surface.append(on_face(system, extent, face, random))
        suspects = [*_outflows(system, extent, face, surface[-1]), *escapes[face]]
        leaks = (_leak(system, extent, face, state) for state in suspects)
        if leak := next(filter(None, leaks), None):
            yield leak
        progress((face + 1) / steps)

    landscape = Landscape(system, extent, np.concatenate((interior, *surface)))
    undefined = ~np.isfinite(system.field(landscape.states)).all(axis=1)
    values = system.constraints(landscape.states)
    undefined |= np.isnan(values).any(axis=1)
    if undefined.any():
        yield _undefined(system, extent, landscape.states[undefined])
    carried = _carried_past_region(system, extent, landscape.states, random)
    for j, limit in enumerate(system.model.limits):
        if limit.name in system.model.to_rest:
            continue
        if breach := _breach(system, extent, landscape, j, values[:, j], carried, family):
            yield breach
        progress((len(faces) + j + 1) / steps)


def _inflow(system: BackupSystem, widths: Array, face: int, states: Array) -> Array:
    """ḣ_b of a face, as the widths that a state would move inward in one horizon."""
    slopes = system.face_slopes(states)[:, face]
    rates = np.einsum("ij,ij->i", slopes, system.field(states))
    return rates * system.horizon / np.linalg.norm(slopes * widths, axis=1)


def _outflows(system: BackupSystem, extent: Extent, face: int, states: Array) -> Array:
    """The states of a face at which the flow points outward most."""
    if not len(states):
        return states  # the other inequalities imply this one
    inflow, noise = partial(_inflow, system, extent.box.widths, face), extent.box.resolution
    landscape = Landscape(system, extent, states, face)
    lowest = landscape.lowest(inflow, inflow(landscape.states), noise)
    return lowest[inflow(lowest) < -noise][:TRIALS]


def _escapes(system: BackupSystem, extent: Extent, states: Array) -> list[Array]:
    """For each face, the state whose flow ends up farthest past it, if any does.

    This finds what ḣ_b cannot: an exit where the slope vanishes, or where a function's domain ends.
    """
    farthest = np.zeros((len(states), len(system.face_texts)))
    for moved in _flow_points(system, states):
        out = np.isfinite(moved).all(axis=1) & ~(system.faces(moved) >= 0).all(axis=1)
        farthest[out] = np.fmax(farthest[out], _distances(system, extent, moved[out]))
    least = LEFT * extent.box.resolution
    return [states[column.argmax()][None][: int(column.max() > least)] for column in farthest.T]


def _carried_past_region(
    system: BackupSystem, extent: Extent, states: Array, random: np.random.Generator
) -> Array:
    """States of the set that flows reach. A region that ends at a limit must not hide them."""
    if not extent.cuts(system.model).keys() & system.model.region.keys():
        return states[:0]
    *_, ends = _flow_points(system, random.permutation(states)[: system.samples // 8])
    return ends[in_backup_set([system], ends)]


def _flow_points(system: BackupSystem, states: Array) -> Iterator[Array]:
    # A flow can be too stiff for the filter's integrator, which `check` reports by itself.
    with suppress(ValueError):
        yield from path(system, states)


def _distances(system: BackupSystem, extent: Extent, states: Array) -> Array:
    """How many widths each state lies past each face. Infinite past the end of its domain."""
    widths, values = extent.box.widths, system.faces(states)
    lengths = np.linalg.norm(system.face_slopes(states) * widths, axis=2)
    distances = np.where(values < 0, np.nan_to_num(-values / lengths, posinf=1.0), 0.0)
    if np.isnan(values).any():
        # Rounding alone can carry a flow over the end of a domain that it only approaches.
        shifts = LEFT * extent.box.resolution * np.diag(widths)
        beyond = [np.isnan(system.faces(states + shift)) for shift in (*shifts, *-shifts)]
        distances[np.logical_and.reduce(beyond)] = np.inf
    return distances


def _leak(system: BackupSystem, extent: Extent, face: int, suspect: Array) -> Finding | None:
    def run(start: Array) -> tuple[Array, Array, Array]:
        times, states = follow(system, extent, start, HORIZONS * system.horizon)
        return times, states, _distances(system, extent, states)[:, face]

    if not run(suspect)[2].max() > LEFT * extent.box.resolution:
        return None
    start = shortened(system, extent, suspect, lambda state: min(run(state)[2].max(), 1.0))
    times, states, distances = run(start)
    # A flow that keeps going is shown where it is first plainly outside.
    worst = int((distances >= min(0.99 * distances.max(), 1.0)).argmax())
    model, text = system.model, system.face_texts[face]
    value = float(system.faces(states[worst][None])[0, face])
    crossing = states[int((distances > 0).argmax())][None]
    pushes = system.face_slopes(crossing)[0, face] * system.field(crossing)[0]
    hint = "Change the controller, or reshape the set so that the flow points inward on this face."
    if np.isfinite(pushes).all() and pushes.min() < 0:
        hint = f"The change in {model.states[pushes.argmin()]} carries it out. {hint}"
    return Finding(
        Kind.NOT_INVARIANT,
        text,
        tuple(start.tolist()),
        value,
        f"The backup set is not invariant. From {named(model, start, exact=True)} the backup "
        f"controller leaves it: after {times[worst]:.3g} s, at {named(model, states[worst])}, "
        f"`{text}` is {'undefined' if np.isnan(value) else f'broken by {-value:.3g}'}.",
        hint,
        float(times[worst]),
    )


def _breach(
    system: BackupSystem,
    extent: Extent,
    landscape: Landscape,
    j: int,
    values: Array,
    others: Array,
    family: Sequence[BackupSystem],
) -> Finding | None:
    model, limit = system.model, system.model.limits[j]
    finite = np.nan_to_num(values, posinf=0.0, neginf=0.0)
    noise = extent.box.resolution * float(np.median(np.abs(finite)))
    noise += ROUNDING * (1 + abs(limit.bound))

    lowest = landscape.lowest(partial(_margins, system, j), values, noise)
    suspects = np.concatenate((landscape.states[values.argsort()[:1]], lowest, others))
    if not (_margins(system, j, suspects) < -noise).any():
        suspects = np.concatenate((suspects, hidden_breaches(system, extent.box, j, noise)))
    found = [(system, suspects[_margins(system, j, suspects).argsort()[0]])]
    for member in family if limit.uses_input else ():
        near = Landscape(member, extent, suspects).lowest_near(
            partial(_margins, member, j), max(float(np.ptp(finite)), noise), suspects
        )
        found += [(member, state) for state in near]
    system, worst = min(found, key=lambda each: _margins(each[0], j, each[1][None])[0])

    def margin(state: Array) -> float:
        return float(model.margins(state, system.commands(state[None])[0])[j])

    if not margin(worst) < -noise:
        return None
    start = shortened(system, extent, worst, lambda state: -margin(state))
    times, states = follow(system, extent, start, system.horizon)
    broken = system.constraints(states)[:, j] < 0
    lasts = times[-1] if broken.all() else times[broken.argmin()]
    return Finding(
        Kind.OUTSIDE_CONSTRAINT,
        limit.name,
        tuple(start.tolist()),
        margin(start),
        f"The backup set reaches outside {limit.name}. At {named(model, start, exact=True)} the "
        f"limit is broken by {-margin(start):.3g}, and under the backup controller it stays "
        f"broken for {'at least ' if broken.all() else ''}{lasts:.3g} s.",
        system.breach_hint(start, j),
    )


def _margins(system: BackupSystem, j: int, states: Array) -> Array:
    return system.constraints(states)[:, j]


def _undefined(system: BackupSystem, extent: Extent, states: Array) -> Finding:
    model, box = system.model, extent.box

    def culprits(state: Array) -> list[str]:
        command = system.commands(state[None])[0]
        labelled = (
            ([f"the command for {name}" for name in model.inputs], ~np.isfinite(command)),
            (
                [f"the derivative of {name}" for name in model.states],
                ~np.isfinite(model.derivative(state, command)),
            ),
            ([limit.name for limit in model.limits], np.isnan(model.margins(state, command))),
        )
        return [names[k] for names, bad in labelled for k in np.flatnonzero(bad)]

    central = states[np.abs((states - box.middle) / box.widths).max(axis=1).argmin()]
    state = shortened(system, extent, central, lambda state: float(bool(culprits(state))))
    culprit = next(iter(culprits(state)), "the flow")
    return Finding(
        Kind.UNDEFINED,
        culprit,
        tuple(state.tolist()),
        float("nan"),
        f"The backup set holds {named(model, state, exact=True)}, where {culprit} is undefined.",
        "Shrink the set to the domain of every root, logarithm, quotient and inverse function.",
    )
