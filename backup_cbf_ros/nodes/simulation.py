"""Copies of the released `pendulum.launch.py` import this name from here."""

from backup_cbf_ros.nodes.sim.machine import rehearsal_stop_command

__all__ = ["rehearsal_stop_command"]
