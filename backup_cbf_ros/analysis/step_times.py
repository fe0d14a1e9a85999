"""How long a step takes on this computer."""

from __future__ import annotations

import gc
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.analysis.draw import draw_plant
from backup_cbf_ros.analysis.plant import Plant
from backup_cbf_ros.analysis.signals import make_signal
from backup_cbf_ros.filter import SafetyFilter, Status
from backup_cbf_ros.kernels import Array

# Between them they slide along the limits, jump from one to another, and leave some ticks alone.
SIGNALS = ("push", "bang_bang", "random")


@dataclass(frozen=True, eq=False)
class Recording:
    """The ticks of one closed loop."""

    in_flight: Array
    states: list[Array]
    desired: list[Array]
    solved: list[bool]  # the desired command did not simply pass


@dataclass(frozen=True)
class Spread:
    """Times in seconds."""

    median: float
    p99: float
    worst: float

    @classmethod
    def of(cls, times: Array) -> Spread:
        return cls(*np.percentile(times, [50, 99, 100]).tolist())


def record(
    safety: SafetyFilter,
    signal: str,
    ticks: int,
    progress: Callable[[float], None] | None = None,
) -> Recording:
    """Close the loop from the model's scenario, at its rate if the filter has no period.

    The plant is drawn from the model's bounds, since noise makes work for the solver.
    """
    model, period = safety.model, safety.period or 1 / safety.model.scenario.rate
    plant = Plant(model, delay=safety.delay, draw=draw_plant(model))
    source = make_signal(signal, model)
    plant.command = safety.backup_command(plant.state)
    recording = Recording(plant.command, [], [], [])
    safety.reset(plant.command)
    for tick in range(1, ticks + 1):
        recording.states.append(state := plant.measure())
        recording.desired.append(source(plant.time, state))
        result = safety.step(state, recording.desired[-1])
        recording.solved.append(result.status is not Status.PASSED)
        plant.send(result.u)
        plant.advance(tick * period, measure=False)
        if progress:
            progress(tick / ticks)
    return recording


def replay(safety: SafetyFilter, recordings: Sequence[Recording]) -> Array:
    """The time of each step, taken back to back so that the plant's work is not in it."""
    times = []
    with paused_collector():
        for recording in recordings:
            safety.reset(recording.in_flight)
            for state, desired in zip(recording.states, recording.desired, strict=True):
                start = time.perf_counter()
                safety.step(state, desired)
                times.append(time.perf_counter() - start)
    return np.array(times)


def solved(recordings: Sequence[Recording]) -> np.ndarray:
    """Which of the times of `replay` belong to ticks that needed the solver."""
    return np.concatenate([recording.solved for recording in recordings])


@contextmanager
def paused_collector() -> Iterator[None]:
    """The node too keeps the garbage collector out of its ticks."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
