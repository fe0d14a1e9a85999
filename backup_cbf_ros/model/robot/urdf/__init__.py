"""What a URDF says of a robot."""

from backup_cbf_ros.model.robot.urdf.reader import Joint, Urdf, locate, read_urdf
from backup_cbf_ros.model.robot.urdf.urdfdom import JOINT, LINK

__all__ = ["JOINT", "LINK", "Joint", "Urdf", "locate", "read_urdf"]
