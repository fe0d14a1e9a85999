"""The filter beside one stretch: it is asked about each command, and then told that it was sent."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from backup_cbf_ros.analysis.trajectory import TOLERANCE
from backup_cbf_ros.filter import Result, SafetyFilter
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model import SymbolicModel
from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.recordings.reading.series import SAME_TIME
from backup_cbf_ros.recordings.replay.following import Follower, Windows
from backup_cbf_ros.recordings.replay.spells import Spell, extend
from backup_cbf_ros.recordings.replay.ticks import newest
from backup_cbf_ros.recordings.stretch import Stretch
from backup_cbf_ros.tick.decision import Status
from backup_cbf_ros.tick.excess import Excess
from backup_cbf_ros.tick.prediction import MEMORY

# A change of at most this share of each input's range is slight, unless a limit is broken. Noise
# alone gives such changes to a command that a filter has already put on the edge of what is safe.
SLIGHT = 0.01
# One of at most this share is within a solver's accuracy, and is no change at all.
ROUNDING = 1e-4
TICKS_PER_REPORT = 100


@dataclass(frozen=True, eq=False)
class Shadow:
    """What the filter would have done along one stretch. A row for each tick."""

    stretch: Stretch
    times: Array
    recorded: Array
    filtered: Array  # what it would have sent, had the machine come this far without it
    windows: Windows


@dataclass(eq=False)
class Tally:
    """What the ticks of all stretches came to."""

    model: SymbolicModel
    period: float
    ranges: Array  # of the inputs
    ticks: int = 0
    stepped_in: int = 0
    slight: int = 0
    recovering: int = 0  # of those that stepped in, from outside the safe set
    limiting: Counter[str] = field(default_factory=Counter)  # of the ticks that stepped in
    limiting_spells: dict[str, list[Spell]] = field(default_factory=lambda: defaultdict(list))
    stepping_spells: list[Spell] = field(default_factory=list)
    slight_spells: list[Spell] = field(default_factory=list)
    recovering_spells: list[Spell] = field(default_factory=list)
    # By key and name: the largest, and when the machine was seen beyond that bound.
    excesses: dict[tuple[str, str], tuple[Excess, list[Spell]]] = field(default_factory=dict)

    def add(self, result: Result, recorded: Array, source: str, time: float) -> None:
        self.ticks += 1
        for excess in result.excesses:
            worst, spells = self.excesses.get((excess.key, excess.name), (excess, []))
            extend(spells, Spell(source, excess.seen, excess.seen), self.period)
            self.excesses[excess.key, excess.name] = max(worst, excess, key=_amount), spells
        if result.status is Status.PASSED:
            return
        moment, change = Spell(source, time, time), np.abs(result.u - recorded)
        if (change <= SLIGHT * self.ranges).all() and not self._is_unlawful(result, recorded):
            if (change > ROUNDING * self.ranges).any():
                self.slight += 1
                extend(self.slight_spells, moment, self.period)
            return
        self.stepped_in += 1
        extend(self.stepping_spells, moment, self.period)
        if result.status is Status.RECOVERING:
            self.recovering += 1
            extend(self.recovering_spells, moment, self.period)
        for name in result.limiting:
            self.limiting[name] += 1
            extend(self.limiting_spells[name], moment, self.period)

    def _is_unlawful(self, result: Result, recorded: Array) -> bool:
        """Behind a lag, a command is not yet the effort that limits on the state refer to."""
        margins, bounds = self.model.margins(result.state, recorded), self.model.uncertainty
        if bounds is not None and bounds.actuators.lag.any():
            uses_state = [limit.uses_state for limit in self.model.limits]
            margins = np.where(uses_state, result.margin_values, margins)
        return bool((margins < -TOLERANCE).any())


def shadow(
    safety: SafetyFilter,
    motion: Motion,
    stretch: Stretch,
    ticks: Array,
    tally: Tally,
    report: Callable[[], None],
) -> Shadow:
    """`ticks` is not empty. Each is added to `tally`, and `report` is called now and then."""
    states, standing = newest(stretch.times, ticks), newest(stretch.command_times, ticks)
    recorded, filtered = stretch.commands[standing], np.empty((len(ticks), len(tally.ranges)))
    follower = Follower(safety, motion, stretch, int(states[0]))
    safety.reset(in_flight=stretch.commands[0])
    told = 0
    for k in range(len(ticks)):
        now, state, command = float(ticks[k]), int(states[k]), recorded[k]
        # The machine also got the commands that came between the ticks.
        for sent in range(told, int(standing[k]) + 1):
            if (time := float(stretch.command_times[sent])) < now - SAME_TIME:
                safety.override(stretch.commands[sent], now=time)
        told = int(standing[k]) + 1
        age = min(max(now - float(stretch.times[state]), 0.0), MEMORY)
        result = safety.step(stretch.states[state], command, now=now, age=age * (age > SAME_TIME))
        safety.override(command)
        filtered[k] = result.u
        tally.add(result, command, stretch.source, now)
        follower.look(state, command)
        if not k % TICKS_PER_REPORT:
            report()
    return Shadow(stretch, ticks, recorded, filtered, follower.windows())


def _amount(excess: Excess) -> float:
    return excess.amount
