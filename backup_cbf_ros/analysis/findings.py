"""What a check of a model can find."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum

from backup_cbf_ros.model import Model


class Kind(str, Enum):
    """The first four are flaws, which void the guarantee. The others are advice."""

    EMPTY = "empty"
    OUTSIDE_CONSTRAINT = "outside_constraint"
    UNDEFINED = "undefined"
    NOT_INVARIANT = "not_invariant"
    DIP = "dip"
    INFEASIBLE = "infeasible"
    IMPLAUSIBLE = "implausible"

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong, and the state that shows it."""

    kind: Kind
    subject: str  # the name of a margin, a face of the backup set as it is written, or a key
    state: tuple[float, ...]
    # The subject's margin. For INFEASIBLE, the share of the safe set; for IMPLAUSIBLE, the figure
    # that the message doubts.
    value: float
    message: str
    hint: str
    time: float = 0.0  # for how long the backup controller runs from `state` to reach `value`
    backup: int | None = None  # its place in the model's list, from 0. A family counts as one
    live: Mapping[str, float] = field(default_factory=dict)  # the values at which it shows


def named(
    model: Model, values: Iterable[float], *, exact: bool = False, inputs: bool = False
) -> str:
    """A state as `(angle = 1.7, rate = 0)`. An `exact` one can be typed back in."""
    numbers = (repr(float(v)).removesuffix(".0") if exact else f"{v:.6g}" for v in values)
    pairs = zip(model.inputs if inputs else model.states, numbers, strict=True)
    return f"({', '.join(f'{name} = {number}' for name, number in pairs)})"


def span(low: float, high: float) -> str:
    """`from -1.75 to 1.75`, with enough digits to tell the ends apart."""
    far = max(abs(low), abs(high)) / (high - low) if high > low else 1.0
    digits = 3 + max(0, math.ceil(math.log10(far)))
    return f"from {low + 0.0:.{digits}g} to {high + 0.0:.{digits}g}"
