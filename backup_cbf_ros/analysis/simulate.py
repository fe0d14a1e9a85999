"""The filter and a plant in closed loop, without ROS."""

from __future__ import annotations

import csv
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from backup_cbf_ros.analysis.draw import Draw, draw_plant
from backup_cbf_ros.analysis.plant import SAME_INSTANT, Plant
from backup_cbf_ros.analysis.progress import Progress
from backup_cbf_ros.analysis.signals import Signal, make_signal
from backup_cbf_ros.analysis.trajectory import Sample, Slews, Trajectory, columns
from backup_cbf_ros.filter import SafetyFilter
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model import Model, SymbolicModel
from backup_cbf_ros.model.rounding import round_down
from backup_cbf_ros.tick.excess import Excess

# A run keeps about a kilobyte per tick, and takes about a second per thousand.
MOST_TICKS = 2_000_000


@dataclass(frozen=True, eq=False)
class Run:
    """One simulation: what the plant did, and what the filter saw and answered at each tick."""

    method: str
    trajectory: Trajectory  # between ticks too: judge the limits by this
    ticks: Trajectory  # the true state at each, and the command that was sent
    desired: Array
    statuses: tuple[str, ...]
    causes: tuple[tuple[str, ...], ...]  # `Result.limiting` of each tick
    draw: Draw  # the plant
    measured: Array  # the states that the filter was given
    slews: Slews
    # The largest of each excess that the filter reported, with the time of its first report.
    excesses: tuple[tuple[float, Excess], ...]

    @property
    def safe(self) -> bool:
        """Every limit was kept, and every slew."""
        return self.trajectory.safe and not any(self.slews.broken)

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
    plant: str | Draw = "drawn",
    progress: Progress | None = None,
) -> Run:
    """Run the filter against the model. What is not given comes from the model's scenario.

    With `continuous`, the filter is told neither the period nor the delay: it is the paper's
    continuous-time law, sampled at `rate`. While the first command is under way, the plant holds
    the backup controller's. `progress` is called with the share of the run that is done.

    A "drawn" `plant` is one within the model's bounds, if it states any, and `seed` picks it. An
    "exact" one differs from the equations only by the actuators' lag and a robot's known friction.

    Raises ValueError for a bad argument, and its subclass DivergedError.
    """
    duration = model.scenario.duration if duration is None else duration
    rate = model.scenario.rate if rate is None else rate
    count = tick_count(duration, rate)
    if not callable(signal):
        signal = make_signal(model.scenario.signal if signal is None else signal, model, seed)
    draw = plant if isinstance(plant, Draw) else draw_plant(model, plant, seed)
    machine = Plant(model, start, delay=delay, draw=draw)
    if continuous:
        check_continuous(model, method)
        safety = SafetyFilter(model, solver=solver, method=method)
    else:
        safety = SafetyFilter(model, period=1 / rate, delay=delay, solver=solver, method=method)
    machine.command = held = safety.backup_command(machine.state)
    safety.reset(in_flight=held)

    samples, ticks, measured, desired, statuses, causes = [], [], [], [], [], []
    excesses: dict[tuple[str, str], tuple[float, Excess]] = {}
    for tick in range(count):
        measured.append(machine.measure())
        desired.append(np.array(signal(machine.time, measured[-1]), dtype=float))
        result = safety.step(measured[-1], desired[-1])
        statuses.append(result.status.value)
        causes.append(result.limiting)
        for excess in result.excesses:
            since, worst = excesses.get((excess.key, excess.name), (machine.time, excess))
            excesses[excess.key, excess.name] = since, max(worst, excess, key=lambda e: e.amount)
        ticks.append(Sample(machine.time, machine.state, result.u, machine.margins(result.u)))
        machine.send(result.u)
        samples += machine.advance(min((tick + 1) / rate, duration))
        if progress:
            progress((tick + 1) / count)
    return Run(
        method,
        Trajectory.from_samples(samples),
        Trajectory.from_samples(ticks),
        np.array(desired),
        tuple(statuses),
        tuple(causes),
        draw,
        np.array(measured),
        Slews.of(np.array([held, *(each.command for each in ticks)]), rate, draw.actuators.slew),
        tuple(excesses.values()),
    )


def states_bounds(model: Model) -> bool:
    return isinstance(model, SymbolicModel) and model.uncertainty is not None


def check_continuous(model: Model, method: str) -> None:
    if method == "projection" and states_bounds(model):
        raise ValueError(
            f"{model.name} has uncertainty, friction, slew or lag, so it has no continuous-time "
            "law: its estimator and its margins need the period. Leave out `continuous`."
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
        measured = [f"measured.{name}" for name in model.states] * states_bounds(model)
        writer.writerow(["run", "method", *columns(model), *desired, *measured, "status"])
        for number, run in enumerate(runs, start=1):
            ticks = run.ticks
            parts = [ticks.time, ticks.states, ticks.commands, ticks.margins, run.desired]
            if measured:
                parts.append(run.measured)
            for row, status in zip(np.column_stack(parts).tolist(), run.statuses, strict=True):
                writer.writerow([number, run.method, *row, status])
