"""A model's filter as a folder of C, and as a controller of ros2_control."""

from backup_cbf_ros.export.files import Export, export
from backup_cbf_ros.export.writing import check_folder, write_folder

__all__ = ["Export", "check_folder", "export", "write_folder"]
