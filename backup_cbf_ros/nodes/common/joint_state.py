"""The parameters that say where a model's state and inputs are in joint messages."""

from __future__ import annotations

from backup_cbf_ros.model.joint_fields import JointFields, MalformedMessage, Places, read_array
from backup_cbf_ros.nodes.common.parameters import ParameterError

__all__ = ["CommandInterfaces", "MalformedMessage", "Places", "StateInterfaces", "read_array"]


class StateInterfaces(JointFields):
    """Where each state is found in a JointState."""

    PARAMETER = "state_interfaces"

    def refusal(self, problem: str) -> ValueError:
        return ParameterError(self.PARAMETER, problem)


class CommandInterfaces(StateInterfaces):
    """Where each input is found in a JointState."""

    PARAMETER = "command_interfaces"
    FIELDS = ("effort",)
