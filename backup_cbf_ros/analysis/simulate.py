"""The filter and a plant in closed loop, without ROS."""

from __future__ import annotations

import csv
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from backup_cbf_ros.analysis.plant import SAME_INSTANT, Plant
from backup_cbf_ros.analysis.progress import Progress
from backup_cbf_ros.analysis.signals import Signal, make_signal
from backup_cbf_ros.analysis.trajectory import Sample, Trajectory, columns
from backup_cbf_ros.filter import SafetyFilter
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.base import Model
from backup_cbf_ros.model.rounding import round_down

# A run keeps about a kilobyte per tick, and takes about a second per thousand.
MOST_TICKS = 2_000_000


@dataclass(frozen=True, eq=False)
class Run:
    """One simulation: what the plant did, and what the filter saw and answered at each tick."""

    method: str
    trajectory: Trajectory  # between ticks too: judge the limits by this
    ticks: Trajectory  # the state that was measured, and the command that was sent
    desired: Array
    statuses: tuple[str, ...]
    causes: tuple[tuple[str, ...], ...] = ()  # `Result.limiting` of each tick

    @property
    def counts(self) -> dict[str, int]:
        """How many ticks ended in each status, the most frequent first."""
        return dict(Counter(self.statuses).most_common())

    @property
    def limiting(self) -> dict[str, float]:
        """For each limit that changed a command, on what share of the ticks. The most first."""
        counts = Counter(name for names in self.causes for name in names)
        return {name: count / len(self.causes) for name, count in counts.most_common()}


def simulate(
    model: Model,
    start: Sequence[float] | Array | None = None,
    *,
    signal: str | Signal | None = None,
    duration: float | None = None,
    rate: float | None = None,
    delay: float = 0.0,
    method: str = "projection",
    solver: str = "osqp",
    continuous: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
) -> Run:
    """Run the filter against the model. What is not given comes from the model's scenario.

    With `continuous`, the filter is told neither the period nor the delay: it is the paper's
    continuous-time law, sampled at `rate`. While the first command is under way, the plant holds
    the backup controller's. `progress` is called with the share of the run that is done.
    Raises ValueError for a bad argument, and its subclass DivergedError.
    """
    duration = model.scenario.duration if duration is None else duration
    rate = model.scenario.rate if rate is None else rate
    count = tick_count(duration, rate)
    if not callable(signal):
        signal = make_signal(model.scenario.signal if signal is None else signal, model, seed)
    plant = Plant(model, start, delay=delay)
    if continuous:
        safety = SafetyFilter(model, solver=solver, method=method)
    else:
        safety = SafetyFilter(model, period=1 / rate, delay=delay, solver=solver, method=method)
    plant.command = safety.backup_command(plant.state)
    safety.reset(in_flight=plant.command)

    samples, ticks, desired, statuses, causes = [], [], [], [], []
    for tick in range(count):
        desired.append(np.array(signal(plant.time, plant.state), dtype=float))
        result = safety.step(plant.state, desired[-1])
        statuses.append(result.status.value)
        causes.append(result.limiting)
        margins = model.margins(plant.state, result.u)
        ticks.append(Sample(plant.time, plant.state, result.u, margins))
        plant.send(result.u)
        samples += plant.advance(min((tick + 1) / rate, duration))
        if progress:
            progress((tick + 1) / count)
    return Run(
        method,
        Trajectory.from_samples(samples),
        Trajectory.from_samples(ticks),
        np.array(desired),
        tuple(statuses),
        tuple(causes),
    )


def check_rate(rate: float) -> None:
    if not 0 < rate < 1 / SAME_INSTANT:
        raise ValueError(f"the rate must be above 0 Hz and below 1 GHz, but is {rate:g}")


def tick_count(duration: float, rate: float) -> int:
    """How many ticks a run takes. Raises ValueError where there can be no such run."""
    if not SAME_INSTANT < duration < math.inf:
        raise ValueError(f"the duration must be a positive number of seconds, but is {duration:g}")
    check_rate(rate)
    if duration * rate > MOST_TICKS:
        raise ValueError(
            f"{duration:g} s at {rate:g} Hz is more than {MOST_TICKS:,} ticks: "
            f"shorten the duration to {round_down(MOST_TICKS / rate):g} s, or lower the rate to "
            f"{round_down(MOST_TICKS / duration):g} Hz"
        )
    return math.ceil((duration - SAME_INSTANT) * rate)


def write_csv(path: Path | str, model: Model, runs: Sequence[Run]) -> None:
    """Write one row for each tick of each run."""
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        desired = [f"desired.{name}" for name in model.inputs]
        writer.writerow(["run", "method", *columns(model), *desired, "status"])
        for number, run in enumerate(runs, start=1):
            ticks = run.ticks
            table = np.column_stack(
                [ticks.time, ticks.states, ticks.commands, ticks.margins, run.desired]
            )
            for row, status in zip(table.tolist(), run.statuses, strict=True):
                writer.writerow([number, run.method, *row, status])
