"""The parameters that may change while the filter runs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.kernel import Formula
from backup_cbf_ros.model.errors import quote, suggest
from backup_cbf_ros.model.reading.names import normalize

# Up to so many corners are all tried. Of more, this many are chosen.
MOST_CORNERS = 16


@dataclass(frozen=True, eq=False)
class Live:
    """Each array has an entry per name. A model with no `live` has no names."""

    names: tuple[str, ...] = ()
    symbols: ca.SX = field(default_factory=lambda: ca.SX(0, 1))
    low: Array = field(default_factory=lambda: np.empty(0))
    high: Array = field(default_factory=lambda: np.empty(0))
    first: Array = field(default_factory=lambda: np.empty(0))  # the file's, or their overrides

    def __len__(self) -> int:
        return len(self.names)

    def used_by(self, expression: float | ca.SX) -> list[int]:
        """The indices of the parameters that `expression` depends on."""
        if not (self.names and isinstance(expression, ca.SX) and expression.nnz()):
            return []
        return np.flatnonzero(ca.which_depends(ca.vec(expression), self.symbols, 1, False)).tolist()

    def corners(self, among: list[int] | None = None) -> Array:
        """A row for each corner of the ranges. Those not `among` the indices keep their value."""
        ends = [
            (self.low[k], self.high[k]) if among is None or k in among else (self.first[k],)
            for k in range(len(self))
        ]
        return np.array(list(itertools.product(*ends)), float)

    @property
    def middle(self) -> Array:
        return (self.low + self.high) / 2

    def trials(self, among: list[int] | None = None) -> Array:
        """A row for the middle of the ranges, and then for the corners that loading tries.

        Where those are too many, any two parameters still meet at all four pairs of their ends.
        """
        if len(corners := self.corners(among)) > MOST_CORNERS:
            # Each parameter is high where its own odd set of four bits has an odd overlap.
            odd = [bits for bits in range(MOST_CORNERS) if bits.bit_count() % 2][: len(self)]
            is_high = [
                [(row & bits).bit_count() % 2 for bits in odd] for row in range(MOST_CORNERS)
            ]
            corners = np.where(is_high, self.high, self.low)
        return np.vstack((self.middle, corners)) if self.names else corners

    def places(self, x: ca.SX) -> list[int]:
        """Where the parameters stand among the symbols `x`."""
        hashes = [symbol.element_hash() for symbol in x.elements()]
        return [hashes.index(symbol.element_hash()) for symbol in self.symbols.elements()]

    def at_extremes(self, expression: float | ca.SX) -> list[float]:
        """The values of a number over the corners of the ranges that it depends on."""
        if not (used := self.used_by(expression)):
            return [float(expression)]
        formula = Formula([self.symbols], expression)
        return [float(formula(corner)[0]) for corner in self.corners(used)]

    def fixed(self, expression: ca.SX, values: Array | None = None) -> ca.SX:
        """`expression` with numbers for the parameters: `values`, or else the first."""
        if not self.names:
            return expression
        numbers = self.first if values is None else values
        return ca.substitute(ca.SX(expression), self.symbols, ca.SX(ca.DM(numbers)))

    def changed(self, values: Array, changes: Mapping[str, float]) -> Array:
        """`values` with `changes`, as a new array. Raises ValueError if one is not allowed."""
        if not isinstance(changes, Mapping):
            raise ValueError(f"expected a mapping from names to numbers, got {changes!r}")
        changed = values.copy()
        for given, value in changes.items():
            if (name := normalize(str(given))) not in self.names:
                advice = suggest(name, self.names) if self.names else "The model has no 'live:'."
                raise ValueError(f"{quote(name)} is not a live parameter. {advice}")
            k = self.names.index(name)
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if not float(self.low[k]) <= (value if is_number else math.nan) <= float(self.high[k]):
                raise ValueError(
                    f"{name} must be a number from {self.low[k]:g} to {self.high[k]:g}, "
                    f"got {value if is_number else repr(value)}"
                )
            changed[k] = value
        return changed

    def remark(self, values: Array) -> str:
        """For the end of a sentence about these values. It is empty if nothing is live."""
        return f" with {self.describe(values)}" if self.names else ""

    def describe(self, values: Array) -> str:
        """As in "speed = 0.5, mass = 2"."""
        return ", ".join(f"{n} = {v:.6g}" for n, v in zip(self.names, values, strict=True))
