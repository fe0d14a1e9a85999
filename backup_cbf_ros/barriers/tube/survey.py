"""An uncertain model's structure, and the sizes of its errors over states of its safe set."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution import Resolution, resolve
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model import Array, SymbolicModel
from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.model.symbolic import solve
from backup_cbf_ros.model.uncertainty import Uncertainty, box

# So many states are drawn between the probes of each backup's safe set.
BETWEEN = 2000
# The inputs drive a set of states if their matrix there has a condition number below this.
WELL_DRIVEN = 1e3
# An input with no limit counts as ranging over this multiple of the backup's commands.
OPEN_RANGE = 10.0
# Integration and rounding count as a disturbance of this share of each input's size.
NUMERICAL = 5e-4
# The key of a robot's known friction.
FRICTION = "robot.friction"


class Survey:
    """`states` and `commands` have a row per sample. The commands are a backup controller's.

    Each of `positions` has the state of the same place in `velocities` as its derivative. All other
    states but live parameters are `driven`. The model `is_matched` if the inputs can drive each of
    those on its own.
    """

    def __init__(self, model: SymbolicModel, uncertainty: Uncertainty):
        self.model, self.uncertainty = model, uncertainty
        self.states, self.commands = (uncertainty.samples or self._probed)()
        motion, x, u = Motion(model), model.x, model.u
        pairs = {j: k for k, j in motion.velocity_of.items() if j not in motion.velocity_of}
        self.velocities, self.positions = list(pairs), list(pairs.values())
        self.driven = [k for k in range(x.numel()) if k not in (*self.positions, *model.hidden)]
        self.drift = ca.substitute(uncertainty.expected, u, ca.SX.zeros(u.shape))
        self.gain = uncertainty.push if model.inverse else ca.jacobian(uncertainty.expected, u)
        self.gain = ca.substitute(self.gain, u, ca.SX.zeros(u.shape))
        self.gains = self.at(self.gain)
        self.is_matched = model.inverse is not None or self._is_well_driven()
        # Half the range of each state and of each input.
        spread = np.fmax(np.ptp(self.states, axis=0), np.finfo(float).eps)
        self.state_sizes = _finite(motion.upper - motion.lower, spread) / 2
        limits, largest = model.input_limits, np.abs(self.commands).max(axis=0)
        self.input_sizes = _finite((limits.upper - limits.lower) / 2, OPEN_RANGE * (largest + 1))
        middles = (np.nan_to_num(limits.lower) + np.nan_to_num(limits.upper)) / 2
        self.input_middles = np.where(
            np.isfinite(limits.upper - limits.lower), middles, limits.center
        )

    @property
    def slack(self) -> Array:
        """The disturbance of each input that stands for the errors of integration.

        With ideal actuators and no correction of their own, both machines are integrated alike.
        """
        is_needed = self.is_matched or not self.uncertainty.actuators.are_ideal
        return NUMERICAL * is_needed * self.input_sizes

    def at(self, expression: ca.SX, commands: Array | None = None) -> Array:
        """A matrix in x and u at each sample, indexed by sample, row and column."""
        points = np.hstack((self.states, self.commands if commands is None else commands))
        rows, columns = expression.shape
        if not expression.numel():
            return np.zeros((len(points), rows, columns))
        values = Batched(ca.vertcat(self.model.x, self.model.u), expression)(points)
        values = np.nan_to_num(values, posinf=0, neginf=0)
        return values.reshape(len(points), columns, rows).transpose(0, 2, 1)

    @cached_property
    def inverse(self) -> ca.SX:
        """The efforts that give a change of the driven states' derivatives, in a matched model."""
        if self.model.inverse is not None:
            return self.uncertainty.pull[:, self.driven]
        gain = self.gain[self.driven, :]
        return solve(gain @ gain.T, gain).T

    @cached_property
    def inverses(self) -> Array:
        return self.at(self.inverse)

    @cached_property
    def slopes(self) -> Array:
        """∂ẋ/∂x at each sample."""
        return self.at(ca.jacobian(self.uncertainty.expected, self.model.x))

    @cached_property
    def holding(self) -> ca.SX:
        """The command that keeps the driven states as they are, or else a typical one."""
        if self.is_matched:
            return -self.inverse @ self.drift[self.driven]
        return ca.SX(self.commands[0])

    @cached_property
    def hard_commands(self) -> Array:
        """For each sample, a command on the edge of the input limits."""
        limits = self.model.input_limits
        signs = np.random.default_rng(0).choice((-2.0, 2.0), self.commands.shape)
        corners, places = np.unique(signs, axis=0, return_inverse=True)
        edges = [limits.enforce(self.input_middles + each * self.input_sizes) for each in corners]
        return np.array(edges)[places.ravel()]

    @cached_property
    def errors(self) -> dict[str, ca.SX]:
        """The matrices E that move the machine off the nominal one, by key, in the channels."""
        every = {**self.uncertainty.errors, FRICTION: box(self.uncertainty.friction_size)}
        return {key: each for key, each in every.items() if each.numel()}

    def error_rates(self, commands: Array | None = None) -> dict[str, Array]:
        """What each of `errors` adds to ẋ at each sample."""
        pushes = self.at(self.uncertainty.push)
        return {key: pushes @ self.at(each, commands) for key, each in self.errors.items()}

    @cached_property
    def backups(self) -> list[tuple[Projection, Resolution]]:
        projections = (Projection(self.model, each, self.model.kept) for each in self.model.backups)
        return [(each, resolve(each, None)) for each in projections]

    def _probed(self) -> tuple[Array, Array]:
        model, random, states, commands = self.model, np.random.default_rng(0), [], []
        for projection, resolution in self.backups:
            backup, probes = projection.backup, resolution.probes
            first, second = probes[random.integers(len(probes), size=(2, BETWEEN))]
            between = first + random.random((BETWEEN, 1)) * (second - first)
            is_kept = (Batched(model.x, projection.barriers)(between) >= 0).all(axis=1)
            states.append(np.vstack((probes, between[is_kept])))
            commands.append(Batched(model.x, backup.controller)(states[-1]))
        return np.vstack(states), np.nan_to_num(np.vstack(commands), posinf=0, neginf=0)

    def _is_well_driven(self) -> bool:
        gains = self.gains[:, self.driven]
        if len(self.driven) > gains.shape[2]:
            return False
        gains = gains / np.fmax(np.abs(gains).max(axis=(0, 2)), np.finfo(float).tiny)[:, None]
        sizes = np.linalg.svd(gains, compute_uv=False)
        return bool(sizes.min() * WELL_DRIVEN > sizes.max())


def _finite(values: Array, otherwise: Array) -> Array:
    return np.where(np.isfinite(values), values, otherwise)
