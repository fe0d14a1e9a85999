"""What every kind of model offers to the filter, the nodes and the analyses."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.input_limits import InputLimits


@dataclass(frozen=True)
class Limit:
    """One function H_j(x, u) >= 0, seen as a bound on a quantity.

    Where neither side of an inequality is constant, the quantity is H_j and its bound is 0.
    """

    name: str  # of the margin: "power_max"
    quantity: str  # shared by both sides of a constraint: "power"
    topic: str  # the margin topic that reports it; several limits may share one
    bound: float
    is_upper: bool
    uses_state: bool
    uses_input: bool
    affine: bool  # in the inputs

    def value(self, margin: float | Array) -> float | Array:
        """The quantity's value when H_j equals `margin`."""
        return self.bound - margin if self.is_upper else self.bound + margin


@dataclass(frozen=True)
class Gains:
    """The slopes of the functions alpha(h) = gain * h, in 1/s."""

    constraints: float
    backup_set: float
    barriers: tuple[float, ...] = ()  # one per order of a high-order barrier


@dataclass(frozen=True)
class Scenario:
    """What a simulation of the model runs unless told otherwise."""

    start: tuple[float, ...] | None = None
    duration: float = 10.0
    signal: str = "zero"
    rate: float = 200.0


@dataclass(frozen=True)
class Doubt:
    """Something in a model file that is allowed, but unlikely to be true of the machine."""

    subject: str  # the key that would settle it
    state: tuple[float, ...]  # where it shows most
    value: float  # the figure that raised it
    problem: str
    advice: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(ABC):
    """A control-affine system with its limits. One instance serves one thread at a time."""

    source: str  # the file's path, for messages
    name: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    limits: tuple[Limit, ...]
    input_limits: InputLimits
    gains: Gains
    region: Mapping[str, tuple[float, float]]
    scenario: Scenario
    state_interfaces: tuple[str, ...] = ()  # known only for a robot
    wrapping: tuple[int, ...] = ()  # the states that a driver may report modulo one turn
    needs_stop_command: bool = False  # a zero command is no safe default for this machine
    doubts: tuple[Doubt, ...] = ()  # loading has warned of each

    @abstractmethod
    def derivative(self, state: Array, command: Array) -> Array:
        """f(x) + g(x) u, as a new array."""

    @abstractmethod
    def margins(self, state: Array, command: Array) -> Array:
        """H_j(x, u) in the order of `limits`, as a new array."""
