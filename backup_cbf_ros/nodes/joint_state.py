"""Reads a model's state out of joint messages, by name. Needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from backup_cbf_ros.nodes.parameters import ParameterError

FIELDS = ("position", "velocity", "effort")


class MalformedMessage(ValueError):
    """A message that must not be used. `kind` is the same for every message with this fault."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(detail)
        self.kind = kind


class StateInterfaces:
    """Where each state is found in a JointState, from names such as `elbow/position`.

    `entries` holds one (joint, field) for each state, and `joints` each joint once, in order.
    """

    def __init__(self, interfaces: Sequence[str], states: Sequence[str]) -> None:
        if len(interfaces) != len(states):
            raise ParameterError(
                "state_interfaces",
                f"needs one entry for each of [{', '.join(states)}], but has {len(interfaces)}",
            )
        self.entries = tuple(_parse(interface) for interface in interfaces)
        for index, interface in enumerate(interfaces):
            if interface in interfaces[:index]:
                raise ParameterError("state_interfaces", f"names '{interface}' twice")
        self.joints = tuple(dict.fromkeys(joint for joint, _ in self.entries))

    def read(self, message: Any) -> list[float] | None:
        """The state in a JointState, or None if the message holds other joints only.

        Raises MalformedMessage if it has some of our joints but no whole, finite state.
        """
        names = message.name
        index = {name: i for i, name in enumerate(names)}
        missing = [joint for joint in self.joints if joint not in index]
        if len(missing) == len(self.joints):
            return None
        if missing:
            raise MalformedMessage("missing joint", f"it lacks {', '.join(missing)}")
        if len(index) != len(names):
            for joint in self.joints:
                if names.count(joint) > 1:
                    raise MalformedMessage("repeated joint", f"it names {joint} twice")
        state = []
        for joint, field in self.entries:
            values = getattr(message, field)
            # With any other length there is no telling which value belongs to which joint.
            if len(values) != len(names):
                raise MalformedMessage(
                    f"length of {field}",
                    f"its {field} has {len(values)} values for {len(names)} joints",
                )
            value = values[index[joint]]
            if not math.isfinite(value):
                raise MalformedMessage("not finite", f"{joint}/{field} is {value}")
            state.append(value)
        return state


def read_array(data: Sequence[float], labels: Sequence[str]) -> list[float]:
    """The data of a Float64MultiArray, if it is one finite number for each label."""
    if len(data) != len(labels):
        raise MalformedMessage("length", f"it has {len(data)} values for [{', '.join(labels)}]")
    if not all(map(math.isfinite, data)):
        raise MalformedMessage("not finite", f"{list(data)} is not finite")
    return list(data)


def _parse(interface: str) -> tuple[str, str]:
    # A joint's own name may hold slashes.
    joint, _, field = interface.rpartition("/")
    if not joint or field not in FIELDS:
        raise ParameterError(
            "state_interfaces",
            f"has '{interface}', but each entry must be JOINT/position, JOINT/velocity "
            "or JOINT/effort",
        )
    return joint, field
