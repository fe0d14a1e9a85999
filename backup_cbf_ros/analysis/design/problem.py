"""What every trial for one family of resting states shares: sizes, samples and room."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.analysis.design.refusal import NoBackup
from backup_cbf_ros.analysis.design.rest.coordinates import Coordinates
from backup_cbf_ros.analysis.design.rest.equilibria import TOUCHING
from backup_cbf_ros.analysis.design.rest.sizes import reachable
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.reading.inequalities import column

# So many resting places are drawn, from a box that is this much too wide and then cut to size.
PLACES, WIDER = 4096, 1.2
# Limits are also looked for out to this multiple of that box.
FARTHEST = 1e3
# A limit on the inputs bounds the resting places if holding one leaves under this share of it.
EXHAUSTED = 0.002
# An input with no limit counts as this many times its value at rest, or as this.
OPEN_INPUT = 10.0
# A state with no limit is tried to this multiple of its size.
OPEN_STATE = 1.5


class Problem:
    """`reserve` is the part of each limit's margin that the model's bounds take."""

    def __init__(self, coordinates: Coordinates, reserve: Array | None = None):
        self.coordinates, self.family = coordinates, coordinates.family
        self.machine = machine = coordinates.machine
        self.model = model = machine.model
        self.reserve = np.zeros(len(model.limits)) if reserve is None else reserve
        commands = column(term.value for term in self.family.commands)
        self._commands = Batched(model.x, commands)
        places = self._draw_places()
        points = self._resting(places)
        room = machine.margins(points) - self.reserve
        is_allowed = (room >= -TOUCHING).all(axis=1)
        if not is_allowed.any():
            raise self._no_room(room)
        # A free state with no limit can go far beyond the places that are tried.
        stretch = np.geomspace(1, FARTHEST, len(places))[:, None]
        far = machine.margins(self._resting(places[0] + stretch * (places - places[0])))
        everywhere = np.vstack((room, far - self.reserve))
        is_inside = (everywhere[:, machine.on_states] >= -TOUCHING).all(axis=1)
        varies = (np.abs(everywhere - room[0]) > TOUCHING * (1 + np.abs(room[0]))).any(axis=0)
        most = room[is_allowed].max(axis=0)
        runs_out = (everywhere[is_inside] < EXHAUSTED * most).any(axis=0)
        # These limits get a face of their own. The others are kept by the size of the set.
        self.is_touched = ~varies & (most <= TOUCHING)
        self.has_face = self.is_touched | (varies & (machine.on_states | runs_out))
        self.places, self.points = places[is_allowed], points[is_allowed]
        self.least_room = room[is_allowed].min(axis=0)

    @cached_property
    def input_sizes(self) -> Array:
        """How far each input may go from its value at rest."""
        anchor, n = self.family.anchor, self.machine.size
        found = np.array([self.machine.clearance(anchor, k) for k in range(n, len(anchor))])
        return np.where(np.isfinite(found), found, OPEN_INPUT * np.fmax(np.abs(anchor[n:]), 1))

    @cached_property
    def headroom(self) -> Array:
        """How far each input may go from its value at any resting place, within a box of limits."""
        machine, n = self.machine, self.machine.size
        commands = self.points[:, n:]
        room = np.minimum(commands - machine.low[n:], machine.high[n:] - commands).min(axis=0)
        return np.asarray(room - self._reserve_of_inputs)

    @cached_property
    def error_sizes(self) -> Array:
        """How large each error may get: up to its limit, or as far as the inputs drive it."""
        return reachable(self.coordinates, self._clearances, self.input_sizes)

    def starts(self, count: int) -> Array:
        """States to judge a backup by, at every distance from rest up to the limits.

        The first is the start of the model's scenario, if it has one.
        """
        random = np.random.default_rng(1)
        sizes = self.error_sizes * np.where(np.isfinite(self._clearances), 1.0, OPEN_STATE)
        errors = random.uniform(-1, 1, (count, len(sizes)))
        errors /= np.abs(errors).max(axis=1, keepdims=True, initial=0.0)
        errors *= np.linspace(0, 1, count)[:, None] * sizes
        states = self.coordinates.states(self.some_places(count), errors)
        states[0] = self.model.scenario.start or states[0]
        return states

    def some_places(self, count: int) -> Array:
        return self.places[np.arange(count) % len(self.places)]

    @cached_property
    def _clearances(self) -> Array:
        machine, anchor, held = self.machine, self.family.anchor, self.coordinates.held
        found = np.array([machine.clearance(anchor, k) for k in held])
        in_region = np.where(np.isfinite(machine.high - machine.low), machine.units, np.inf)[held]
        return np.where(np.isfinite(found), found, in_region)

    @property
    def _reserve_of_inputs(self) -> Array:
        model = self.model
        slopes = Batched(self.machine.symbols, ca.jacobian(model.constraints, model.u).T)
        sizes = np.abs(slopes(self.family.anchor[None])).reshape(len(model.limits), -1)
        shares = self.reserve[:, None] / np.where(sizes > 0, sizes, np.inf)
        return np.asarray(shares[self.machine.on_inputs].max(axis=0, initial=0.0))

    def _draw_places(self) -> Array:
        """The anchor comes first. Many of the others lie on the sides and corners of their box."""
        low, high = self.family.ranges
        shares = np.random.default_rng(0).uniform(-WIDER, WIDER, (PLACES, len(low)))
        places = np.clip((low + high + shares * (high - low)) / 2, low, high)
        return np.vstack((self.family.anchor[self.coordinates.free], places))

    def _resting(self, places: Array) -> Array:
        states = self.coordinates.states(
            places, np.zeros((len(places), len(self.coordinates.held)))
        )
        return np.hstack((states, self._commands(states)))

    def _no_room(self, room: Array) -> NoBackup:
        j = int((room >= -TOUCHING).sum(axis=0).argmin())
        return NoBackup(
            f"the limit {self.model.limits[j].name} leaves no room: the bounds take "
            f"{self.reserve[j]:.3g} of its margin, which is {room[0, j] + self.reserve[j]:.3g} "
            "at rest."
        )
