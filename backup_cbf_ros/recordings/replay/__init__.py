"""Runs the filter along a recording, and commands nothing."""

from backup_cbf_ros.recordings.replay.run import Replay, replay

__all__ = ["Replay", "replay"]
