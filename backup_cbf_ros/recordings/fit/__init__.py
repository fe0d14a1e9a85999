"""From a recording to a model's figures, and to bounds on how wrong they still are."""

from backup_cbf_ros.recordings.fit.fitting import Fit, fit

__all__ = ["Fit", "fit"]
