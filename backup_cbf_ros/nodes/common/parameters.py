"""Node parameters as people type them: `rate: 200` and `[0, 0]` are real numbers too."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rclpy.node import Node


class ParameterError(ValueError):
    """A parameter has a value that the node cannot use."""

    def __init__(self, name: str, problem: str) -> None:
        super().__init__(f"parameter '{name}' {problem}")


def declare(
    node: Node, table: Mapping[str, tuple[Any, str]], *, read_only: bool = False
) -> Parameters:
    """Declare each `name: (default, description)` and return the values. None means no default.

    Any type is accepted here, because rclpy would refuse an integer for a real number. The
    readers of `Parameters` do the checking.
    """
    from rcl_interfaces.msg import ParameterDescriptor

    for name, (default, description) in table.items():
        descriptor = ParameterDescriptor(
            description=description, dynamic_typing=True, read_only=read_only
        )
        node.declare_parameter(name, default, descriptor)
    return current(node)


def current(node: Node) -> Parameters:
    """The values that the node's parameters have now."""
    return Parameters({name: p.value for name, p in node.get_parameters_by_prefix("").items()})


class Parameters:
    """Checked access to parameter values. Every reader raises ParameterError."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def is_set(self, name: str) -> bool:
        """An empty string or list counts as not set: a launch file cannot pass None."""
        value = self._values.get(name)
        return value is not None and not (isinstance(value, Sequence) and len(value) == 0)

    def flag(self, name: str) -> bool:
        value = self._required(name)
        if not isinstance(value, bool):
            raise ParameterError(name, f"must be true or false, not {value!r}")
        return value

    def text(self, name: str) -> str:
        value = self._required(name)
        if not isinstance(value, str):
            raise ParameterError(name, f"must be a string, not {value!r}")
        return value

    def texts(self, name: str) -> tuple[str, ...]:
        """A list of strings, empty if not set."""
        items = self._items(name)
        if not all(isinstance(item, str) for item in items):
            raise ParameterError(name, f"must be a list of strings, not {items!r}")
        return tuple(item for item in items if item)

    def integer(self, name: str) -> int:
        value = self._required(name)
        if isinstance(value, bool) or not isinstance(value, int):
            raise ParameterError(name, f"must be a whole number, not {value!r}")
        return value

    def real(
        self,
        name: str,
        *,
        above: float = -math.inf,
        at_least: float = -math.inf,
        at_most: float = math.inf,
    ) -> float:
        """A finite number within the given bounds."""
        value = self._required(name)
        if not _is_real(value):
            raise ParameterError(name, f"must be a finite number, not {value!r}")
        for holds, bound in (
            (value > above, f"more than {above:g}"),
            (value >= at_least, f"at least {at_least:g}"),
            (value <= at_most, f"at most {at_most:g}"),
        ):
            if not holds:
                raise ParameterError(name, f"must be {bound}, not {value:g}")
        return float(value)

    def reals(self, name: str, labels: Sequence[str] | None = None) -> tuple[float, ...]:
        """Finite numbers, one for each of `labels` if given; empty if not set."""
        items = self._items(name)
        if not all(_is_real(item) for item in items):
            raise ParameterError(name, f"must be a list of finite numbers, not {items!r}")
        if items and labels is not None and len(items) != len(labels):
            raise ParameterError(
                name, f"needs one number for each of [{', '.join(labels)}], but has {len(items)}"
            )
        return tuple(float(item) for item in items)

    def _required(self, name: str) -> Any:
        if not self.is_set(name):
            raise ParameterError(name, "is not set")
        return self._values[name]

    def _items(self, name: str) -> list[Any]:
        """The value as a list; a lone value stands for a list of one."""
        if not self.is_set(name):
            return []
        value = self._values[name]
        return [value] if isinstance(value, (str, int, float)) else list(value)


def _is_real(value: Any) -> bool:
    return isinstance(value, (int, float)) and not isinstance(value, bool) and math.isfinite(value)
