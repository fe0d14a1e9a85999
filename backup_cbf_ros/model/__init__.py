"""What the user wrote: model files and the models that they describe."""

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.base import Gains, Limit, Model, Scenario
from backup_cbf_ros.model.errors import ModelError
from backup_cbf_ros.model.loading import load_model
from backup_cbf_ros.model.reading.sections import SIGNALS
from backup_cbf_ros.model.symbolic import Backup, SymbolicModel

__all__ = [
    "SIGNALS",
    "Array",
    "Backup",
    "Gains",
    "Limit",
    "Model",
    "ModelError",
    "Scenario",
    "SymbolicModel",
    "load_model",
]
