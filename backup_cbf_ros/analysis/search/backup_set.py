"""Finding states in a backup set and on its faces, by Newton's method on many states at once."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.analysis.backups import BackupSystem
from backup_cbf_ros.analysis.search.extent import REACHES, Box, Extent, extents, far_and_wide
from backup_cbf_ros.analysis.search.flows import in_backup_set
from backup_cbf_ros.barriers.resolution.probes import find_anchor
from backup_cbf_ros.model import Array

# From afar each step halves the distance to a quadratic face, and the decades span 63 halvings.
MOST_STEPS = 120
# A state is given up once this many steps in a row stay above this share of its least miss.
PATIENCE, PROGRESS = 6, 0.9
# Keeps a step defined where fewer faces than states are broken. Normals have length one.
DAMPING = 1e-9
# States on a face lie this share of the resolution inside it, so that rounding leaves them there.
INSET = 1 / 32
# A step towards an unknown set goes this much too far, and so ends inside a curved face.
OVERSHOOT = 1.1
# The share of its largest slope so far that a state remembers from one step to the next.
MEMORY = 0.7


def locate(system: BackupSystem) -> list[Extent]:
    """Where the backup set lies; see `extents`."""
    model, count = system.model, system.samples // 16

    def admit(candidates: Array, widths: Array) -> Array:
        inside = in_backup_set([system], candidates)
        # A wall, where there is one, is the outermost candidate.
        box = Box.around(candidates)
        moved = project(system, candidates[~inside][::4], widths, box, overshoot=OVERSHOOT)
        return np.concatenate((candidates[inside], moved))

    seeds = _seeds(system)
    return extents(model, admit, seeds, count, REACHES) if len(seeds) else []


def _seeds(system: BackupSystem) -> Array:
    """Some states of the set, found with no knowledge of its size or place."""
    model, random = system.model, np.random.default_rng(0)
    size, everything = len(model.states), Box.everything(len(model.states))
    middle = np.array([np.mean(model.region.get(name, 0.0)) for name in model.states])
    centres = np.array([np.zeros(size), middle, model.scenario.start or middle])
    for count in (system.samples // 16, system.samples):
        starts = centres[random.integers(3, size=count)] + far_and_wide(count, size, random)
        seeds = project(system, np.vstack((centres, starts)), None, everything, overshoot=OVERSHOOT)
        if len(seeds):
            return seeds
    anchor = nearest_miss(system)[None]
    return anchor[in_backup_set([system], anchor)]


def nearest_miss(system: BackupSystem) -> Array:
    """The state at which a search without gradients finds the least face to be greatest."""
    return find_anchor(system.model, lambda state: float(system.faces(state[None]).min()))


def inside(system: BackupSystem, extent: Extent, random: np.random.Generator) -> Array:
    """States spread through the set. Chords between known members fill one that is thin."""
    count, known = system.samples // 2, extent.states
    ends = known[random.integers(len(known), size=(2, count))]
    chords = ends[0] + random.random((count, 1)) * (ends[1] - ends[0])
    drawn = np.concatenate((extent.box.draw(2 * count, random), chords))
    states = np.concatenate((drawn[in_backup_set([system], drawn)], known))
    return states[:count]


def on_face(system: BackupSystem, extent: Extent, face: int, random: np.random.Generator) -> Array:
    """States on one face of the set. Those that start far outside land on its edges and corners."""
    box, count = extent.box, system.samples // 32
    members = extent.states[random.integers(len(extent.states), size=count)]
    drawn = [box.scaled(factor).draw(count, random) for factor in (1.1, 2, 10)]
    starts = extent.walls.clip(np.concatenate((members, *drawn)))
    return project(system, starts, box.widths, extent.walls, INSET * box.resolution, face)


def project(
    system: BackupSystem,
    states: Array,
    widths: Array | None,
    walls: Box,
    depth: float = 0.0,
    face: int | None = None,
    overshoot: float = 1.0,
) -> Array:
    """Move each state into the set, and onto `face` if given. Return those that arrive.

    A state aims `depth` inside the faces that it breaks, measured in `widths`. With no `widths`,
    each state scales the axes by the slopes that it meets.
    """
    arrived, last = [states[:0]], states
    least, idle = np.full(len(states), np.inf), np.zeros(len(states))
    steepness = np.zeros_like(states)
    for _ in range(MOST_STEPS):
        if not len(states):
            break
        values, slopes = system.faces(states), system.face_slopes(states)
        slopes[~np.isfinite(slopes)] = 0.0
        if widths is None:
            broken = np.where(values < 0, -1 / values, 0.0)[:, :, None]
            steepness = np.fmax(MEMORY * steepness, (np.abs(slopes) * broken).max(axis=1))
            scales = np.where(steepness > 0, 1 / steepness, 0.0)
        else:
            scales = np.broadcast_to(widths, states.shape)
        slopes *= scales[:, None]
        lengths = np.sqrt(np.einsum("ijk,ijk->ij", slopes, slopes)) + np.finfo(float).tiny
        gaps = depth - values / lengths
        done, active = (values >= 0).all(axis=1) & (gaps <= depth / 2).all(axis=1), gaps > -depth
        if face is not None:
            done &= gaps[:, face] >= -depth
            active[:, face] = True
        arrived.append(states[done])

        gaps = np.where(active, gaps, 0.0)
        miss = np.abs(np.where(active, values, 0.0) if widths is None else gaps).max(axis=1)
        idle = np.where(miss < PROGRESS * least, 0, idle + 1)
        least = np.fmin(least, miss)
        going = ~done & (idle < (PATIENCE if widths is not None else 3 * PATIENCE))
        states, last, least, idle = states[going], last[going], least[going], idle[going]
        steepness = steepness[going]
        normals = slopes[going] * (active[going] / lengths[going])[:, :, None]
        moved = states + overshoot * scales[going] * _least_step(normals, gaps[going])
        # Outside a function's domain, go halfway back.
        defined = (np.isfinite(moved).all(axis=1) & ~np.isnan(values[going]).any(axis=1))[:, None]
        states, last = (
            walls.clip(np.where(defined, moved, (states + last) / 2)),
            np.where(defined, states, last),
        )
    return np.concatenate(arrived)


def _least_step(normals: Array, gaps: Array) -> Array:
    """For each row, the shortest step with normals · step = gaps, in the least-squares sense."""
    transposed = np.nan_to_num(normals, posinf=0.0, neginf=0.0).transpose(0, 2, 1)
    square = transposed @ transposed.transpose(0, 2, 1) + DAMPING * np.eye(normals.shape[2])
    return np.asarray(np.linalg.solve(square, transposed @ gaps[:, :, None])[:, :, 0], float)
