"""Finding a backup for a model of equations that has none. `search` shows the steps in order."""

from backup_cbf_ros.analysis.design.refusal import NoBackup
from backup_cbf_ros.analysis.design.search import Design, find_backup
from backup_cbf_ros.analysis.design.source import Source

__all__ = ["Design", "NoBackup", "Source", "find_backup"]
