"""Splitting an expression into numbers, names and operators, as typed or as pasted."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from backup_cbf_ros.model.errors import quote
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.names import continues_name, normalize, starts_name

# Each stands for one character, so that offsets into the text stay true.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∙∗•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("≦⩽", "≤")
    | dict.fromkeys("≧⩾", "≥")
    | {chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("~") + 1)}  # full width
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
# The safe set is closed, so a strict inequality means the same as the other kind.
_SYNONYMS = {"^": "**", "<": "<=", "≤": "<=", ">": ">=", "≥": ">="}
_TOKEN = re.compile(
    r"(?P<space>\s+)"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<superscript>[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)"
    r"|(?P<operator>\*\*|<=|>=|[-+*/^(),<>≤≥])"
)
_ADVICE = {
    "=": "Compare with <= or >=; a limit cannot be an equation.",
    "|": "An absolute value is not smooth: write |a| <= b as -b <= a <= b.",
    "°": "Angles are in radians: write 30 * pi / 180.",
    "%": "Write a percentage as a fraction, such as 0.05.",
    "#": "Put a space before a comment.",
    ";": "Separate the entries of a list with commas, and write decimals with a point.",
    "√": "Write sqrt(...).",
    "∞": "Leave out a side that has no limit.",
    "±": "Write both sides: -b <= a <= b.",
    ".": "Write a number as 1234.5, and a function with no prefix: sin(a).",
} | dict.fromkeys("[]{}", "Group with round brackets.")
_GENERAL_ADVICE = "Use numbers, names, + - * / ** and round brackets."


class Token(NamedTuple):
    """`text` is in its standard spelling; `start` and `end` are offsets into the entry's text."""

    kind: Literal["number", "superscript", "name", "operator", "end"]
    text: str
    start: int
    end: int


def tokenize(entry: Entry, expected: str, dotted: Sequence[str] = ()) -> list[Token]:
    """The tokens of the entry's text, the last of kind "end".

    `dotted` are names such as elbow.velocity. They come from a URDF, so they may hold anything.
    """
    text = entry.text(expected).translate(_LOOKALIKES)
    tokens = []
    start = 0
    while start < len(text):
        if known := _longest(dotted, entry.text(), start):
            end = start + len(known)
            tokens.append(Token("name", known, start, end))
        elif match := _TOKEN.match(text, start):
            end = match.end()
            if match.lastgroup == "number":
                tokens.append(Token("number", match[0], start, end))
            elif match.lastgroup == "superscript":
                tokens.append(Token("superscript", match[0].translate(_SUPERSCRIPTS), start, end))
            elif match.lastgroup == "operator":
                tokens.append(Token("operator", _SYNONYMS.get(match[0], match[0]), start, end))
        elif starts_name(text[start]):
            end = _name_end(text, start)
            while dotted and text.startswith(".", end) and starts_name(text[end + 1 : end + 2]):
                end = _name_end(text, end + 1)
            tokens.append(Token("name", normalize(text[start:end]), start, end))
        else:
            advice = _ADVICE.get(text[start], _GENERAL_ADVICE)
            raise entry.error(f"{quote(text[start])} has no meaning here. {advice}", start)
        start = end
    return [*tokens, Token("end", "", len(text), len(text))]


def _name_end(text: str, start: int) -> int:
    end = start + 1
    while end < len(text) and continues_name(text[end]):
        end += 1
    return end


def _longest(names: Sequence[str], text: str, start: int) -> str:
    """The longest of `names` that stands whole at `start`, or else nothing."""
    found = [name for name in names if text.startswith(name, start)]
    whole = [name for name in found if _name_end(text, start + len(name) - 1) == start + len(name)]
    return max(whole, key=len, default="")
