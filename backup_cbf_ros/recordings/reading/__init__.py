"""Reads bags and CSV files into stretches, and says what it dropped, split or assumed."""

from backup_cbf_ros.recordings.reading.layout import Layout
from backup_cbf_ros.recordings.reading.recording import Recording, read_recordings

__all__ = ["Layout", "Recording", "read_recordings"]
