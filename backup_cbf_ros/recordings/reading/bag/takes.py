"""Streams a bag's messages into a series of states and one of commands, on one clock."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from backup_cbf_ros.analysis.progress import Progress
from backup_cbf_ros.model import Model
from backup_cbf_ros.model.joint_fields import Places
from backup_cbf_ros.recordings.reading.bag.collector import NANOSECONDS, Collector, Part
from backup_cbf_ros.recordings.reading.bag.files import ZSTD_MAGIC, BagFile, open_files, zstd
from backup_cbf_ros.recordings.reading.bag.joining import join, stray_zeros
from backup_cbf_ros.recordings.reading.bag.stamps import Dating, date
from backup_cbf_ros.recordings.reading.bag.topics import choose_topics
from backup_cbf_ros.recordings.reading.layout import Layout
from backup_cbf_ros.recordings.reading.notes import Notes, counted
from backup_cbf_ros.recordings.reading.series import Series, Take

MESSAGES_PER_REPORT = 2000
# Stamps whose lags are within this many seconds of each other are on one clock.
ONE_CLOCK = 0.05


def read_bag(
    path: Path, model: Model, layout: Layout, notes: Notes, progress: Progress
) -> list[Take]:
    try:
        from rosbags.typesys import Stores, get_typestore
    except ImportError as error:
        raise ImportError(
            f"{path} is a bag, and reading one needs the extra `bags`: "
            "pip install 'backup_cbf_ros[bags]'"
        ) from error
    with ExitStack() as stack:
        files = open_files(path, stack, notes)
        types = {c.topic: c.msgtype for file in files for c in file.connections if c.msgcount}
        states, commands = map(Collector, choose_topics(types, model, layout, notes))
        # The two types are the same in every release, so a bag need not hold their definitions.
        _collect(files, [states, commands], get_typestore(Stores.ROS2_HUMBLE), notes, progress)
    states.report(notes)
    commands.report(notes)

    start = min(min(part.received) for each in (states, commands) for part in each.parts.values())
    is_measured = commands.topic.name == states.topic.name
    found, pace = _series(states, start, model.wrapping, True, notes)
    # Measured efforts are dated as the states are, and that has been said.
    sent, _ = _series(commands, start, (), is_measured, Notes("", []) if is_measured else notes)
    if is_measured:
        notes.add("the commands are the measured efforts, so they show no delay and no lag.")
    if pace != 1:
        notes.add(f"the stamps run at {pace:.3g} times the recorder's clock. Times follow them.")
    first = min(series.times.min(initial=0.0) for series in (found, sent))
    # To whole nanoseconds, so that a state and a command of one instant get the same time.
    both = (Series(((each.times - first) * pace).round(9), each.values) for each in (found, sent))
    return [Take(notes.source, *both)]


def _collect(
    files: Sequence[BagFile],
    collectors: list[Collector],
    store: Any,
    notes: Notes,
    progress: Progress,
) -> None:
    kinds = {(each.topic.name, each.topic.kind) for each in collectors}
    wanted = [[c for c in file.connections if (c.topic, c.msgtype) in kinds] for file in files]
    total = sum(connection.msgcount for connections in wanted for connection in connections)
    pairs = zip(files, wanted, strict=True)
    messages = (each for file, some in pairs if some for each in _messages(file, some, notes))
    count = 0
    for count, (connection, received, data) in enumerate(messages, start=1):
        if not count % MESSAGES_PER_REPORT:
            progress(count / max(total, count))
        takers = [each for each in collectors if each.topic.name == connection.topic]
        try:
            plain = zstd().decompress(data) if data[: len(ZSTD_MAGIC)] == ZSTD_MAGIC else data
            message = store.deserialize_cdr(plain, connection.msgtype)
        except Exception:  # whatever the generated decoder runs into
            takers[0].reject("bytes", f"it cannot be decoded as {connection.msgtype}")
            continue
        for taker in takers:
            taker.add(message, received)
    if count < total:
        notes.add(f"only {count:,} of the {total:,} messages that it lists could be found.")


def _messages(
    file: BagFile, connections: list[Any], notes: Notes
) -> Iterator[tuple[Any, int, bytes]]:
    try:
        yield from file.messages(connections)
    except Exception as error:  # of `rosbags`, SQLite or a decompressor
        notes.add(f"{file.name} is damaged, and is read up to there: {str(error).rstrip('.')}.")


def _series(
    collector: Collector, start: int, wrapping: Sequence[int], is_measured: bool, notes: Notes
) -> tuple[Series, float]:
    """In seconds of the recorder since `start`, and the pace of the stamps."""
    topic = collector.topic
    dated: dict[Places, tuple[Dating, Any]] = {}
    for places, part in collector.parts.items():
        received, stamps, values = _arrays(part, start)
        if is_measured and (is_stray := stray_zeros(values)).any():
            count = counted(int(is_stray.sum()), "message")
            notes.add(f"left out {count} of zeros on {topic.name}, as from a second publisher.")
            received, stamps, values = received[~is_stray], stamps[~is_stray], values[~is_stray]
        dated[places] = date(received, stamps, values), values
    datings = [dating for dating, _ in dated.values()]
    if topic.fields:
        _note_stamps(datings, topic.name, notes)

    # Joints that were measured together stay together: a state arrives with its last part.
    lags = [dating.lag for dating in datings if dating.lag is not None]
    parts = {}
    for places, (dating, values) in dated.items():
        later = [] if dating.lag is None else [lag - dating.lag for lag in lags]
        wait = max((each for each in later if each < ONE_CLOCK), default=0.0)
        parts[places] = Series(dating.times + wait, values)
    pace = max(datings, key=lambda dating: len(dating.times)).pace
    if len(parts) == 1:
        return next(iter(parts.values())), pace
    whole = join(parts, len(topic.labels), wrapping)
    notes.add(
        f"the joints on {topic.name} come in separate messages, and are interpolated to "
        f"{counted(len(whole), 'common time')}."
    )
    return whole, pace


def _arrays(part: Part, start: int) -> tuple[Any, Any, Any]:
    """In the order of arrival. The start comes off first: a float has no room for nanoseconds."""
    received = np.frombuffer(part.received, np.int64)
    order = np.argsort(received, kind="stable")
    raw = np.frombuffer(part.stamps, np.int64) if part.stamps else np.zeros_like(received)
    # A stamp far from the start loses digits too, so the other clock's whole seconds come off.
    offset = round(float(np.median(raw - received)) / NANOSECONDS) * NANOSECONDS
    stamps = np.where(raw == 0, np.nan, (raw - (start + offset)) / NANOSECONDS)
    values = np.frombuffer(part.values).reshape(len(received), -1)
    return (received[order] - start) / NANOSECONDS, stamps[order], values[order]


def _note_stamps(datings: Sequence[Dating], name: str, notes: Notes) -> None:
    if any(dating.lag is None for dating in datings):
        notes.add(f"the stamps on {name} are zero or do not rise, so times are those of arrival.")
    if unstamped := sum(dating.unstamped for dating in datings):
        count = counted(unstamped, "message")
        notes.add(f"dated {count} on {name} by arrival, for a stamp that is zero, frozen or stray.")
    if drift := max(dating.drift * (dating.pace == 1) for dating in datings):
        notes.add(
            f"the stamps on {name} move by {drift:.2g} s against the recorder's clock. "
            "Times keep to the recorder's."
        )
