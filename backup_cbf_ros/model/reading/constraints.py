"""The `constraints:` of a model file: their margins, their topics and their contradictions."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels.kernel import Formula
from backup_cbf_ros.model.base import Limit
from backup_cbf_ros.model.errors import ModelError, quote
from backup_cbf_ros.model.input_limits import EmptyLimits, InputLimits
from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.live.input_limits import NoCommonCommand, input_limits
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.expressions import Scope, Term
from backup_cbf_ros.model.reading.inequalities import Side, column, depends, named_sides, nonlinear
from backup_cbf_ros.model.reading.names import MAX_TOPIC_LENGTH, topic_token

# Each adds a row per flow point to every tick, so real time ends long before this.
MAX_CONSTRAINTS = 500
# The filter node publishes this margin of its own beside those of the constraints.
RESERVED_TOPIC = "safe_set"
# Slopes that agree to this many decimals are parallel but for rounding.
PARALLEL_DECIMALS = 12
# An error names this many of the limits that contradict each other.
NAMED_CONFLICTS = 4


class Constraints(NamedTuple):
    """The functions H_j, what is known about each, and those on the inputs alone as a set."""

    margins: ca.SX
    limits: tuple[Limit, ...]
    input_limits: InputLimits


class _Bound(NamedTuple):
    quantity: Hashable
    value: float
    is_upper: bool
    side: Side


def read_constraints(
    section: Entry, scope: Scope, x: ca.SX, u: ca.SX, live: Live | None = None
) -> Constraints:
    """Read the section, and refuse limits that plainly cannot all hold.

    `scope` may hold the symbols of `live`. Bounds are then those at its first values.
    """
    live = live or Live()
    named = named_sides(section.named(MAX_CONSTRAINTS), scope)
    if not named:
        raise section.error("there are no constraints. Add one, as in 'speed: -1 <= v <= 1'.")
    sides = list(named.values())
    margins = column(side.margin for side in sides)
    first = [_at_first(side, live) for side in sides]
    uses_state, uses_input = depends(margins, x), depends(margins, u)
    curved = nonlinear(margins, u)
    limits = tuple(
        Limit(name, quantity, topic, bound, is_upper, uses_state[j], uses_input[j], not curved[j])
        for j, (name, topic) in enumerate(_topics(named).items())
        for quantity, bound, is_upper in [_as_bound(name, first[j])]
    )
    _refuse_contradictions([*_written_bounds(first), *_affine_bounds(first, ca.vertcat(x, u))])
    on_inputs = [side for side, limit in zip(sides, limits, strict=True) if not limit.uses_state]
    try:
        allowed = input_limits(u, column(side.margin for side in on_inputs), live)
    except NoCommonCommand as empty:
        raise on_inputs[empty.rows[0]].entry.error(
            "limits on the inputs that are not a box need one command that meets them at every "
            "live value, as a last resort. Narrow the ranges under 'live'."
        ) from None
    except EmptyLimits as empty:
        # The rows come from a local search, so blame them only if they fail by themselves too.
        blamed = [on_inputs[row] for row in empty.rows]
        raise _contradiction(on_inputs if _leave_room(blamed, u, live) else blamed) from None
    return Constraints(margins, limits, allowed)


def _at_first(side: Side, live: Live) -> Side:
    def fixed(term: Term) -> Term:
        value = live.fixed(ca.SX(term.value))
        return term._replace(value=float(value) if value.is_constant() else value)

    if not live.used_by(side.margin):
        return side
    return replace(
        side, lesser=fixed(side.lesser), greater=fixed(side.greater), margin=live.fixed(side.margin)
    )


def _leave_room(sides: Sequence[Side], u: ca.SX, live: Live) -> bool:
    try:
        input_limits(u, column(side.margin for side in sides), live)
    except EmptyLimits:
        return False
    return True


def _as_bound(name: str, side: Side) -> tuple[str, float, bool]:
    """The quantity that the side bounds, the bound, and whether it is an upper one."""
    shared = name.removesuffix(side.suffix)
    # Where the middle term is the constant one, the two sides bound different quantities.
    if isinstance(side.greater.value, float):
        return name if side.suffix == "_min" else shared, side.greater.value, True
    if isinstance(side.lesser.value, float):
        return name if side.suffix == "_max" else shared, side.lesser.value, False
    return name, 0.0, False


def _topics(named: Mapping[str, Side]) -> dict[str, str]:
    owners: dict[str, str] = {}
    for name, side in named.items():
        topic = topic_token(name)
        if topic is None:
            raise side.entry.key_error(
                f"'{name}' cannot become a ROS topic. Start a constraint's name with a letter, use "
                f"Latin or Greek letters, and keep to {MAX_TOPIC_LENGTH} characters spelled out."
            )
        if topic == RESERVED_TOPIC:
            raise side.entry.key_error(
                f"the filter publishes its own margin as '{topic}'. Rename this constraint."
            )
        if topic in owners:
            raise side.entry.key_error(
                f"'{name}' and '{owners[topic]}' on line {named[owners[topic]].entry.line} would "
                f"share the topic '{topic}'. Rename one."
            )
        owners[topic] = name
    return {name: topic for topic, name in owners.items()}


def _written_bounds(sides: Sequence[Side]) -> Iterator[_Bound]:
    """Constant bounds on any expression, which is known again by its spelling."""
    for side in sides:
        if isinstance(side.greater.value, float):
            yield _Bound(side.lesser.spelling, side.greater.value, True, side)
        elif isinstance(side.lesser.value, float):
            yield _Bound(side.greater.spelling, side.lesser.value, False, side)


def _affine_bounds(sides: Sequence[Side], variables: ca.SX) -> Iterator[_Bound]:
    """Bounds along a direction, however written: x <= 1 and 4 - 2*x <= 0 share one."""
    curved = nonlinear(column(side.margin for side in sides), variables)
    flat = [side for side, is_curved in zip(sides, curved, strict=True) if not is_curved]
    if not flat:
        return
    margins = column(side.margin for side in flat)
    offsets, slopes = (
        Formula([variables], part)(0.0) for part in (margins, ca.jacobian(margins, variables).T)
    )
    for side, offset, slope in zip(flat, offsets, slopes.reshape(len(flat), -1), strict=True):
        if not (math.isfinite(offset) and np.isfinite(slope).all()):
            raise side.entry.error(f"{quote(side.text)} overflows. Use smaller numbers.")
        if not slope.any():
            raise side.entry.error(
                f"the states and inputs cancel out of {quote(side.text)}, so it limits nothing. "
                "Correct or remove it."
            )
        scale = float(slope[np.argmax(np.abs(slope))])
        direction = tuple(np.round(slope / scale, PARALLEL_DECIMALS))
        yield _Bound(direction, -float(offset) / scale, scale < 0, side)


def _refuse_contradictions(bounds: Sequence[_Bound]) -> None:
    seen: dict[Hashable, list[_Bound]] = {}
    for bound in bounds:
        earlier = seen.setdefault(bound.quantity, [])
        for other in earlier:
            lower, upper = (other, bound) if bound.is_upper else (bound, other)
            if other.is_upper != bound.is_upper and lower.value >= upper.value:
                raise _contradiction([other.side, bound.side])
        earlier.append(bound)


def _contradiction(sides: Sequence[Side]) -> ModelError:
    listed = " and ".join(
        f"{quote(side.text)} (line {side.entry.line})" for side in sides[-NAMED_CONFLICTS:]
    )
    if len(sides) == 1:
        return sides[0].entry.error(f"{listed} leaves no room for any command. Widen it.")
    return sides[-1].entry.error(
        f"the limits {listed} contradict each other: they leave no room. Widen or remove one."
    )
