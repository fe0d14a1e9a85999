"""From a model to a checked backup: find the ways to rest, tune each, and finish the best."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from backup_cbf_ros.analysis.check import Report
from backup_cbf_ros.analysis.design.finishing import Finisher
from backup_cbf_ros.analysis.design.machine import Machine
from backup_cbf_ros.analysis.design.problem import Problem
from backup_cbf_ros.analysis.design.refusal import NoBackup
from backup_cbf_ros.analysis.design.source import Source
from backup_cbf_ros.analysis.design.tuning import SAMPLES, Candidate, Tuner
from backup_cbf_ros.analysis.design.ways import problems
from backup_cbf_ros.analysis.progress import Progress, part
from backup_cbf_ros.model import SymbolicModel

# A backup that saves under this share of the samples is compared with those that pin more states.
TOO_SMALL = 0.1


@dataclass(frozen=True, eq=False)
class Design:
    """A backup in which `check` found no flaw."""

    text: str  # of the whole model file
    model: SymbolicModel  # as read from that
    report: Report
    state: tuple[float, ...]  # the resting state that it was designed around,
    command: tuple[float, ...]  # and the command that holds it there
    free: tuple[str, ...]  # the states that may come to rest anywhere
    has_start: bool | None  # is the scenario's start in the safe set? None if it gives none


def find_backup(
    file: Source,
    *,
    at: Sequence[float] | None = None,
    delay: float = 0.0,
    progress: Progress | None = None,
) -> Design:
    """A backup that rests at or near the state `at`. Nothing is written.

    The same input always gives the same text. Raises ValueError for bad input, and its subclass
    NoBackup if no backup is found.
    """
    model = file.model
    if at is not None and (len(at) != len(model.states) or not np.isfinite(at).all()):
        raise ValueError(f"`at` needs a finite number for each of {', '.join(model.states)}")
    if not 0 <= delay < np.inf:
        raise ValueError(f"the delay must be 0 or more seconds, but is {delay:g}")
    try:
        with np.errstate(all="ignore"):
            return _design(file, at, delay, progress)
    except NoBackup as refusal:
        raise NoBackup(f"{model.source}: {refusal}") from None


def _design(
    file: Source, at: Sequence[float] | None, delay: float, progress: Progress | None
) -> Design:
    model, size = file.model, len(file.model.states)
    ways = problems(Machine(model, file.wording), at)
    latency = 1 / model.scenario.rate
    if model.uncertainty is not None:  # an exact model's delay is predicted, and costs nothing
        latency += delay + float(model.uncertainty.actuators.lag.max())
    finisher = Finisher(file.with_draft, ways[0].starts(SAMPLES), latency, delay)
    refusals: list[NoBackup] = []
    for candidate in _candidates(ways, finisher, refusals.append, part(progress, 0, 2)):
        family = candidate.controller.problem.family
        try:
            bounded = candidate if model.uncertainty is None else finisher.within_bounds(candidate)
            found = finisher.finished(bounded)
        except NoBackup as refusal:
            refusals.append(refusal)
            continue
        part(progress, 1, 2)(1.0)
        return Design(
            found.text,
            found.model,
            found.report,
            state=tuple(family.anchor[:size].tolist()),
            command=tuple(family.anchor[size:].tolist()),
            free=tuple(model.states[k] for k in family.free),
            has_start=found.has_start if model.scenario.start else None,
        )
    raise refusals[0]


def _candidates(
    ways: Sequence[Problem],
    finisher: Finisher,
    refuse: Callable[[NoBackup], None],
    progress: Progress,
) -> Iterator[Candidate]:
    """The best backup of each way to rest. Those that pin a state are tuned only if needed."""
    waiting: list[Candidate] = []
    for _, equals in groupby(ways, _freedom):
        for problem in equals:
            try:
                waiting.append(Tuner(problem, finisher.starts, finisher.latency).best())
            except NoBackup as refusal:
                refuse(refusal)
            part(progress, ways.index(problem), len(ways))(1.0)
        waiting.sort(key=lambda each: each.outcome.worth)
        while waiting and waiting[-1].outcome.share >= TOO_SMALL:
            yield waiting.pop()
    yield from reversed(waiting)


def _freedom(problem: Problem) -> int:
    """A speed does not count: left free it goes on for ever, which is no better than braking."""
    machine, family = problem.machine, problem.family
    driven = machine.slopes(family.anchor)[list(family.free), machine.size :].any(axis=1)
    return int(np.sum(~driven))
