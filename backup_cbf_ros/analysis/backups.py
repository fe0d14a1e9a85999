"""A model under each of its backup controllers, as numeric functions of many states at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from backup_cbf_ros.analysis.findings import named
from backup_cbf_ros.barriers.flow import Flow
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution import resolve
from backup_cbf_ros.barriers.tube.plan import Plan
from backup_cbf_ros.baselines.high_order import barrier_chains
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model import Array, Backup, Model, SymbolicModel
from backup_cbf_ros.model.errors import missing_backup

# How many states a search draws at a time, and how many where the dynamics are dear.
SAMPLES, DEAR_SAMPLES = 16384, 2048


class BackupSystem:
    """A model under one backup controller. The flow is the one that the filter uses.

    Every function takes one state per row, and returns a new array with one row per state. Outside
    a function's domain the answer is NaN, never an exception.
    """

    def __init__(self, model: SymbolicModel, backup: Backup):
        self.model, self.face_texts, self._hint = model, backup.face_texts, backup.hint
        self.horizon, self.points = backup.horizon, backup.points
        self.most_points = backup.most_points
        self.samples = SAMPLES if model.inverse is None else DEAR_SAMPLES
        self.projection = projection = Projection(model, backup, model.kept)
        self.commands = Batched(model.x, backup.controller)  # k_b(x)
        self.faces = Batched(model.x, backup.faces)  # h_b(x): all >= 0 in the backup set
        self.constraints = Batched(model.x, ca.cse(projection.along(model.constraints)))  # h_j(x)
        self.field = Batched(model.x, projection.field)  # f(x) + g(x) k_b(x)
        self._slopes = Batched(model.x, ca.jacobian(backup.faces, model.x).T)
        self._steps: dict[float, Batched] = {}
        self._some: dict[tuple[int, ...], Batched] = {}

    def keeps(self, states: Array, limits: tuple[int, ...]) -> NDArray[np.bool_]:
        """Is h_j(x) >= 0 for each of these `limits`? It works out no more than they need."""
        if limits not in self._some:
            chosen = ca.vertcat(ca.SX(1), *(self.model.constraints[j] for j in limits))
            self._some[limits] = Batched(self.model.x, ca.cse(self.projection.along(chosen)))
        return np.asarray((self._some[limits](states) >= 0).all(axis=1))

    def face_slopes(self, states: Array) -> Array:
        """∇h_b(x), indexed by row, face and state."""
        return self._slopes(states).reshape(len(states), len(self.face_texts), states.shape[1])

    def breach_hint(self, state: Array, j: int) -> str:
        """What to do about a state of the backup set that breaks limit `j`."""
        if self._hint is not None:
            return self._hint(state, j)
        limit = self.model.limits[j]
        if not limit.uses_input:
            return f"Shrink the set there until it keeps the limit on {limit.quantity}."
        command = named(self.model, self.commands(state[None])[0], inputs=True)
        return f"The controller asks for {command} there. Make it gentler, or shrink the set."

    def advance(self, states: Array, duration: float) -> Array:
        """φ(duration, x). Raises ValueError if the flow is too stiff to integrate."""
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
        return resolve(self.projection, None).flow


def plan_of(model: Model, delay: float = 0.0) -> Plan | None:
    """The margins for a model's bounds, at the rate of its scenario. None if it states none."""
    if isinstance(model, SymbolicModel) and not model.every_backup:
        raise missing_backup(model.source)
    if isinstance(model, SymbolicModel) and model.uncertainty is not None:
        return Plan.of(model, None, delay)
    return None


def backups_of(model: Model, plan: Plan | None = None) -> tuple[BackupSystem, ...]:
    """Where the model states bounds, the systems' models have the limits that these leave.

    Raises ValueError for a model that is not given by expressions, or if they leave no room.
    """
    if plan := plan or plan_of(model):
        return tuple(
            BackupSystem(each, each.every_backup[k]) for k, each in enumerate(plan.settled)
        )
    if not isinstance(model, SymbolicModel):
        raise ValueError(f"{model.source}: this kind of model has no backup that can be analysed")
    return tuple(BackupSystem(model, backup) for backup in model.every_backup)


def as_written(systems: Sequence[BackupSystem]) -> list[list[BackupSystem]]:
    """For each backup of the model file, its system and then the rest of its family."""
    if systems[0].model.family is None:
        return [[system] for system in systems]
    return [list(systems)]


def cost_of_points(model: SymbolicModel) -> str:
    """What to add to advice that sets `points` or `horizon`."""
    if model.family is None:
        return ""
    return " A `backup` that gives `points` or `horizon` brakes at one gain only, and allows less."


def classical_level(model: SymbolicModel) -> Callable[[Array], Array] | None:
    """The least of the classical barriers, at every order that holds no input, if there are any.

    It is built on its first call, which raises ValueError for a barrier that no input moves.
    """
    if model.inverse is not None:
        return None

    @cache
    def barriers() -> Batched:
        orders = [order for chain in barrier_chains(model).values() for order in chain[:-1]]
        return Batched(model.x, ca.vertcat(*orders) if orders else ca.SX.ones(1))

    return lambda states: barriers()(states).min(axis=1)
