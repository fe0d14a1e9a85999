"""One of the machines that a model's bounds allow, picked by a seed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.kernel import Formula
from backup_cbf_ros.model import Model, SymbolicModel
from backup_cbf_ros.model.uncertainty import Actuators, Uncertainty

PLANTS = ("drawn", "exact")
# This share of the constants and of the disturbances lies at an end of its range.
AT_AN_END = 0.8
# A scenario has this many spells. In each, the disturbance switches at a pace of its own: from not
# at all to this many times in a period.
SPELLS_PER_SCENARIO, SWITCHES_PER_PERIOD = 8, 2
# A time this little before a switch, in seconds, is that of the switch.
ROUNDING = 2e-9
# What follows the seed in each stream's key. The signals' keys have two entries.
_CONSTANTS, _PACE, _DISTURBANCE, _NOISE = ((0, k) for k in range(1, 5))


@dataclass(frozen=True, eq=False)
class Draw:
    """It never changes, so several runs can share one. `dataclasses.replace` gives a worse one."""

    model: Model
    constants: Mapping[str, float]  # the true value of each that the model leaves open
    disturbance: Array  # the most in each channel
    noise: Array  # the most in each state
    seed: int | None  # None if nothing is left to chance

    @property
    def actuators(self) -> Actuators:
        model, count = self.model, len(self.model.inputs)
        if isinstance(model, SymbolicModel) and model.uncertainty is not None:
            return model.uncertainty.actuators
        return Actuators(np.full(count, math.inf), np.zeros(count))

    def derivative(self, state: Array, effort: Array, disturbance: Array) -> Array:
        """Under the `effort` that is delivered, as a new array."""
        if self._formulas is None:
            return self.model.derivative(state, effort)
        return self._formulas[0](state, effort, disturbance).copy()

    def margins(self, state: Array, effort: Array, command: Array) -> Array:
        """Under the `effort` that is delivered. Limits on the inputs bind the `command` too."""
        if self._formulas is None:
            return self.model.margins(state, effort)
        return self._formulas[1](state, effort, command).copy()

    def disturbance_at(self, time: float) -> tuple[Array, float]:
        """The disturbance from `time` on, and the time at which it next switches."""
        if not self.disturbance.any():
            return self.disturbance, math.inf
        scenario, seed = self.model.scenario, self.seed or 0
        length = scenario.duration / SPELLS_PER_SCENARIO
        spell, into = divmod(time + ROUNDING, length)
        most = max(length * scenario.rate * SWITCHES_PER_PERIOD, 1.0)
        # Half of the spells are steady, since a lasting push is what drives a machine farthest.
        pace = max(np.random.default_rng([seed, *_PACE, int(spell)]).uniform(-1, 1), 0.0)
        dwell = length / round(most**pace)
        turn = int(into / dwell)
        random = np.random.default_rng([seed, *_DISTURBANCE, int(spell), turn])
        shares = _towards_the_ends(random, len(self.disturbance))
        return self.disturbance * shares, spell * length + (turn + 1) * dwell

    def sensor(self) -> Sensor:
        return Sensor(self.noise, np.random.default_rng([self.seed or 0, *_NOISE]))

    def __str__(self) -> str:
        if self.seed is None:
            return "exact"
        parts = [f"{name} = {value:.4g}" for name, value in self.constants.items()]
        parts += ["a switching disturbance"] * bool(self.disturbance.any())
        parts += ["sensor noise"] * bool(self.noise.any())
        return f"drawn with seed {self.seed}: {', '.join(parts)}"

    @cached_property
    def _formulas(self) -> tuple[Formula, Formula] | None:
        model = self.model
        if not isinstance(model, SymbolicModel) or model.uncertainty is None:
            return None
        machines, x, u = model.uncertainty.machines, model.x, model.u
        values = ca.SX(ca.DM([self.constants[name] for name in machines.names]))
        push, command = ca.SX.sym("push", len(self.disturbance)), ca.SX.sym("command", u.numel())
        is_pushed = ca.sparsify(ca.DM(1.0 * (self.disturbance != 0)))
        field = machines.dynamics + machines.push @ (is_pushed * push)
        margins = ca.SX(machines.constraints)
        if machines.names:
            field, margins = ca.substitute([field, margins], [machines.unknown], [values])
        on_inputs = [j for j, limit in enumerate(model.limits) if not limit.uses_state]
        for j in (*on_inputs, *(model.added.bounding if model.added else ())):
            commanded = ca.substitute(margins[j], u, command)
            margins[j] = ca.if_else(commanded < margins[j], commanded, margins[j])  # keeps a NaN
        return Formula([x, u, push], ca.cse(field)), Formula([x, u, command], margins)


@dataclass(frozen=True, eq=False)
class Sensor:
    """Its errors stay within `noise`, and are more often near that than near zero."""

    noise: Array
    random: np.random.Generator

    def read(self, state: Array) -> Array:
        if not self.noise.any():
            return state
        return state + self.noise * np.cos(self.random.uniform(0, math.pi, len(state)))


def draw_plant(model: Model, plant: str = "drawn", seed: int = 0) -> Draw:
    """A machine within the bounds, or with "exact" the one that the file states.

    Either has the actuators' lag and a robot's known friction. Raises ValueError for an unknown
    kind of plant or a negative seed.
    """
    if plant not in PLANTS:
        raise ValueError(f"there is no plant {plant!r}: choose {' or '.join(PLANTS)}")
    if seed < 0:
        raise ValueError(f"the seed must not be negative, but is {seed}")
    quiet = np.zeros(len(model.states))
    if not isinstance(model, SymbolicModel) or (bounds := model.uncertainty) is None:
        return Draw(model, {}, quiet, quiet, None)
    machines = bounds.machines
    if plant == "exact" or not (machines.names or bounds.disturbance.any() or bounds.noise.any()):
        return Draw(model, _stated(model, bounds), 0 * bounds.disturbance, quiet, None)
    shares = _towards_the_ends(np.random.default_rng([seed, *_CONSTANTS]), len(machines.names))
    values = (machines.low * (1 - shares) + machines.high * (1 + shares)) / 2
    constants = dict(zip(machines.names, values.tolist(), strict=True))
    return Draw(model, constants, bounds.disturbance, bounds.noise, seed)


def _stated(model: SymbolicModel, bounds: Uncertainty) -> dict[str, float]:
    """The file's own value of each unknown. One that is not named here is mid-range."""
    machines, frictions = bounds.machines, zip(bounds.channels, bounds.friction_size, strict=True)
    own = {f"friction.{joint}": size for joint, size in frictions}
    own |= {"payload.mass": 0.0, **model.parameters}
    middles = zip(machines.names, (machines.low + machines.high) / 2, strict=True)
    return {name: float(own.get(name, middle)) for name, middle in middles}


def _towards_the_ends(random: np.random.Generator, count: int) -> Array:
    """Numbers from −1 to 1."""
    return np.clip(random.uniform(-1, 1, count) / (1 - AT_AN_END), -1, 1)
