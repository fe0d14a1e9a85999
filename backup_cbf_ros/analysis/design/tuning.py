"""Choosing the controller's weights for a large safe set that is cheap to filter with."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.analysis.design.backup_set import backup_set
from backup_cbf_ros.analysis.design.controller import Controller, Settings
from backup_cbf_ros.analysis.design.problem import Problem
from backup_cbf_ros.analysis.design.refusal import NoBackup
from backup_cbf_ros.analysis.design.terms import rounded
from backup_cbf_ros.analysis.design.trial import Outcome, trial
from backup_cbf_ros.model import Array

# A trial sizes its set on so many states: one batch.
SAMPLES = 512
# First all weights are scaled together, by each of these logarithms.
OVERALL = tuple(math.log(3) * power for power in (0, 1, -1, 2, -2, 3, -3, -4))
# Then each is changed alone by these, for as long as that helps, in so many trials at most.
CHANGES, MOST_TRIALS = (math.log(4), math.log(2), math.log(1.2)), 80
# A change must raise the merit by this factor, which is about the noise of the samples.
BETTER = 1.01
# A saturating controller can take six times the flow points, so it must be this much better.
WORTH_SATURATING = 1.35
# Feedback may turn by so many radians between a measurement and its effect.
TURN_PER_LATENCY = 0.3
# Merit falls with these powers of the steps in a flow, which each tick pays for, and of its time.
STEPS_POWER, TIME_POWER = 0.15, 0.03


@dataclass(frozen=True, eq=False)
class Candidate:
    controller: Controller
    outcome: Outcome
    merit: float


class Tuner:
    """`latency` is the time from a measurement to its command's effect."""

    def __init__(self, problem: Problem, starts: Array, latency: float):
        self._problem, self._starts, self._latency = problem, starts, latency
        self._tried: dict[Settings, Candidate | None] = {}
        self._refusal: NoBackup | None = None

    def best(self) -> Candidate:
        """Raises NoBackup if no weights give a backup."""
        size, found = len(self._problem.error_sizes), []
        can_saturate = size and self._problem.model.input_limits.is_box
        for saturates in (False, True) if can_saturate else (False,):
            tried = (self.judged(Settings((each,) * size, saturates)) for each in OVERALL)
            if first := max(filter(None, tried), key=lambda each: each.merit, default=None):
                found.append(self.improved(first))
        if not found:
            raise self._refusal or NoBackup(
                "no gains were found that stabilise the machine: the inputs barely act on it."
            )
        return max(found, key=lambda each: each.merit)

    def improved(self, best: Candidate) -> Candidate:
        """A search along one group of weights at a time."""
        budget = len(self._tried) + MOST_TRIALS
        for change in CHANGES:
            for group in self._groups():
                for by in (change, -change):
                    before = best
                    while len(self._tried) < budget:
                        other = self.judged(best.controller.settings.changed(group, by))
                        if other is None or other.merit <= BETTER * best.merit:
                            break
                        best = other
                    if best is not before:
                        break
        return best

    def judged(self, settings: Settings) -> Candidate | None:
        """None if these settings give no backup."""
        if settings not in self._tried:
            try:
                self._tried[settings] = self._judge(settings)
            except ValueError as error:  # which a LinAlgError is too
                self._tried[settings] = None
                if isinstance(error, NoBackup):
                    self._refusal = self._refusal or error
        return self._tried[settings]

    def _judge(self, settings: Settings) -> Candidate:
        controller = Controller(self._problem, settings)
        outcome = trial(controller, backup_set(controller, SAMPLES), self._starts)
        merit = outcome.worth
        merit /= max(1, outcome.horizon * controller.fastest) ** STEPS_POWER
        merit /= max(1, controller.pace * self._latency / TURN_PER_LATENCY) ** 2
        merit /= WORTH_SATURATING if settings.saturates else 1
        merit /= (outcome.horizon or 1) ** TIME_POWER
        return Candidate(controller, outcome, merit)

    def _groups(self) -> list[list[int]]:
        """All the errors, and then those that are alike, so that a symmetric machine stays so."""
        frame, sizes = self._problem.coordinates, self._problem.error_sizes
        effects = np.abs(np.hstack((frame.A, frame.B))).sum(axis=1)
        alike: dict[tuple[float, float], list[int]] = {}
        for k, (size, effect) in enumerate(zip(sizes, effects, strict=True)):
            alike.setdefault((rounded(size), rounded(effect)), []).append(k)
        return [list(range(len(sizes))), *(alike.values() if len(alike) > 1 else ())]
