"""Keeps the numbers of a topic's messages, compactly, and counts those that it cannot use."""

from __future__ import annotations

from array import array
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from backup_cbf_ros.model.errors import shorten
from backup_cbf_ros.model.joint_fields import MalformedMessage, Places, read_array
from backup_cbf_ros.recordings.reading.bag.topics import Topic
from backup_cbf_ros.recordings.reading.notes import Notes, counted, listed

NANOSECONDS = 10**9


@dataclass
class Part:
    """The messages that hold the same joints. Times are in nanoseconds."""

    received: array[int] = field(default_factory=lambda: array("q"))
    stamps: array[int] = field(default_factory=lambda: array("q"))  # empty for an array
    values: array[float] = field(default_factory=lambda: array("d"))


class Collector:
    def __init__(self, topic: Topic) -> None:
        self.topic = topic
        self.parts: dict[Places, Part] = {}
        self._all = tuple(range(len(topic.labels)))
        self._joints: dict[str, None] = {}  # that any message named, in order
        self._foreign = 0
        self._faults: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def add(self, message: Any, received: int) -> None:
        fields, places = self.topic.fields, None
        try:
            if fields is None:
                values = read_array(message.data.tolist(), self.topic.labels)
            else:
                self._joints.update(dict.fromkeys(message.name))
                values, places = fields.read_part(message)
        except MalformedMessage as fault:
            self.reject(fault.kind, str(fault))
            return
        if not values:
            self._foreign += 1
            return
        if (part := self.parts.get(places or self._all)) is None:
            part = self.parts[places or self._all] = Part()
        part.received.append(received)
        part.values.extend(values)
        if fields is not None:
            stamp = message.header.stamp
            part.stamps.append(stamp.sec * NANOSECONDS + stamp.nanosec)

    def reject(self, kind: str, detail: str) -> None:
        self._faults[kind] += 1
        self._examples.setdefault(kind, detail)

    def report(self, notes: Notes) -> None:
        """Note what was left out. Raises RecordingError if some value never came."""
        name, fields = self.topic.name, self.topic.fields
        for kind, count in self._faults.items():
            example = shorten(self._examples[kind])
            notes.add(f"left out {counted(count, 'message')} on {name}. Of the first: {example}.")
        absent = [joint for joint in fields.joints if joint not in self._joints] if fields else []
        if fields and absent and self._joints:
            raise notes.refusal(
                f"{name} has the joints {listed(self._joints)}, but the model needs "
                f"{listed(fields.joints)}. Missing: {listed(absent)}. Is it the right machine?"
            )
        if unseen := set(self._all).difference(*self.parts):
            labels = listed(self.topic.labels[k] for k in sorted(unseen))
            raise notes.refusal(f"no message on {name} has usable values for {labels}.")
        if fields and (others := [joint for joint in self._joints if joint not in fields.joints]):
            notes.add(f"ignored joints on {name} that the model does not have: {listed(others)}.")
        elif self._foreign:
            notes.add(f"left out {counted(self._foreign, 'message')} with no joints on {name}.")
