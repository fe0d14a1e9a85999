"""Which limits the recording itself broke."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from backup_cbf_ros.analysis.trajectory import TOLERANCE
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model import Limit, SymbolicModel
from backup_cbf_ros.model.timing import Timing
from backup_cbf_ros.recordings.reading.cutting import is_stream
from backup_cbf_ros.recordings.reading.series import SAME_TIME, Mask, usual_interval
from backup_cbf_ros.recordings.replay.spells import JOINED, Spell, extend
from backup_cbf_ros.recordings.replay.ticks import newest
from backup_cbf_ros.recordings.stretch import Stretch

# A long recording's margins are worked out for this many states at a time, and not kept.
BLOCK = 20_000


@dataclass(eq=False)
class Record:
    """How near the recording came to one limit."""

    limit: Limit
    margin: float = math.inf  # the least
    broken: list[Spell] = field(default_factory=list)

    def add(self, source: str, times: Array, margins: Array, is_broken: Mask) -> None:
        self.margin = float(np.fmin.reduce(margins, initial=self.margin))
        moments = times[np.flatnonzero(is_broken)]
        for run in np.split(moments, np.flatnonzero(np.diff(moments) > JOINED) + 1):
            if len(run):
                extend(self.broken, Spell(source, float(run[0]), float(run[-1])))


class Margins:
    """Of the measured states, with the effort delivered then. The command binds as well."""

    def __init__(self, model: SymbolicModel, delay: float) -> None:
        bounds, x, u = model.uncertainty, model.x, model.u
        command, margins = ca.SX.sym("command", u.numel()), ca.SX(model.constraints)
        on_inputs = [j for j, limit in enumerate(model.limits) if not limit.uses_state]
        for j in (*on_inputs, *(model.added.bounding if model.added else ())):
            margins[j] = ca.fmin(margins[j], ca.substitute(margins[j], u, command))
        noise = ca.DM(bounds.noise if bounds else np.zeros(x.numel()))
        doubts = ca.fabs(ca.jacobian(margins, x)) @ ca.sparsify(noise)
        self._evaluate = Batched(ca.vertcat(x, u, command), ca.vertcat(margins, doubts))
        self._lags = bounds.actuators.lag if bounds else np.zeros(u.numel())
        self._delay = delay
        self._uses_input = np.array([limit.uses_input for limit in model.limits])

    def along(self, stretch: Stretch) -> Iterator[tuple[Array, Array, Mask]]:
        """In blocks: times, margins, and for each whether it is broken beyond the stated noise.

        A margin is NaN while the command that it needs was sent before the stretch began.
        """
        arrivals, commands = stretch.command_times + self._delay, stretch.commands
        shortfalls = self._shortfalls(arrivals, commands)
        for first in range(0, len(stretch.times), BLOCK):
            times, states = stretch.times[first:][:BLOCK], stretch.states[first:][:BLOCK]
            acting = newest(arrivals, times)
            efforts = commands[acting] - shortfalls[acting] * self._fading(times - arrivals[acting])
            values = self._evaluate(np.hstack([states, efforts, commands[acting]]))
            margins, doubts = np.split(values, 2, axis=1)
            is_unknown = np.outer(
                times < arrivals[0] - SAME_TIME, self._uses_input & bool(self._delay)
            )
            is_broken = ~(margins >= -TOLERANCE - np.nan_to_num(doubts)) & ~is_unknown
            yield times, np.where(is_unknown, math.nan, margins), is_broken

    def _fading(self, spans: Array) -> Array:
        turns = np.maximum(spans, 0)[:, None] / np.where(self._lags > 0, self._lags, 1.0)
        return np.exp(-turns) * (self._lags > 0)

    def _shortfalls(self, arrivals: Array, commands: Array) -> Array:
        """Of the delivered effort, as each command arrives."""
        shortfalls = np.diff(commands, axis=0, prepend=commands[:1])
        for k, kept in enumerate(self._fading(np.diff(arrivals)) if self._lags.any() else ()):
            shortfalls[k + 1] += kept * shortfalls[k]
        return shortfalls


def judge_limits(model: SymbolicModel, stretches: Sequence[Stretch], delay: float) -> list[Record]:
    margins, records = Margins(model, delay), [Record(limit) for limit in model.limits]
    for stretch in stretches:
        for times, values, is_broken in margins.along(stretch):
            for j, record in enumerate(records):
                record.add(stretch.source, times, values[:, j], is_broken[:, j])
    return records


def judge_slews(model: SymbolicModel, stretches: Sequence[Stretch], timing: Timing) -> list[Record]:
    """From each command to the next."""
    slews = model.uncertainty.actuators.slew if model.uncertainty else np.empty(0)
    spans = [_spans(stretch.command_times, timing) for stretch in stretches]
    records = []
    for k in np.flatnonzero(np.isfinite(slews)).tolist():
        for sign, side in ((-1, "min"), (1, "max")):
            name, most = f"{model.inputs[k]}_slew", float(slews[k])
            limit = Limit(f"{name}_{side}", name, "slew", sign * most, sign > 0, False, True, True)
            records.append(record := Record(limit))
            for stretch, seconds in zip(stretches, spans, strict=True):
                margins = most - sign * np.diff(stretch.commands[:, k]) / seconds
                is_broken = margins < -TOLERANCE * most
                record.add(stretch.source, stretch.command_times[1:], margins, is_broken)
    return records


def _spans(times: Array, timing: Timing) -> Array | float:
    """The time that each change had. A command may have been late, whatever the file says."""
    if not is_stream(times):
        return timing.hold
    return np.maximum(np.diff(times), usual_interval(times) + timing.lateness)
