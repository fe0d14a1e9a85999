"""Parsing expressions and inequalities. No text of a model file is ever run as Python."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from backup_cbf_ros.model.errors import ModelError, decimal_comma, quote, suggest
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.operations import CONSTANTS, FUNCTIONS, Undefined, Value, apply
from backup_cbf_ros.model.reading.tokens import Token, tokenize

# Generated equations nest a few dozen deep. This keeps well inside Python's recursion limit.
MAX_DEPTH = 100

# How tightly each operator binds. A sign lies between * and **, so -a**2 is -(a**2).
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "**": 4}
_SIGN_BINDING = 3
_COMPARISONS = ("<=", ">=")
_NOT_SMOOTH = {
    **dict.fromkeys(("abs", "fabs"), "Write abs(a) <= b as -b <= a <= b, or use sqrt(a**2 + 1e-6)"),
    **dict.fromkeys(("min", "max", "fmin", "fmax", "clip", "sat"), "Write a limit for each term"),
    **dict.fromkeys(("sign", "sgn"), "Use tanh(a / width), with a small width"),
}
_OTHER_SPELLINGS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}


@dataclass
class Scope:
    """The names that an expression may use, and for others that it may not, the reason."""

    values: dict[str, Value] = field(default_factory=dict)
    withheld: Mapping[str, str] = field(default_factory=dict)


class Term(NamedTuple):
    """One of the two or three expressions of an inequality."""

    value: Value
    text: str  # as written
    spelling: tuple[str, ...]  # its tokens, the same however it is spaced


def expression(entry: Entry, scope: Scope, expected: str = "an expression") -> Value:
    """The value of the entry's text: a finite float if it is constant."""
    parser = _Parser(entry, scope, expected)
    value = parser.term().value
    if parser.next.text in _COMPARISONS:
        raise parser.error(f"expected {expected}, but found an inequality.")
    parser.expect("")
    return value


def comparison(entry: Entry, scope: Scope) -> tuple[list[Term], str]:
    """The two or three terms of an inequality as written, and its sign, "<=" or ">="."""
    parser = _Parser(entry, scope, "an inequality such as 'a <= b'")
    terms, sign = [parser.term()], parser.next.text
    while parser.next.text in _COMPARISONS:
        if parser.next.text != sign or len(terms) == 3:
            raise parser.error("write an inequality as a <= b, or as low <= a <= high.")
        parser.take()
        terms.append(parser.term())
    parser.expect("")
    if len(terms) == 1:
        raise entry.error(
            f"{quote(terms[0].text)} is not an inequality. Compare it with a limit by <= or >=."
        )
    return terms, sign


