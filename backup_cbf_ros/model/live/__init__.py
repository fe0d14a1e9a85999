"""Parameters that may change while the filter runs. To the kernels, each is a state at rest."""

from backup_cbf_ros.model.live.ranges import Live

__all__ = ["Live"]
