"""Ticks of the Python filter in closed loop, for the self-test to replay."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.analysis.draw import draw_plant
from backup_cbf_ros.analysis.plant import DivergedError, Plant, checked_start
from backup_cbf_ros.analysis.signals import hostile_range
from backup_cbf_ros.filter import SafetyFilter
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.live import Live

# Of an episode. They are few, since they must fit into a microcontroller beside the filter.
TICKS = 24
# The way out of the safe set is followed in this many steps, over the length of the scenario.
STRIDES = 400
# The lawful episode adds this share of a hostile command to the backup controller's.
GENTLE = 0.002

# The desired command, from the index of the tick and the state.
Wish = Callable[[int, Array], Array | None]


@dataclass(frozen=True)
class Tick:
    status: str
    state: list[float]
    desired: list[float] | None
    command: list[float]


@dataclass(frozen=True)
class Episode:
    name: str
    in_flight: list[float]
    parameters: list[float]  # the live ones
    ticks: list[Tick]


def record(safety: SafetyFilter, live: Live) -> list[Episode]:
    """Short runs that reach each kind of tick. `safety` needs a period."""
    return [episode for episode in _episodes(safety, live) if episode.ticks]


def _episodes(safety: SafetyFilter, live: Live) -> Iterator[Episode]:
    model = safety.model
    start, (low, high) = checked_start(model, None), hostile_range(model)

    def lawful(tick: int, state: Array) -> Array:
        return safety.backup_command(state) + GENTLE * (high - low) * math.sin(tick / TICKS)

    def fitful(tick: int, state: Array) -> Array | None:
        return (high, None, high * math.nan, low * 1e30)[4 * tick // TICKS]

    yield _run(safety, "lawful commands", start, lawful)
    edge = start
    for name, push in (("pushed", high), ("pulled", low)):
        edge, outside = _way_out(safety, start, push)
        yield _run(safety, f"{name} at the edge", edge, _always(push))
        yield _run(safety, f"{name} outside", outside, _always(push), TICKS // 2)
    yield _run(safety, "missing and absurd commands", edge, fitful)
    if live:
        with suppress(ValueError):  # these values may leave no room
            middle = (live.first + live.low) / 2
            safety.set_parameters(dict(zip(live.names, middle.tolist(), strict=True)))
            yield _run(safety, "other live parameters", edge, _always(low))


def _always(command: Array) -> Wish:
    return lambda tick, state: command


def _way_out(safety: SafetyFilter, start: Array, push: Array) -> tuple[Array, Array]:
    """The last state inside the safe set under an unfiltered `push`, and one soon after."""
    model = safety.model
    plant = Plant(model, start, command=model.input_limits.enforce(push))
    inside, stride = start, model.scenario.duration / STRIDES
    with suppress(DivergedError):
        for _ in range(STRIDES):
            plant.advance(plant.time + stride, measure=False)
            if not safety.contains(plant.state):
                plant.advance(plant.time + stride, measure=False)
                break
            inside = plant.state
    return inside, plant.state


def _run(safety: SafetyFilter, name: str, start: Array, wish: Wish, count: int = TICKS) -> Episode:
    assert safety.period is not None
    model, held, ticks = safety.model, safety.backup_command(start), []
    plant = Plant(model, start, delay=safety.delay, command=held, draw=draw_plant(model, "drawn"))
    safety.reset(held)
    with suppress(DivergedError), np.errstate(all="ignore"):
        for tick in range(count):
            state = plant.measure()
            desired = wish(tick, state)
            result = safety.step(state, desired)
            asked = None if desired is None else desired.tolist()
            ticks.append(Tick(result.status.name, state.tolist(), asked, result.u.tolist()))
            plant.send(result.u)
            plant.advance((tick + 1) * safety.period, measure=False)
    return Episode(name, held.tolist(), list(safety.parameters.values()), ticks)
