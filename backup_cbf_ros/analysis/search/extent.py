"""Where a set lies, whatever its size and place: a box around it, and states inside it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from backup_cbf_ros.analysis.findings import named
from backup_cbf_ros.model import Array, Model

# Takes candidates and the widths of the set so far, and returns states of the set: those among
# the candidates, or ones near them.
Admit = Callable[[Array, Array], Array]

# No choice of units puts a machine's state outside these powers of ten.
DECADES = (-7.0, 12.0)
# A set that reaches this far from the origin counts as unbounded.
UNBOUNDED = 1e11
# How far a search looks along an unbounded state that has no `region`, nearest first.
REACHES = (1e1, 1e3, 1e6)
# Exploring ends after this many rounds in a row that widen the box by less than this share,
QUIET_ROUNDS, GROWTH = 3, 0.01
# or else after this many.
MOST_ROUNDS = 60
# A flat set is given this share of its distance from the origin as a width, or this much.
LEAST_WIDTH = 1e-12
# Distances below this share of a width are taken for rounding, as are those below this many floats.
RESOLUTION, ROUNDING_FLOATS = 1e-8, 256


@dataclass(frozen=True, eq=False)
class Box:
    """A range for each state. An infinite end leaves that side open."""

    low: Array
    high: Array

    @classmethod
    def around(cls, states: Array) -> Box:
        return cls(states.min(axis=0), states.max(axis=0))

    @classmethod
    def everything(cls, size: int) -> Box:
        return cls(np.full(size, -np.inf), np.full(size, np.inf))

    @property
    def middle(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def widths(self) -> Array:
        return np.maximum(self.high - self.low, LEAST_WIDTH * (1 + np.abs(self.middle)))

    @property
    def resolution(self) -> float:
        """The least distance, in widths, that is not rounding."""
        floats = np.spacing(np.abs(self.middle)) * (self.high > self.low) / self.widths
        return max(RESOLUTION, ROUNDING_FLOATS * float(floats.max()))

    def ranges(self, model: Model) -> dict[str, tuple[float, float]]:
        ends = zip(self.low.tolist(), self.high.tolist(), strict=True)
        return dict(zip(model.states, ends, strict=True))

    def scaled(self, factor: float) -> Box:
        return Box(self.middle - factor / 2 * self.widths, self.middle + factor / 2 * self.widths)

    def within(self, walls: Box) -> Box:
        return Box(walls.clip(self.low), walls.clip(self.high))

    def clip(self, states: Array) -> Array:
        return np.clip(states, self.low, self.high)

    def draw(self, count: int, random: np.random.Generator) -> Array:
        return random.uniform(self.low, self.high, (count, len(self.low)))


def far_and_wide(count: int, size: int, random: np.random.Generator) -> Array:
    """Offsets of every order of magnitude, some along a few of the axes only."""
    top = random.uniform(*DECADES, (count, 1))
    spread = random.choice((1.0, 4.0, np.ptp(DECADES)), (count, 1))
    decades = top - spread * random.random((count, size))
    moved = random.random((count, size)) < random.choice((1 / size, 0.6, 1.0), (count, 1))
    return random.choice((-1.0, 1.0), (count, size)) * 10**decades * moved


def explore(
    admit: Admit, seeds: Array, walls: Box, count: int, random: np.random.Generator
) -> Array:
    """States of a set, grown outward from `seeds` until its box stops growing. May be empty."""
    found = admit(walls.clip(seeds), Box.around(seeds).widths)
    quiet = 0
    for _ in range(MOST_ROUNDS):
        parents = found if len(found) else seeds
        box = Box.around(parents)
        candidates = walls.clip(_offspring(parents, box, count, random))
        found = np.concatenate((found, admit(candidates, box.widths)))
        grew = len(found) and (Box.around(found).widths > (1 + GROWTH) * box.widths).any()
        quiet = 0 if grew else quiet + 1
        if quiet >= QUIET_ROUNDS:
            break
    return found


def _outermost(states: Array) -> Array:
    return states[np.concatenate((states.argmin(axis=0), states.argmax(axis=0)))]


def _offspring(parents: Array, box: Box, count: int, random: np.random.Generator) -> Array:
    size, share = parents.shape[1], count // 8
    outermost = _outermost(parents)

    def pick(states: Array, shares: int) -> Array:
        return states[random.integers(len(states), size=shares * share)]

    def lengths(shares: int) -> Array:
        return 10 ** random.uniform(-2.5, 0.5, (shares * share, 1))

    steps = random.normal(size=(3 * share, size)) * box.widths * lengths(3)
    steps *= random.random(steps.shape) < random.uniform(1 / size, 1, (len(steps), 1))
    # The difference of two members points along a set that is thin and slanted.
    chords = (pick(parents, 2) - pick(parents, 2)) * lengths(2)
    candidates = (
        pick(outermost, 3) + steps,
        pick(outermost, 2) + chords,
        pick(parents, 1) + far_and_wide(share, size, random),
        box.scaled(1.2).draw(share, random),
        box.scaled(4).draw(share, random),
    )
    return np.clip(np.concatenate(candidates), -10 * UNBOUNDED, 10 * UNBOUNDED)


def walls_for(model: Model, states: Array, reach: float) -> Box:
    """Where to stop on each side on which the set of `states` is unbounded.

    That is the model's `region`, or else `reach` from the member that is nearest the origin.
    """
    nearest = states[np.abs(np.arcsinh(states)).sum(axis=1).argmin()]
    nearest = np.where(np.abs(nearest) < 1, 0.0, nearest)
    low, high = np.transpose(
        [
            model.region.get(name, (here - reach, here + reach))
            for name, here in zip(model.states, nearest, strict=True)
        ]
    )
    return Box(
        np.where(states.min(axis=0) < -UNBOUNDED, low, -np.inf),
        np.where(states.max(axis=0) > UNBOUNDED, high, np.inf),
    )


@dataclass(frozen=True, eq=False)
class Extent:
    """States of a set, and the walls at which it was cut off where it is unbounded."""

    states: Array
    walls: Box

    @cached_property
    def box(self) -> Box:
        return Box.around(self.states)

    @property
    def outermost(self) -> Array:
        return _outermost(self.states)

    def cuts(self, model: Model) -> dict[str, tuple[float, float]]:
        """The range that was kept of each unbounded state."""
        cut = np.isfinite(self.walls.low) | np.isfinite(self.walls.high)
        return dict(compress(self.box.ranges(model).items(), cut))

    def is_open(self, model: Model) -> bool:
        """Was it cut off along a state for which the model gives no region?"""
        return not self.cuts(model).keys() <= model.region.keys()


def extents(
    model: Model, admit: Admit, seeds: Array, count: int, reaches: tuple[float, ...] = REACHES[:1]
) -> list[Extent]:
    """A set's extent: none if it seems empty, and one per reach if it is open.

    Raises ValueError if an unbounded set lies outside the model's region.
    """
    random, everything = np.random.default_rng(0), Box.everything(seeds.shape[1])
    states = explore(admit, seeds, everything, count, random)
    if not len(states):
        return []
    if np.abs(states).max() <= UNBOUNDED:
        return [Extent(states, everything)]
    found = []
    for reach in reaches:
        walls = walls_for(model, states, reach)
        kept = np.concatenate((states[-count:], seeds[:count]))
        starts = np.concatenate((kept, Box.around(states).within(walls).draw(count, random)))
        inside = explore(admit, walls.clip(starts), walls, count, random)
        if len(inside):
            found.append(Extent(inside, walls))
            if not found[-1].is_open(model):
                break
    if not found:
        central = states[np.abs(states).max(axis=1).argmin()]
        raise ValueError(
            f"{model.source}: a set is unbounded, and none of it was found in `region`. "
            f"Give a region that overlaps it, such as one around {named(model, central)}."
        )
    return found
