"""What a robot's `workspace` says, once its shapes are known."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import casadi as ca

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.solids import Solid


@dataclass(frozen=True, eq=False)
class Shape:
    """A capsule around a part of a link, or a sphere if its ends are the same."""

    link: str
    body: int | None  # the commanded joint in whose frame the ends are; None for the root's
    start: Array
    end: Array
    radius: float
    excess: float = 0.0  # about how far it stands out from the link's geometry, at most


@dataclass(frozen=True, eq=False)
class Thing:
    """A plane or an obstacle, in the frame of the root link."""

    name: str
    kind: Literal["plane", "sphere", "capsule", "box"]
    solid: Solid

    def at(self, live: Live, values: Array | None = None) -> Thing:
        """With `values` for the live parameters, or else their first."""
        parts = (self.solid.center, self.solid.axes, self.solid.half, self.solid.radius)
        return replace(self, solid=Solid(*(live.fixed(part, values) for part in parts)))


@dataclass(frozen=True, eq=False)
class Pair:
    """A shape that moves, and what it must keep the clearance from."""

    shape: Shape
    other: Thing | Shape
    most: float = math.inf  # they keep only this, if they are built closer than the clearance

    @property
    def names(self) -> tuple[str, str]:
        other = self.other
        return self.shape.link, other.name if isinstance(other, Thing) else other.link

    @property
    def limit(self) -> str:
        """The name of the limit that it belongs to."""
        return "{}_{}_clearance".format(*self.names)


@dataclass(frozen=True, eq=False)
class LinkSpeed:
    body: int
    origin: Array  # of the link, in that body's frame
    most: ca.SX  # m/s


@dataclass(frozen=True, eq=False)
class Scene:
    clearance: ca.SX
    shapes: tuple[Shape, ...]
    things: tuple[Thing, ...]
    pairs: tuple[Pair, ...]  # that are tested; a pair's shapes may be for just a part of a link
    left_out: Mapping[tuple[str, str], str]  # by their names, with the reason
    speeds: Mapping[str, LinkSpeed]  # by link

    def kept(self, pair: Pair) -> ca.SX:
        """The least distance that the pair is allowed."""
        return self.clearance if pair.most == math.inf else ca.fmin(self.clearance, pair.most)

    def at(self, live: Live, values: Array) -> Scene:
        """The same pairs, with `values` for the live parameters."""
        things = {thing: thing.at(live, values) for thing in self.things}
        return replace(
            self,
            clearance=live.fixed(self.clearance, values),
            things=tuple(things.values()),
            pairs=tuple(
                replace(pair, other=things[pair.other]) if isinstance(pair.other, Thing) else pair
                for pair in self.pairs
            ),
            speeds={
                link: replace(speed, most=live.fixed(speed.most, values))
                for link, speed in self.speeds.items()
            },
        )
