"""Cuts a take into stretches, in which both the state and the command are known throughout."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model import Model
from backup_cbf_ros.recordings.reading.notes import Notes, counted, listed
from backup_cbf_ros.recordings.reading.series import (
    SAME_TIME,
    Mask,
    Series,
    Take,
    longest_silence,
    unwrap,
    usual_interval,
)
from backup_cbf_ros.recordings.stretch import Stretch

# Commands that usually come further apart than this many seconds are sent when they change, and
# not in a stream. A silence then means that the last one stands.
SLOWEST_STREAM = 0.2
LISTED_GAPS = 3


def cut(take: Take, model: Model, notes: Notes) -> list[Stretch]:
    states = _ordered(take.states, "state", notes)
    commands = _ordered(take.commands, "command", notes)
    if not len(states) or not len(commands):
        notes.add(f"left out, since it has no {'commands' if len(states) else 'states'}.")
        return []
    if wrapped := unwrap(states.values, model.wrapping):
        notes.add(f"counted the turns of {listed(model.states[k] for k in wrapped)}.")
    silence = longest_silence(states.times)
    states = states[_commanded(states.times, commands.times, notes)]
    if not len(states):
        return []

    starts = np.flatnonzero(np.diff(states.times) > silence) + 1
    if is_stream(commands.times):  # a gap in it splits too, though few states may fall into it
        gaps_before = np.searchsorted(_gap_starts(commands.times), states.times - SAME_TIME)
        starts = np.union1d(starts, np.flatnonzero(np.diff(gaps_before)) + 1)
    if len(starts):
        spans = (f"{states.times[k - 1]:.3f} to {states.times[k]:.3f} s" for k in starts)
        notes.add(f"split at {counted(len(starts), 'gap')}: {listed(spans, LISTED_GAPS)}.")
    edges = zip([0, *starts], [*starts, len(states)], strict=True)
    pieces = [states[first:end] for first, end in edges if end - first > 1]
    if lone := len(starts) + 1 - len(pieces):
        notes.add(f"left out {counted(lone, 'state')} with no other nearby.")
    return [_stretch(take.source, piece, commands) for piece in pieces]


def _ordered(series: Series, noun: str, notes: Notes) -> Series:
    if late := int((np.diff(series.times) < -SAME_TIME).sum()):
        notes.add(f"put {counted(late, noun)} back in the order of time.")
    ordered = series.in_order()
    if repeats := len(series) - len(ordered):
        notes.add(f"left out {counted(repeats, noun)} whose time came again; the last one counts.")
    return ordered


def is_stream(command_times: Array) -> bool:
    return usual_interval(command_times) <= SLOWEST_STREAM


def _gap_starts(times: Array) -> Array:
    return times[:-1][np.diff(times) > longest_silence(times)]


def _commanded(times: Array, command_times: Array, notes: Notes) -> Mask:
    """For which states the command is known. After a stream has stopped, a watchdog may act."""
    last = np.searchsorted(command_times, times, "right") - 1
    is_known = last >= 0
    if early := int((~is_known).sum()):
        first = command_times[0]
        notes.add(f"left out {counted(early, 'state')} before the first command, at {first:.3f} s.")
    if is_stream(command_times):
        holds = np.diff(command_times, append=times[-1])
        is_long = holds > longest_silence(command_times)
        is_silent = is_known & is_long[last] & (times > command_times[last] + SAME_TIME)
        if is_silent.any():
            notes.add(
                f"left out {counted(int(is_silent.sum()), 'state')} for which no commands came, "
                f"the first at {times[is_silent][0]:.3f} s."
            )
        is_known &= ~is_silent
    return is_known


def _stretch(source: str, states: Series, commands: Series) -> Stretch:
    standing, end = np.searchsorted(commands.times, states.times[[0, -1]], "right")
    sent = commands[standing - 1 : end]
    return Stretch(source, states.times, states.values, sent.times, sent.values)
