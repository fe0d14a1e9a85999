"""The limits that a command must keep while it is held, from one state."""

from __future__ import annotations

from backup_cbf_ros.barriers.held_limits import HoldKernels
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.solvers import Polyhedron
from backup_cbf_ros.solvers.sequential import Curved


class Hold(Curved):
    """With no period, these are the limits that are curved in the command.

    Every answer is a buffer, which a question about another command overwrites.
    """

    def __init__(self, kernels: HoldKernels):
        self._limits, self._curvature = kernels.limits.twin(), kernels.curvature.twin()
        self._given, self._found = self._limits.inputs, self._limits.outputs
        slopes, offsets = self._found.slopes, self._found.offsets
        self._tangents = Polyhedron(slopes.reshape(len(offsets), -1), offsets), self._found.norms
        self._evaluated: list[float] | None = None

    def move_to(self, state: Array, *, recovering: bool = False) -> Hold:
        """When `recovering`, limits on the state alone are left out: it may be past them."""
        self._given.state[...], self._given.recovering[0], self._evaluated = state, recovering, None
        return self

    def values(self, point: Array) -> Array:
        if (command := point.tolist()) != self._evaluated:
            self._given.command[...], self._evaluated = point, command
            self._limits.run()
        values: Array = self._found.values
        return values

    def tangents(self, point: Array) -> tuple[Polyhedron, Array]:
        self.values(point)
        return self._tangents

    def next_state(self, point: Array) -> Array:
        """At the end of the hold."""
        self.values(point)
        state: Array = self._found.next_state
        return state

    def curvature(self, point: Array, weights: Array) -> Array:
        self.values(point)
        found = self._curvature(
            state=self._given.state, command=point, path=self._found.path, weights=weights
        )
        bend: Array = found.bend.reshape(len(point), -1)
        return bend
