"""Values as the reader sees them, which is untyped, and their spelling in YAML."""

from __future__ import annotations

import json
import math
import re
import textwrap
from collections.abc import Mapping
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np

from backup_cbf_ros.model.reading.entry import Entry

Plain: TypeAlias = "str | list[Plain] | dict[str, Plain]"

WIDTH = 100
INDENT = "  "

# Text that YAML reads as itself with no quotes. Within [...] and {...} it also needs `_IN_FLOW`.
_BARE = re.compile(r"(?:[\w(.+/~]|-\S)(?:[^\s:#]| (?=[^\s#])|:(?=\S))*")
_IN_FLOW = re.compile(r"[^,\[\]{}:?]+")
# A line may end after an operator. One that began with a minus would look like a list's entry.
_BREAK = re.compile(r"(?<= [-+]) (?!-)")


def plain(entry: Entry) -> Plain:
    """The entry's value, without its place."""
    if isinstance(entry.value, dict):
        return {key: plain(item) for key, item in entry.value.items()}
    if isinstance(entry.value, list):
        return [plain(item) for item in entry.value]
    return entry.value


def untyped(value: object) -> Plain:
    """A Python value with each number as text. Raises ValueError for what no file can hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): untyped(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [untyped(item) for item in value]
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | Integral):
        return str(value)
    if isinstance(value, Real) and math.isfinite(value):
        return repr(float(value) + 0.0)  # the sum turns -0.0 into 0.0
    raise ValueError(f"a model file cannot hold {value!r}")


def inline(value: Plain) -> str:
    """The value on one line, fit to stand within [...] or {...}."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{inline(k)}: {inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    return value if _BARE.fullmatch(value) and _IN_FLOW.fullmatch(value) else _quoted(value)


def entry_lines(key: str, value: Plain, margin: str) -> list[str]:
    """The lines of `key: value` in a block mapping that is indented by `margin`."""
    head, inner = f"{margin}{inline(key)}:", margin + INDENT
    if isinstance(value, str):
        return _folded(head, value, inner)
    if not value or (_is_short(value) and len(f"{head} {inline(value)}") <= WIDTH):
        return [f"{head} {inline(value)}"]
    if isinstance(value, dict):
        return [head, *mapping_lines(value, inner)]
    return [head, *(line for item in value for line in _item_lines(item, inner))]


def mapping_lines(value: Mapping[str, Plain], margin: str) -> list[str]:
    """The lines of a block mapping."""
    return [line for key, item in value.items() for line in entry_lines(key, item, margin)]


def comment_lines(note: str, margin: str) -> list[str]:
    """`note` as a comment. Its own line breaks are kept."""
    width = max(WIDTH - len(margin) - len("# "), WIDTH // 2)
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    lines = [line for part in note.splitlines() for line in wrapper.wrap(part) or [""]]
    return [f"{margin}# {line}".rstrip() for line in lines]


def _item_lines(item: Plain, margin: str) -> list[str]:
    if isinstance(item, str):
        return _folded(f"{margin}-", item, margin + INDENT)
    if isinstance(item, list) or not item:
        return [f"{margin}- {inline(item)}"]
    first, *rest = mapping_lines(item, margin + INDENT)
    return [f"{margin}- {first.lstrip()}", *rest]


def _is_short(value: Plain, nested: bool = False) -> bool:
    """Numbers and single words read well on one line; expressions and nested mappings do not."""
    if isinstance(value, str):
        return " " not in value
    if isinstance(value, dict):
        return not nested and all(_is_short(item, nested=True) for item in value.values())
    return all(_is_short(item, nested=True) for item in value)


def _folded(head: str, text: str, margin: str) -> list[str]:
    if not _BARE.fullmatch(text):
        return [f"{head} {_quoted(text)}"]
    first, *terms = _BREAK.split(text)
    lines = [f"{head} {first}"]
    for term in terms:
        if len(lines[-1]) + len(term) < WIDTH:
            lines[-1] += f" {term}"
        else:
            lines.append(margin + term)
    return lines


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # a JSON string is a YAML one
