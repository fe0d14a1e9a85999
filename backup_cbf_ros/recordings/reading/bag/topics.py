"""Which of a bag's topics hold the states and the commands, and how to read them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from backup_cbf_ros.model import Model
from backup_cbf_ros.model.joint_fields import JointFields
from backup_cbf_ros.recordings.reading.layout import Layout
from backup_cbf_ros.recordings.reading.notes import Notes, listed
from backup_cbf_ros.recordings.stretch import RecordingError

JOINT_STATE = "sensor_msgs/msg/JointState"
ARRAY = "std_msgs/msg/Float64MultiArray"
TYPES = (JOINT_STATE, ARRAY)


@dataclass(frozen=True)
class Topic:
    name: str
    labels: tuple[str, ...]  # the model's states, or its inputs
    fields: JointFields | None  # None for an array

    @property
    def kind(self) -> str:
        return ARRAY if self.fields is None else JOINT_STATE


class _StateFields(JointFields):
    OPTION = "--state-interfaces"

    def refusal(self, problem: str) -> ValueError:
        return RecordingError(f"{self.OPTION} {problem}")


class _CommandFields(_StateFields):
    OPTION = "--command-interfaces"
    FIELDS = ("effort",)


def choose_topics(
    types: Mapping[str, str], model: Model, layout: Layout, notes: Notes
) -> tuple[Topic, Topic]:
    """`types` has each topic with any messages."""
    interfaces = layout.state_interfaces or model.state_interfaces
    usual = ["/joint_states", "/state"] if interfaces else ["/state", "/joint_states"]
    name = _find(types, "state", layout.state_topic, usual, "", notes)
    states = _topic(name, types[name], model.states, interfaces, _StateFields, notes)

    # A robot's inputs are named for its joints.
    efforts = [f"{joint}/effort" for joint in model.inputs] if model.state_interfaces else []
    measured = (
        f" --command-topic {name if states.fields else '/joint_states'} takes the measured efforts."
    )
    name = _find(types, "command", layout.command_topic, ["/command"], measured, notes)
    interfaces = layout.command_interfaces or efforts
    return states, _topic(name, types[name], model.inputs, interfaces, _CommandFields, notes)


def _find(
    types: Mapping[str, str],
    role: str,
    given: str | None,
    usual: list[str],
    advice: str,
    notes: Notes,
) -> str:
    """The first that the bag has, or else the only one of that name in a namespace."""
    names = [f"/{given.strip().strip('/')}"] if given else usual
    for name in names:
        if name in types or name[1:] in types:
            return name if name in types else name[1:]
    usable = sorted(name for name, kind in types.items() if kind in TYPES)
    for name in () if given else names:
        if len(inside := [each for each in usable if each.endswith(name)]) == 1:
            notes.add(f"took the {role}s from {inside[0]}.")
            return inside[0]
    raise notes.refusal(
        f"it has no {role} topic: there are no messages on {' or '.join(names)}. Name one with "
        f"--{role}-topic. Those of a type that can be read are: {listed(usable)}.{advice}"
    )


def _topic(
    name: str,
    kind: str,
    labels: tuple[str, ...],
    interfaces: Sequence[str],
    fields: type[_StateFields],
    notes: Notes,
) -> Topic:
    if kind not in TYPES:
        raise notes.refusal(f"{name} has the type {kind}, but must be {' or '.join(TYPES)}.")
    if kind == ARRAY:
        return Topic(name, labels, None)
    if not interfaces:
        forms = " or ".join(f"JOINT/{field}" for field in fields.FIELDS)
        raise notes.refusal(
            f"{name} names joints, and the model has none. Give {fields.OPTION}, with one {forms} "
            f"for each of {listed(labels)}."
        )
    return Topic(name, labels, fields(interfaces, labels))
