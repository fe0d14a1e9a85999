"""The simulator's plant, its faults and its record. Needs no ROS."""

from __future__ import annotations

import csv
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from backup_cbf_ros.analysis.draw import PLANTS, Draw, draw_plant
from backup_cbf_ros.analysis.plant import SAME_INSTANT, Plant, checked_start
from backup_cbf_ros.analysis.trajectory import columns
from backup_cbf_ros.model import Array, Model, SymbolicModel, load_model
from backup_cbf_ros.model.reading.names import normalize
from backup_cbf_ros.nodes.common.parameters import ParameterError, Parameters

# A period is a whole number of nanoseconds; at this rate, rounding changes it by under 0.01%.
HIGHEST_RATE = 100_000

PARAMETERS: dict[str, tuple[Any, str]] = {
    "model": (None, "A model file's path, or a bundled name"),
    "plant": ("drawn", "drawn from the model's bounds, if it has any, or exact"),
    "state_interfaces": (None, "One JOINT/FIELD per state, to publish joint_states, not state"),
    "initial_state": (None, "One number per state; by default the start of the model's scenario"),
    "initial_command": (None, "Held while the first command is under way; zeros by default"),
    "rate": (200.0, "States published per second"),
    "delay": (0.0, "Seconds from a command's arrival to its effect"),
    "noise": (None, "Standard deviation of added sensor noise: one number, or one per state"),
    "drop_states": (0.0, "The share of states that are not published, from 0 to 1"),
    "drop_commands": (0.0, "The share of commands that are ignored, from 0 to 1"),
    "model_parameters": (None, "NAME=VALUE for each parameter that differs from the model file's"),
    "seed": (0, "Seeds the drawn plant, the noise and the dropped messages"),
    "duration": (0.0, "Exit after this many seconds of motion; 0 means never"),
    "record": (None, "A CSV file for the true trajectory and its margins, between ticks too"),
    "lockstep": (False, "Publish /clock, and advance it only when a state has been answered"),
    "wait_for_desired": (False, "In lockstep, wait for desired_command as well"),
}


class Machine:
    """A plant behind an imperfect sensor and driver. It stands still until its first command."""

    def __init__(self, values: Parameters):
        if (seed := values.integer("seed")) < 0:
            raise ParameterError("seed", f"must not be negative, but is {seed}")
        draw = _draw(values, seed)
        self.model = draw.model
        self.rate = values.real("rate", above=0, at_most=HIGHEST_RATE)
        self.plant = Plant(
            self.model,
            values.reals("initial_state", self.model.states) or None,
            delay=values.real("delay", at_least=0),
            command=values.reals("initial_command", self.model.inputs) or None,
            draw=draw,
        )
        self.moving = False
        self._duration = values.real("duration", at_least=0) or math.inf
        self._noise = _noise(values, self.model.states)
        self._drop_states = values.real("drop_states", at_least=0, at_most=1)
        self._drop_commands = values.real("drop_commands", at_least=0, at_most=1)
        # Separate streams: the noise must not depend on when the commands happen to arrive.
        self._sensor = np.random.default_rng([seed, 0])
        self._driver = np.random.default_rng([seed, 1])
        self._record = Path(values.text("record")) if values.is_set("record") else None
        try:
            self._write([columns(self.model)], "w")
        except OSError as error:
            raise ParameterError("record", f"cannot be written: {error}") from None

    @property
    def finished(self) -> bool:
        return self._duration - self.plant.time <= SAME_INSTANT

    def measure(self) -> Array | None:
        """What the sensor reports now, or None if this message is lost."""
        noise = self._noise * self._sensor.standard_normal(len(self._noise))
        reading = self.plant.measure() + noise
        return None if self._sensor.random() < self._drop_states else reading

    def command(self, command: Sequence[float]) -> None:
        """Hand a command to the driver, which holds the previous one if this one is lost."""
        if self._driver.random() >= self._drop_commands:
            self.plant.send(command)
            self.moving = True

    def advance(self, seconds: float) -> None:
        """Let time pass. Raises DivergedError."""
        if self.moving:
            until = min(self.plant.time + seconds, self._duration)
            samples = self.plant.advance(until, measure=self._record is not None)
            self._write([sample.row() for sample in samples], "a")

    def _write(self, rows: Sequence[Sequence[Any]], mode: str) -> None:
        # Closed after every tick, so that the record is whole however the process ends.
        if self._record is not None:
            with self._record.open(mode, newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(rows)


def rehearsal_stop_command(
    model: Model, start: Array | None = None, rate: float | None = None, delay: float = 0.0
) -> list[float] | None:
    """A `stop_command` for a filter in front of the simulator, or None where zeros will do.

    It is the backup controller's command at the start. A real machine needs a considered one.
    Slow actuators start from it, and the safe set takes them to have settled on just that command.
    """
    bounds = model.uncertainty if isinstance(model, SymbolicModel) else None
    is_needed = model.needs_stop_command or (bounds is not None and not bounds.actuators.are_ideal)
    if not is_needed and model.input_limits.contains([0.0] * len(model.inputs)):
        return None
    from backup_cbf_ros.filter import SafetyFilter  # the simulator itself does without it

    if bounds is None:
        safety = SafetyFilter(model)
    else:  # its backup depends on the timing, which is the node's
        period = 1 / (rate or model.scenario.rate)
        safety = SafetyFilter(model, period=period, delay=delay, lateness=period)
    return safety.backup_command(checked_start(model, start)).tolist()


def _draw(values: Parameters, seed: int) -> Draw:
    """An override of an uncertain parameter is its true value, and may lie outside its range."""
    source, overrides = values.text("model"), _overrides(values.texts("model_parameters"))
    if (plant := values.text("plant")) not in PLANTS:
        raise ParameterError("plant", f"must be {' or '.join(PLANTS)}, not {plant!r}")
    model = load_model(source)
    unknown = model.uncertainty.machines.names if model.uncertainty else ()
    pinned = {name: value for name, value in overrides.items() if name in unknown}
    if others := {name: value for name, value in overrides.items() if name not in pinned}:
        model = load_model(source, others)
    draw = draw_plant(model, plant, seed)
    return replace(draw, constants={**draw.constants, **pinned})


def _overrides(entries: Sequence[str]) -> dict[str, float]:
    overrides = {}
    for entry in entries:
        name, _, value = entry.partition("=")
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            problem = f"has '{entry}', but each entry must be NAME=NUMBER"
            raise ParameterError("model_parameters", problem)
        overrides[normalize(name.strip())] = number
    return overrides


def _noise(values: Parameters, states: Sequence[str]) -> Array:
    noise = values.reals("noise") or (0.0,)
    if len(noise) > 1:
        noise = values.reals("noise", states)
    if min(noise) < 0:
        raise ParameterError("noise", f"must not be negative, but is {list(noise)}")
    return np.zeros(len(states)) + noise
