"""A safety filter that keeps a machine inside its limits on position, effort and power."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from backup_cbf_ros.filter import Result, SafetyFilter, Status
    from backup_cbf_ros.model import ModelError, load_model

__all__ = ["ModelError", "Result", "SafetyFilter", "Status", "load_model"]


def __getattr__(name: str) -> Any:
    """Import on first use: a node must set up its signals and threads before NumPy loads."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "model" if name in ("ModelError", "load_model") else "filter"
    return getattr(import_module(f"{__name__}.{module}"), name)
