"""An inequality as one or two functions that are non-negative where it holds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import casadi as ca

from backup_cbf_ros.model.errors import quote
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.expressions import Scope, Term, comparison
from backup_cbf_ros.model.reading.operations import Value


@dataclass(frozen=True, eq=False)
class Side:
    """`lesser` <= `greater`: a one-sided inequality, or half of a two-sided one."""

    entry: Entry
    suffix: str  # "_min", "_max", or "" if it stands alone
    text: str  # as written
    lesser: Term
    greater: Term
    margin: ca.SX  # greater - lesser


def sides(entry: Entry, scope: Scope) -> list[Side]:
    """The sides of the entry's inequality, the lower first."""
    terms, sign = comparison(entry, scope)
    texts = [f"{left.text} {sign} {right.text}" for left, right in pairwise(terms)]
    if sign == ">=":
        terms, texts = terms[::-1], texts[::-1]
    low, high = terms[0].value, terms[-1].value
    if len(terms) == 3 and isinstance(low, float) and isinstance(high, float) and low >= high:
        raise entry.error(
            f"the limits contradict each other: the lower, {low:g}, is not below the upper, "
            f"{high:g}. Check their order and signs."
        )
    found = []
    suffixes = ("_min", "_max") if len(terms) == 3 else ("",)
    for suffix, text, (lesser, greater) in zip(suffixes, texts, pairwise(terms), strict=True):
        margin = ca.SX(greater.value) - lesser.value
        if margin.is_constant():
            raise entry.error(
                f"{quote(text)} depends on no state and no input, so it limits nothing. "
                "Correct or remove it."
            )
        found.append(Side(entry, suffix, text, lesser, greater, margin))
    return found


def named_sides(entries: Mapping[str, Entry], scope: Scope) -> dict[str, Side]:
    """The sides of several inequalities, under the names NAME, or NAME_min and NAME_max."""
    named: dict[str, Side] = {}
    for name, entry in entries.items():
        for side in sides(entry, scope):
            if other := named.get(name + side.suffix):
                raise entry.key_error(
                    f"this and {other.entry.key} on line {other.entry.line} both give a margin "
                    f"named '{name}{side.suffix}'. Rename one."
                )
            named[name + side.suffix] = side
    return named


def column(values: Iterable[Value]) -> ca.SX:
    """A dense column of expressions, which may have no rows."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *values))


def depends(expressions: ca.SX, symbols: ca.SX) -> list[bool]:
    """For each row of a column, does it involve `symbols`?"""
    return ca.which_depends(expressions, symbols, 1, True)


def nonlinear(expressions: ca.SX, symbols: ca.SX) -> list[bool]:
    """For each row of a column, does its derivative in `symbols` involve `symbols`?"""
    return ca.which_depends(expressions, symbols, 2, True)
