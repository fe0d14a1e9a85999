"""How a machine may differ from its model, and what its actuators can do."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array

if TYPE_CHECKING:
    from backup_cbf_ros.model.nominal import Nominal, Tube


@dataclass(frozen=True, eq=False)
class Actuators:
    """An entry per input."""

    slew: Array  # the most that a command may change in a second; infinite if there is no limit
    lag: Array  # of the delivered effort behind the command: first order, in seconds

    @property
    def are_ideal(self) -> bool:
        return bool(np.isinf(self.slew).all() and not self.lag.any())


@dataclass(frozen=True, eq=False)
class Machines:
    """Every machine within the bounds, but for its disturbance. `u` is the delivered effort."""

    unknown: ca.SX  # constants, each between `low` and `high`
    names: tuple[str, ...]
    low: Array
    high: Array
    dynamics: ca.SX  # in x, u and `unknown`, like the next two
    constraints: ca.SX
    push: ca.SX  # what a unit of disturbance in each channel adds to ẋ
    own: Sequence[float] = ()  # for equations: the values of `unknown` that give the model itself


@dataclass(frozen=True, eq=False)
class Slowest:
    """A robot whose limits on velocity are live, with each of them at its lowest."""

    samples: Callable[[], tuple[Array, Array]]
    nearness: ca.SX  # of the present limits to those: 1 there, and 0 once any is at its highest


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Errors enter through channels: the derivatives of the states, or a robot's joint efforts.

    The machine moves as ẋ = `expected` + `push` · Σ E ξ, for some ξ with entries from −1 to 1. The
    sum is over the matrices E(x, u) of `errors`, each of which stands under its key in the file.
    """

    actuators: Actuators
    noise: Array  # of each measured state
    disturbance: Array  # of each channel
    channels: tuple[str, ...]
    machines: Machines
    expected: ca.SX
    errors: Mapping[str, ca.SX]
    push: ca.SX
    pull: ca.SX  # from a change of ẋ back to the channels
    noise_keys: tuple[str, ...]  # where the file bounds each state's noise
    section: str  # the path of `uncertainty` in the file
    # Effort in the channels that helps to predict, but that no command is planned against,
    friction: ca.SX
    friction_size: Array  # its greatest size, and how far the prediction may be off, as an E.
    friction_doubt: ca.SX
    # A robot knows its own states and commands while it brakes, and its own nominal model.
    samples: Callable[[], tuple[Array, Array]] | None = None
    nominal: Callable[[Tube], Nominal] | None = None
    speed: ca.SX | None = None  # a positive measure of the state, with which the errors grow
    slowest: Slowest | None = None


def box(sizes: Array | ca.SX) -> ca.SX:
    """The E of errors that are independent in each channel. Those of size 0 have no column."""
    matrix = ca.sparsify(ca.diag(ca.SX(sizes)))
    return matrix[:, sorted(set(matrix.sparsity().get_col()))]
