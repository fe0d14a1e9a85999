"""Expressions that are kept both as text for the model file and as CasADi values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import casadi as ca

from backup_cbf_ros.model.reading.operations import FUNCTIONS, ROOT_OFFSET

# Gains and shapes are choices, so few digits do.
DIGITS = 3
# A resting state and its command are not: with fewer digits, a free state would creep for ever.
EXACT_DIGITS = 11

SUM, PRODUCT, POWER, ATOM = range(4)
_BINARY = {ca.OP_ADD: ("+", SUM), ca.OP_SUB: ("-", SUM), ca.OP_MUL: ("*", PRODUCT)}
_BINARY[ca.OP_DIV] = ("/", PRODUCT)
_CALLS = {getattr(ca, f"OP_{name.upper()}"): name for name in FUNCTIONS}
# Nobody reads a longer expression, and shared terms can make the text grow exponentially.
LONGEST = 400


class Term(NamedTuple):
    text: str
    value: ca.SX
    binding: int = ATOM  # how tightly its outermost operation binds

    def within(self, binding: int) -> str:
        """The text, in brackets if it stands where terms must bind at least so tightly."""
        return self.text if self.binding >= binding else f"({self.text})"

    def named(self, name: str) -> Term:
        return Term(name, self.value)


ONE = Term("1", ca.SX(1))


def rounded(value: float, digits: int = DIGITS) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def number(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(float(value) + 0.0).removesuffix(".0")


def combination(factors: Iterable[float], terms: Iterable[Term]) -> Term:
    """Σ factor · term, with nothing written for a factor of 0 or 1."""
    text, value, binding = "", ca.SX(0), ATOM
    for factor, term in zip(factors, terms, strict=True):
        if not factor or term.value.is_zero():
            continue
        if term is ONE:
            part = number(abs(factor))
        elif abs(factor) != 1:
            part = f"{number(abs(factor))} * {term.within(PRODUCT)}"
        elif factor < 0:
            part = term.within(PRODUCT)
        else:
            part = term.text
        binding = SUM if text or factor < 0 else term.binding if factor == 1 else PRODUCT
        if not text:
            text = f"-{part}" if factor < 0 else part
        elif part.startswith("-"):
            text += f" - {part[1:]}"
        else:
            text += f" {'-' if factor < 0 else '+'} {part}"
        value += float(factor) * term.value
    return Term(text or "0", value, binding)


def product(left: Term, right: Term) -> Term:
    text = f"{left.within(PRODUCT)} * {right.within(PRODUCT)}"
    return Term(text, left.value * right.value, PRODUCT)


def square(term: Term) -> Term:
    return Term(f"{term.within(ATOM)}^2", term.value**2, POWER)


def call(name: str, term: Term) -> Term:
    argument = term.value + ROOT_OFFSET if name == "sqrt" else term.value
    return Term(f"{name}({term.text})", getattr(ca, name)(argument))


def spelled_parts(roots: ca.SX, names: Mapping[str, str] | None = None) -> dict[int, Term]:
    """Each part of these expressions that can be written out, by its `element_hash`.

    `names` gives other names for some symbols.
    """
    found: dict[int, Term | None] = {}
    waiting = list(roots.nonzeros())
    while waiting:
        node = waiting[-1]
        children = [node.dep(k) for k in range(node.n_dep())]
        if unseen := [child for child in children if child.element_hash() not in found]:
            waiting += unseen
            continue
        parts = [found[child.element_hash()] for child in children]
        known = [part for part in parts if part is not None]
        term = _spelled(node, known, names or {}) if len(known) == len(parts) else None
        found[waiting.pop().element_hash()] = term if term and len(term.text) <= LONGEST else None
    return {key: term for key, term in found.items() if term is not None}


def _spelled(node: ca.SX, parts: list[Term], names: Mapping[str, str]) -> Term | None:
    if node.is_symbolic():
        return Term(names.get(node.name(), node.name()), node)
    if node.is_constant():
        value = rounded(float(node), EXACT_DIGITS + 2)
        return (
            Term(number(value), node, SUM if value < 0 else ATOM) if math.isfinite(value) else None
        )
    operation, first, last = node.op(), parts[0], parts[-1]
    if operation == ca.OP_ADD and last.text == number(ROOT_OFFSET):
        return first  # the reader will add it again
    if operation in _BINARY:
        sign, binding = _BINARY[operation]
        right = last.within(binding + (sign in "-/" or last.text.startswith("-")))
        return Term(f"{first.within(binding)} {sign} {right}", node, binding)
    if operation in _CALLS:
        return Term(f"{_CALLS[operation]}({', '.join(part.text for part in parts)})", node)
    forms = {
        ca.OP_NEG: (f"-{first.within(PRODUCT)}", SUM),
        ca.OP_SQ: (f"{first.within(ATOM)}^2", POWER),
        ca.OP_TWICE: (f"2 * {first.within(PRODUCT)}", PRODUCT),
        ca.OP_INV: (f"1 / {first.within(POWER)}", PRODUCT),
    }
    for power in (ca.OP_POW, ca.OP_CONSTPOW):
        forms[power] = (f"{first.within(ATOM)}^{last.within(ATOM)}", POWER)
    return Term(forms[operation][0], node, forms[operation][1]) if operation in forms else None
