"""A model whose dynamics come from a URDF."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from backup_cbf_ros.model.base import Array, Model
from backup_cbf_ros.kernels.kernel import Kernel
from backup_cbf_ros.model.robot.backup import RobotBackup
from backup_cbf_ros.model.robot.limits import JointLimits

if TYPE_CHECKING:
    from backup_cbf_ros.model.robot.dynamics import Dynamics

# A driver works gravity out at instants of its own, so the total lags by up to a millisecond. This
# share of each limit on effort and power is left for that.
GRAVITY_ALLOWANCE = 5e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class RobotModel(Model):
    """The state is the positions, then the velocities. The limits apply to the total effort."""

    dynamics: Dynamics
    joints: tuple[JointLimits, ...]
    constraints: ca.Function  # (state, total effort) ↦ H
    backup: RobotBackup
    driver_adds_gravity: bool

    @property
    def effort_share(self) -> float:
        """How much of each limit on effort and power the filter uses."""
        return 1 - GRAVITY_ALLOWANCE if self.driver_adds_gravity else 1.0

    @cached_property
    def guarded(self) -> ca.Function:
        """`constraints` as the filter keeps them."""
        unused = [abs(limit.bound) * limit.uses_input for limit in self.limits]
        arguments = self.constraints.sx_in()
        margins = self.constraints(*arguments) - (1 - self.effort_share) * ca.DM(unused)
        return ca.Function("guarded", arguments, [margins])

    def added_effort(self, state: Array) -> Array | float:
        """What the driver adds to a command."""
        return self.dynamics.gravity(state[: len(self.joints)]) if self.driver_adds_gravity else 0.0

    def backup_command(self, state: Array) -> Array:
        """k_b(x): the command that gives q̈ = −K q̇."""
        q, v = state.reshape(2, -1)
        return self.dynamics.effort(q, v, -self.backup.gain * v) - self.added_effort(state)

    def derivative(self, state: Array, command: Array) -> Array:
        q, v = state.reshape(2, -1)
        effort = command + self.added_effort(state)
        return np.concatenate((v, self.dynamics.acceleration(q, v, effort)))

    def margins(self, state: Array, command: Array) -> Array:
        return self._constraints(state, command + self.added_effort(state))[0].copy()

    @cached_property
    def _constraints(self) -> Kernel:
        arguments = self.constraints.sx_in()
        return Kernel(arguments, [self.constraints(*arguments)])
