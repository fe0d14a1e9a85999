"""A model whose equations are CasADi expressions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import casadi as ca

from backup_cbf_ros.model.base import Array, Model
from backup_cbf_ros.kernels.kernel import Kernel


@dataclass(frozen=True, eq=False)
class Backup:
    """A backup controller k_b(x), its set h_b(x) >= 0, and the flow points that link them."""

    controller: ca.SX  # one entry per input
    faces: ca.SX  # one entry per side of each inequality
    face_texts: tuple[str, ...]  # each face as the user wrote it: "rest <= phi_max"
    horizon: float
    points: int


@dataclass(frozen=True, eq=False, kw_only=True)
class SymbolicModel(Model):
    """Expressions are column vectors in the symbols `x` and `u`, with parameters filled in."""

    x: ca.SX
    u: ca.SX
    dynamics: ca.SX
    constraints: ca.SX  # H_j, in the order of `limits`
    backups: tuple[Backup, ...]
    barriers: Mapping[str, ca.SX]  # of the classical method; empty if the file has none
    parameters: Mapping[str, float]

    def derivative(self, state: Array, command: Array) -> Array:
        return self._dynamics(state, command)[0].copy()

    def margins(self, state: Array, command: Array) -> Array:
        kernel = self._constraints  # runs in every tick, so spelled out
        kernel.inputs[0][...], kernel.inputs[1][...] = state, command
        kernel.run()
        return kernel.outputs[0].copy()

    @cached_property
    def _dynamics(self) -> Kernel:
        return Kernel([self.x, self.u], [self.dynamics])

    @cached_property
    def _constraints(self) -> Kernel:
        return Kernel([self.x, self.u], [self.constraints])
