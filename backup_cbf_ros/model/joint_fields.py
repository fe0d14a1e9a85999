"""Reads a model's state and inputs out of joint messages, by name. Needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

Places = tuple[int, ...]  # indices into the state


class MalformedMessage(ValueError):
    """A message that must not be used. `kind` is the same for every message with this fault."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(detail)
        self.kind = kind


class JointFields:
    """Where each state is found in a JointState, from names such as `elbow/position`.

    `entries` holds one (joint, field) for each state, `joints` each joint once, in order, and
    `places` the states of each joint.
    """

    FIELDS: tuple[str, ...] = ("position", "velocity", "effort")

    def __init__(self, interfaces: Sequence[str], states: Sequence[str]) -> None:
        if len(interfaces) != len(states):
            raise self.refusal(
                f"needs one entry for each of [{', '.join(states)}], but has {len(interfaces)}"
            )
        self.names = tuple(interfaces)
        self.entries = tuple(self._parse(interface) for interface in interfaces)
        for index, interface in enumerate(interfaces):
            if interface in interfaces[:index]:
                raise self.refusal(f"names '{interface}' twice")
        self.joints = tuple(dict.fromkeys(joint for joint, _ in self.entries))
        self.places: dict[str, Places] = {
            joint: tuple(k for k, entry in enumerate(self.entries) if entry[0] == joint)
            for joint in self.joints
        }

    def refusal(self, problem: str) -> ValueError:
        """The error for a bad list of interfaces. A subclass says where the user gave it."""
        return ValueError(problem)

    def read(self, message: Any) -> list[float] | None:
        """The values in a JointState, or None if the message holds other joints only.

        Raises MalformedMessage if it has some of our joints but not all, or as `read_part` does.
        """
        values, places = self.read_part(message)
        if values and places is not None:
            missing = [joint for joint in self.joints if joint not in message.name]
            raise MalformedMessage("missing joint", f"it lacks {', '.join(missing)}")
        return values or None

    def read_part(self, message: Any) -> tuple[list[float], Places | None]:
        """The values that a JointState has of ours, and their places, or None if it has all.

        Raises MalformedMessage if a joint of ours lacks a value, or has one that is not finite.
        """
        names = message.name
        index = {name: i for i, name in enumerate(names)}
        if len(index) != len(names):
            for joint in self.joints:
                if names.count(joint) > 1:
                    raise MalformedMessage("repeated joint", f"it names {joint} twice")
        found = []
        for joint, field in self.entries:
            if joint not in index:
                continue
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
            found.append(value)
        if len(found) == len(self.entries):
            return found, None
        return found, tuple(k for k, (joint, _) in enumerate(self.entries) if joint in index)

    def _parse(self, interface: str) -> tuple[str, str]:
        # A joint's own name may hold slashes.
        joint, _, field = interface.rpartition("/")
        if not joint or field not in self.FIELDS:
            forms = " or ".join(", ".join(f"JOINT/{f}" for f in self.FIELDS).rsplit(", ", 1))
            raise self.refusal(f"has '{interface}', but each entry must be {forms}")
        return joint, field


def read_array(data: Sequence[float], labels: Sequence[str]) -> list[float]:
    """The data of a Float64MultiArray, if it is one finite number for each label."""
    if len(data) != len(labels):
        raise MalformedMessage("length", f"it has {len(data)} values for [{', '.join(labels)}]")
    if not all(map(math.isfinite, data)):
        raise MalformedMessage("not finite", f"{list(data)} is not finite")
    return list(data)
