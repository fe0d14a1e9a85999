"""The backups of a model given by expressions, evaluated by CasADi in batches."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.analysis.systems.base import BackupSystem
from backup_cbf_ros.barriers.flow import Flow
from backup_cbf_ros.baselines.high_order import barrier_chains
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution import resolve
from backup_cbf_ros.model import Array, Backup, SymbolicModel
from backup_cbf_ros.model.reading.equations import MAX_POINTS
from backup_cbf_ros.kernels.kernel import Kernel

# A call costs little beside the work on this many states, and their buffers fit the CPU's cache.
LARGEST_BATCH = 512


class Batched:
    """An expression in `x` as a function of states, one per row."""

    def __init__(self, x: ca.SX | ca.MX, expression: ca.SX | ca.MX):
        self._function = ca.Function("batched", [x], [ca.densify(ca.vec(expression))]).expand()
        self._width = expression.numel()
        self._kernels: dict[int, Kernel] = {}

    def __call__(self, states: Array) -> Array:
        values = np.empty((len(states), self._width))
        for first in range(0, len(states), LARGEST_BATCH):
            batch, out = states[first : first + LARGEST_BATCH], values[first:][:LARGEST_BATCH]
            kernel = self._kernel(1 << (len(batch) - 1).bit_length())
            kernel.inputs[0][: batch.size] = batch.ravel()
            kernel.run()
            out[:] = kernel.outputs[0][: out.size].reshape(out.shape)
        return values

    def _kernel(self, count: int) -> Kernel:
        if count not in self._kernels:
            states = ca.MX.sym("states", self._function.numel_in(0), count)
            self._kernels[count] = Kernel([states], [self._function.map(count)(states)])
        return self._kernels[count]


class SymbolicSystem(BackupSystem):
    """Gradients are exact, and the flow is the one that the filter uses."""

    samples = 16384
    most_points = MAX_POINTS

    def __init__(self, model: SymbolicModel, backup: Backup):
        super().__init__(model, backup.face_texts, backup.horizon, backup.points)
        self._projection = projection = Projection(model, backup, model.constraints)
        self._commands = Batched(model.x, backup.controller)
        self._faces = Batched(model.x, backup.faces)
        self._constraints = Batched(model.x, projection.barriers)
        self._field = Batched(model.x, projection.field)
        self._slopes = Batched(model.x, ca.jacobian(backup.faces, model.x).T)
        self._steps: dict[float, Batched] = {}

    def commands(self, states: Array) -> Array:
        return self._commands(states)

    def faces(self, states: Array) -> Array:
        return self._faces(states)

    def constraints(self, states: Array) -> Array:
        return self._constraints(states)

    def field(self, states: Array) -> Array:
        return self._field(states)

    def face_slopes(self, states: Array) -> Array:
        return self._slopes(states).reshape(len(states), len(self.face_texts), states.shape[1])

    def advance(self, states: Array, duration: float) -> Array:
        """Raises ValueError if the flow is too stiff to integrate."""
        if duration not in self._steps:
            state = ca.MX.sym("state", states.shape[1])
            # Nothing reads the sensitivity, so expanding the function drops its work.
            path = self._flow.sample(
                ca.horzcat(state, ca.DM.zeros(state.shape)), np.array([0, duration])
            )
            self._steps[duration] = Batched(state, path[:, 2])
        return self._steps[duration](states)

    @cached_property
    def _flow(self) -> Flow:
        return resolve(self._projection, None).flow


def classical_level(model: SymbolicModel) -> Callable[[Array], Array]:
    """The least of the classical barriers, at every order that holds no input.

    It is built on its first call, which raises ValueError for a barrier that no input moves.
    """

    @cache
    def barriers() -> Batched:
        orders = [order for chain in barrier_chains(model).values() for order in chain[:-1]]
        return Batched(model.x, ca.vertcat(*orders) if orders else ca.SX.ones(1))

    return lambda states: barriers()(states).min(axis=1)
