"""Filling in templates, and giving the C another name than `safety`."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

DEFAULT_NAME = "safety"
# C99 tells 31 characters of an external name apart, but every linker in use tells far more.
LONGEST = 40
# `NAME.h` would hide a standard header, or CMake keeps the name for a target of its own.
_HEADERS = "assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal"
_MORE_HEADERS = "stdarg stdbool stddef stdint stdio stdlib string tgmath time wchar wctype"
_SYSTEM_HEADERS = "alloca endian error features link malloc memory pthread sched strings unistd"
_TARGETS = "all casadi clean help install m package test uninstall"
TAKEN = frozenset(f"{_HEADERS} {_MORE_HEADERS} {_SYSTEM_HEADERS} {_TARGETS}".split())


def check_name(name: str) -> None:
    """Raises ValueError unless `name` can start the names of C, of CMake and of a ROS package."""
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", name) or len(name) > LONGEST:
        raise ValueError(
            f"the name {name!r} cannot start the names in C. Use up to {LONGEST} small letters, "
            "digits and single underscores, and start with a letter, as in 'left_arm'."
        )
    if name in TAKEN:
        raise ValueError(f"the name {name!r} is taken by C or its tools. Try '{name}_safety'.")


def check_clashes(name: str, text: str) -> None:
    """Raises ValueError if renaming would make two identifiers of the C `text` the same."""
    words = set(re.findall(r"\w+", text))
    for word in sorted(words):
        if (new := renamed(word, name)) != word and new in words:
            raise ValueError(
                f"the name {name!r} would give {new}, which the C has already. Try '{name}_safety'."
            )


def renamed(text: str, name: str) -> str:
    """`text` with `name` in place of `safety` at the start of each identifier and file name."""
    return re.sub(
        r"\b(?:safety(?=_|\.h\b)|SAFETY(?=_))",
        lambda found: name if found[0].islower() else name.upper(),
        text,
    )


def render(text: str, name: str, **values: Any) -> str:
    """Fill in a template. It is renamed first, so that what the user named stays as it is."""
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"c_string": c_string, "c_number": c_number, "c_array": c_array}
    return environment.from_string(renamed(text, name)).render(name=name, **values)


def read_files(root: Path, pattern: str = "**/*.*") -> dict[str, str]:
    """The text of each file that matches, by its path within `root`."""
    paths = sorted(root.glob(pattern))
    return {path.relative_to(root).as_posix(): path.read_text("utf-8") for path in paths}


def render_all(templates: Mapping[str, str], name: str, **values: Any) -> dict[str, str]:
    """Each of them filled in, under its renamed path."""
    return {renamed(path, name): render(text, name, **values) for path, text in templates.items()}


def c_string(text: str) -> str:
    """A literal in plain ASCII, with no trigraph and nothing that could open or end a comment."""
    plain = (chr(b) if 32 <= b < 127 and b not in b'"\\?*' else f"\\{b:03o}" for b in text.encode())
    return f'"{"".join(plain)}"'


def c_number(value: float) -> str:
    """A literal that reads back as the same number. What is not finite needs <math.h>."""
    if isinstance(value, int):
        return str(int(value))
    if math.isfinite(value):
        return repr(float(value))
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def c_array(values: Any, indent: int = 2) -> str:
    """The initialiser of nested lists of numbers or strings. An empty list gets a 0."""
    if isinstance(values, str):
        return c_string(values)
    if not isinstance(values, list | tuple):
        return c_number(values)
    items = [c_array(each, indent + 2) for each in values] or ["0"]
    if sum(map(len, items)) + 2 * len(items) + indent < 70:
        return f"{{{', '.join(items)}}}"
    lines = [" " * (indent - 1)]
    for item in items:
        if len(lines[-1]) + len(item) + 2 > 100 and lines[-1].strip():
            lines.append(" " * (indent - 1))
        lines[-1] += f" {item},"
    return "{\n" + "\n".join(lines) + "\n" + " " * (indent - 2) + "}"