class _Parser:
    """Precedence climbing, which builds each value as soon as its operands are read."""

    def __init__(self, entry: Entry, scope: Scope, expected: str):
        self._entry, self._scope = entry, scope
        dotted = [name for name in (*scope.values, *scope.withheld) if "." in name]
        self._tokens = tokenize(entry, expected, dotted)
        self._text = entry.text()
        self._position = 0

    @property
    def next(self) -> Token:
        return self._tokens[self._position]

    def take(self) -> Token:
        self._position += 1
        return self._tokens[self._position - 1]

    def error(self, problem: str, token: Token | None = None) -> ModelError:
        return self._entry.error(problem, (token or self.next).start)

    def term(self) -> Term:
        first = self._position
        value = self._operation(0, 0)
        tokens = self._tokens[first : self._position]
        return Term(value, self._since(tokens[0]), tuple(token.text for token in tokens))

    def expect(self, closer: str) -> None:
        """Take ")", or the end for "", or explain what stands in its place."""
        token, before = self.next, self._tokens[self._position - 1]
        if token.text == closer:
            self.take()
        elif token.text == ",":
            raise self._comma_error(self._position) or self.error(
                "a comma belongs only in atan2(y, x). Write several entries as a list."
            )
        elif token.text == ")":
            raise self.error("this ')' closes nothing. Remove it, or add its '('.")
        elif token.kind == "end" or token.text in _COMPARISONS:
            raise self.error("a '(' is not closed. Add its ')'.")
        elif token.text in ("and", "or"):
            raise self.error(f"'{token.text}' has no meaning here. Give one inequality per entry.")
        else:
            raise self.error(
                f"an operator is missing in {quote(self._text[before.start : token.end])}. "
                "Write a product with *, and a number with no unit or separator."
            )

    def _operation(self, binding: int, depth: int) -> Value:
        if depth > MAX_DEPTH:
            raise self.error(
                f"the expression nests deeper than the limit of {MAX_DEPTH}. "
                "Move parts of it to 'definitions'."
            )
        first = self.next
        if first.text in ("+", "-"):
            self.take()
            value = self._operation(_SIGN_BINDING, depth + 1)
            value = self._apply(first, "negate", value) if first.text == "-" else value
        else:
            value = self._operand(depth)
            if self.next.kind == "superscript":
                value = self._apply(first, "**", value, self._number(self.take()))
        while _BINDING.get(self.next.text, 0) > binding:
            name = self.take().text
            # Only ** groups from the right.
            right = self._operation(_SIGN_BINDING if name == "**" else _BINDING[name], depth + 1)
            value = self._apply(first, name, value, right)
        return value

    def _operand(self, depth: int) -> Value:
        token = self.take()
        if token.kind == "number":
            return self._number(token)
        if token.kind == "name":
            return self._call(token, depth) if self.next.text == "(" else self._name(token)
        if token.text == "(":
            value = self._operation(0, depth + 1)
            self.expect(")")
            return value
        place = "at the end" if token.kind == "end" else f"before {quote(self._since(token))}"
        raise self.error(f"a number or a name is missing {place}. Complete the expression.", token)

    def _number(self, token: Token) -> float:
        if not math.isfinite(value := float(token.text)):
            raise self.error(f"{quote(token.text)} is too large. Use a smaller number.", token)
        return value

    def _name(self, token: Token) -> Value:
        name, scope = token.text, self._scope
        if name in scope.values:
            return scope.values[name]
        if name in CONSTANTS:
            return CONSTANTS[name]
        if name in scope.withheld:
            raise self.error(f"{quote(name)} {scope.withheld[name]}", token)
        if name in FUNCTIONS:
            raise self.error(f"'{name}' is a function. Write {name}(a), or {name}(a)**2.", token)
        if name.lower() in ("inf", "infinity", "nan"):
            raise self.error(f"'{name}' is not finite. Leave out a side that has no limit.", token)
        if "." in name and name.partition(".")[0] in scope.withheld:
            owner = name.partition(".")[0]
            raise self.error(
                f"unknown name {quote(name)}. '{owner}' {scope.withheld[owner]}", token
            )
        if self._text.startswith(".", token.end):
            raise self.error(f"unknown name {quote(name)}. Write functions with no prefix.", token)
        advice = suggest(name, [*scope.values, "pi"])
        raise self.error(f"unknown name {quote(name)}. {advice}", token)

    def _call(self, token: Token, depth: int) -> Value:
        name = token.text
        if name not in FUNCTIONS:
            raise self.error(self._unknown_function(name), token)
        arguments: list[Value] = []
        commas: list[int] = []
        while not arguments or self.next.text == ",":
            commas.append(self._position)
            self.take()
            arguments.append(self._operation(0, depth + 1))
        self.expect(")")
        if len(arguments) != FUNCTIONS[name]:
            usage = "atan2(y, x)" if FUNCTIONS[name] == 2 else f"{name}(a)"
            raise next(filter(None, map(self._comma_error, commas[1:])), None) or self.error(
                f"{quote(self._since(token))} has the wrong number of arguments. Write {usage}.",
                token,
            )
        return self._apply(token, name, *arguments)

    def _unknown_function(self, name: str) -> str:
        if name in self._scope.values or name in self._scope.withheld or name in CONSTANTS:
            return f"{quote(name)} is not a function. For a product, write {name} * (...)."
        if advice := _NOT_SMOOTH.get(name.lower()):
            return f"'{name}' is not smooth, and the filter needs derivatives. {advice}."
        if name == "pow":
            return "unknown function 'pow'. Write a**b."
        advice = suggest(_OTHER_SPELLINGS.get(name, name), FUNCTIONS)
        return f"unknown function {quote(name)}. {advice}"

    def _comma_error(self, position: int) -> ModelError | None:
        before, comma, after = self._tokens[position - 1 : position + 2]
        if before.kind != "number" or after.kind != "number" or after.start != comma.end:
            return None
        if "." in before.text:
            return self.error("write a number as 1234.5, with no separator for thousands.", comma)
        return self.error(decimal_comma(f"{before.text},{after.text}"), comma)

    def _apply(self, first: Token, name: str, *arguments: Value) -> Value:
        try:
            return apply(name, *arguments)
        except Undefined as reason:
            # In 1 / 0,5 the comma is the mistake, not the zero.
            comma = self._comma_error(self._position) if self.next.text == "," else None
            problem = f"{quote(self._since(first))} {reason}. Check its numbers and parameters."
            raise comma or self.error(problem, first) from None

    def _since(self, first: Token) -> str:
        return " ".join(self._text[first.start : self._tokens[self._position - 1].end].split())
