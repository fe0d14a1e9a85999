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
        self._outcome = self._found.values, self._found.next_state
        self.names = kernels.names
        self._stretch: Array | None = None
        self._evaluated: list[float] | None = None

    def move_to(self, state: Array, stretch: Array | None, *, recovering: bool = False) -> Hold:
        """When `recovering`, limits on the state alone are left out: it may be past them.

        A command is `stretch` times a point, as in the rows.
        """
        self._given.state[...], self._given.recovering[0], self._evaluated = state, recovering, None
        if stretch is not None:
            self._given.stretch[...] = self._curvature.inputs.stretch[...] = stretch.ravel()
        self._stretch = stretch
        return self

    def follow(self, command: Array) -> tuple[Array, Array]:
        """The values of the limits under `command`, and the state at the end of the hold."""
        if (entries := command.tolist()) != self._evaluated:
            self._given.command[...], self._evaluated = command, entries
            self._limits.run()
        return self._outcome

    def values(self, point: Array) -> Array:
        return self.follow(point if self._stretch is None else self._stretch.dot(point))[0]

    def tangents(self, point: Array) -> tuple[Polyhedron, Array]:
        self.values(point)
        return self._tangents

    def curvature(self, point: Array, weights: Array) -> Array:
        self.values(point)
        given, path = self._given, self._found.path
        found = self._curvature(
            state=given.state, command=given.command, path=path, weights=weights
        )
        bend: Array = found.bend.reshape(len(point), -1)
        return bend
