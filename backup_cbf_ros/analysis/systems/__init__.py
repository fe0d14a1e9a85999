"""A model under each of its backup controllers, as numeric functions of many states at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from backup_cbf_ros.analysis.systems.base import BackupSystem
from backup_cbf_ros.analysis.systems.robot import RobotSystem
from backup_cbf_ros.analysis.systems.symbolic import SymbolicSystem, classical_level
from backup_cbf_ros.model import Array, Model, SymbolicModel
from backup_cbf_ros.model.robot.robot_model import RobotModel

__all__ = ["BackupSystem", "Systems", "analysable", "backups_of", "systems_of"]


@dataclass(frozen=True)
class Systems:
    """All that the searches and the figures need to know about a kind of model."""

    backups: tuple[BackupSystem, ...] = ()
    # One value per state, >= 0 in the set of the method "cbf". None where there is no such method.
    classical: Callable[[Array], Array] | None = None
    has_barriers: bool = False  # the model names barriers of its own for that method


def systems_of(model: Model) -> Systems:
    """The one place where the analyses tell the kinds of model apart."""
    if isinstance(model, SymbolicModel):
        backups = tuple(SymbolicSystem(model, backup) for backup in model.backups)
        return Systems(backups, classical_level(model), bool(model.barriers))
    if isinstance(model, RobotModel):
        return Systems((RobotSystem(model),))
    return Systems()


def analysable(model: Model) -> Systems:
    """As `systems_of`, but raises ValueError for a kind of model that has no backup to analyse."""
    if (systems := systems_of(model)).backups:
        return systems
    raise ValueError(f"{model.source}: this kind of model has no backup that can be analysed")


def backups_of(model: Model) -> tuple[BackupSystem, ...]:
    """The model's backups. Raises ValueError as `analysable` does."""
    return analysable(model).backups
