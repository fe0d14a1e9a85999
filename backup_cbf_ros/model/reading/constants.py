"""The numbers of a model file, each of which may be an expression in the parameters."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from numbers import Real

import casadi as ca
import numpy as np

from backup_cbf_ros.model.errors import ModelError, quote, suggest
from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.expressions import Scope, expression
from backup_cbf_ros.model.reading.names import normalize
from backup_cbf_ros.model.reading.operations import CONSTANTS, Value

# Arithmetic such as horizon / 0.1 + 1 misses a whole number by rounding, and by far less than this.
WHOLE_TOLERANCE = 1e-9
# Loading tries the corners of the ranges, and their number doubles with each.
MAX_LIVE = 8


class Constants:
    """The file's parameters with the caller's overrides, and readers for numbers that use them."""

    def __init__(
        self,
        source: str,
        parameters: Entry | None = None,
        overrides: Mapping[str, float] | None = None,
        live: Entry | None = None,
    ):
        self.entries = parameters.named() if parameters else {}
        self._replaced = replaced = _checked(overrides or {}, self.entries, source)
        later = "is not defined yet. A parameter may use only those above it."
        self._scope = Scope(withheld=dict.fromkeys(self.entries, later))
        self.values: dict[str, float] = self._scope.values
        for name, entry in self.entries.items():
            if name in CONSTANTS:
                raise entry.key_error(f"'{name}' is built in. Remove it, or choose another name.")
            self.values[name] = replaced.get(name, self.first(entry))
        self.live = Live() if live is None else self._read_live(live)
        self._live_values = self.values_with({}) if self.live else self.values

    def first(self, entry: Entry) -> float:
        """A finite number, with each live parameter at the value that it starts from."""
        return float(expression(entry, self._scope, "a number"))

    def number(self, entry: Entry) -> float:
        """A finite number that never changes."""
        if used := self.live.used_by(value := self.live_number(entry)):
            raise entry.error(
                f"this cannot follow the live parameter '{self.live.names[used[0]]}': loading "
                "builds it into the filter once. Give it a fixed value that suits the whole range."
            )
        return float(value)

    def live_number(self, entry: Entry) -> Value:
        """A finite number, or an expression in `live.symbols` if the entry uses one of them."""
        first = self.first(entry)
        if not self.live or isinstance(value := expression(entry, self.live_scope()), float):
            return first
        if not all(map(math.isfinite, self.at_extremes(value))):
            raise entry.error("this has no finite value at an end of a live range. Narrow that.")
        return value

    def live_scope(self) -> Scope:
        """A new scope of the parameters, in which live ones and their followers are symbolic."""
        return Scope(dict(self._live_values))

    def at_first(self) -> Constants:
        """These constants with no parameter live."""
        constants = copy.copy(self)
        constants.live, constants._live_values = Live(), self.values
        return constants

    def at_extremes(self, value: Value) -> list[float]:
        """What `live_number` gave, at each corner of the ranges that it depends on."""
        return self.live.at_extremes(value)

    def positive(self, entry: Entry) -> float:
        """A finite number above zero."""
        if (value := self.number(entry)) <= 0:
            raise entry.error(f"expected a number above 0, but found {value:g}.")
        return value

    def not_negative(self, entry: Entry) -> float:
        """A finite number that is zero or more."""
        if (value := self.number(entry)) < 0:
            raise entry.error(f"expected 0 or more, but found {value:g}.")
        return value

    def size(self, entry: Entry) -> float:
        """A bound that holds either way, or from zero up."""
        if isinstance(entry.value, list) or str(entry.value).lstrip().startswith(
            ("±", "+-", "+/-")
        ):
            raise entry.error(
                "expected one number with no sign: the largest size that it can have."
            )
        return self.not_negative(entry)

    def values_with(self, symbols: Mapping[str, Value]) -> dict[str, Value]:
        """The parameters, symbolic if they are live, among `symbols`, or follow from either."""
        live = zip(self.live.names, self.live.symbols.elements(), strict=True)
        scope, symbols = Scope(), {**dict(live), **symbols}
        for name, entry in self.entries.items():
            value = self.values[name] if name in self._replaced else expression(entry, scope)
            scope.values[name] = symbols.get(name, value)
        return scope.values

    def independent(self) -> list[str]:
        """The parameters that are written without the use of another."""
        scope = Scope({name: ca.SX.sym(name) for name in self.entries})
        written = {name: ca.SX(expression(entry, scope)) for name, entry in self.entries.items()}
        return [name for name, value in written.items() if value.is_constant()]

    def whole(self, entry: Entry, least: int, most: int) -> int:
        """A whole number from `least` to `most`."""
        value = self.number(entry)
        if abs(value - round(value)) > WHOLE_TOLERANCE or not least <= round(value) <= most:
            raise entry.error(
                f"expected a whole number from {least} to {most}, but found {value:.12g}."
            )
        return round(value)

    def vector(self, entry: Entry, count: int, expected: str) -> tuple[float, ...]:
        """A list of `count` numbers, which `expected` describes."""
        return tuple(self.number(item) for item in entry.sized(count, expected))

    def interval(self, entry: Entry) -> tuple[float, float]:
        """[low, high], with low below high."""
        low, high = self.vector(entry, 2, "[low, high]")
        if not low < high:
            raise entry.error(f"{low:g} is not below {high:g}. Write [low, high].")
        return low, high

    def widest(self, entry: Entry) -> tuple[float, float]:
        """An interval that holds the entry's at every live value."""
        self.at_first().interval(entry)
        low, high = (self.at_extremes(self.live_number(end)) for end in entry.items())
        return min(low), max(high)

    def _read_live(self, section: Entry) -> Live:
        section.require_mapping("a range for each parameter, as in {speed: [0.25, 1]}")
        ranges, entries = {}, section.named(MAX_LIVE)
        for name, entry in entries.items():
            if name not in self.values:
                raise entry.key_error(
                    f"{quote(name)} is not under 'parameters'. {suggest(name, self.values)}"
                )
            ranges[name] = low, high = [self.first(end) for end in entry.sized(2, "[low, high]")]
            if not low < high:
                raise entry.error(f"{low:g} is not below {high:g}. Write [low, high].")
            if not low <= self.values[name] <= high:
                raise entry.error(
                    f"the range from {low:g} to {high:g} leaves out the value that it starts from, "
                    f"{name} = {self.values[name]:g}. Widen the range, or correct the value."
                )
        symbols = ca.vertcat(ca.SX(0, 1), *map(ca.SX.sym, ranges))
        lows, highs = np.reshape(list(ranges.values()), (-1, 2)).T
        self.live = live = Live(
            tuple(ranges), symbols, lows, highs, np.array([self.values[name] for name in ranges])
        )
        scope = Scope(self.values_with({}))
        for name, entry in entries.items():
            if used := live.used_by(expression(self.entries[name], scope)):
                raise entry.key_error(
                    f"'{name}' follows from '{live.names[used[0]]}', which is live, and so changes "
                    "with it. Remove one of them from 'live'."
                )
        return live


def _checked(
    overrides: Mapping[str, float], known: Mapping[str, Entry], source: str
) -> dict[str, float]:
    checked = {}
    for given, value in overrides.items():
        name = normalize(str(given))
        if name not in known:
            problem = f"there is no parameter {quote(name)} to override. {suggest(name, known)}"
            raise ModelError(problem, source, key=f"parameters.{name}")
        try:
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            checked[name] = float(value) if is_number else math.nan
        except OverflowError:
            checked[name] = value = math.inf
        if not math.isfinite(checked[name]):
            raise known[name].error(
                f"the override of '{name}' is {quote(str(value))}, of type "
                f"{type(value).__name__}. Give a finite number."
            )
    return checked
