"""Wording advice so that it can be pasted into the model file."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Iterable, Mapping
from typing import Any

from backup_cbf_ros.model.base import Doubt
from backup_cbf_ros.model.errors import ModelError, quote
from backup_cbf_ros.model.reading.entry import Entry

LOG = logging.getLogger("backup_cbf_ros")


def warn(entry: Entry, problem: str) -> None:
    LOG.warning("%s", ModelError(problem, entry.source, entry.line, entry.key))


def warn_of(doubt: Doubt, source: str) -> None:
    """The record carries the `doubt`, so that a caller which shows it anyway can drop it."""
    LOG.warning("%s: %s %s", source, doubt.problem, doubt.advice, extra={"doubt": doubt})


def listed(names: Iterable[str]) -> str:
    """Every name, as in: 'a', 'b' and 'c'."""
    quoted = [quote(name) for name in names]
    return " and ".join(filter(None, (", ".join(quoted[:-1]), *quoted[-1:])))


def exact(number: float) -> str:
    """Short, but never rounded: a rounded limit can lie beyond the real one."""
    return repr(float(number) + 0.0).removesuffix(".0")


def setting(fields: Mapping[str, Entry], key: str, value: Any) -> str:
    """The quoted line that gives `key` this value. A key cannot stand twice in a file, so a mapping
    includes what the file has there already."""
    return f"'{key}: {_flow(_merged(fields.get(key), value))}'"


def _merged(old: Entry | None, new: Any) -> Any:
    if old is None or not isinstance(new, Mapping):
        return new
    kept = old.mapping()
    return kept | {key: _merged(kept.get(key), value) for key, value in new.items()}


def _flow(value: Any) -> str:
    if isinstance(value, Entry):
        return _flow(value.value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str):
        plain = re.fullmatch(r"-?[\w.(][\w./*+^() -]*", value)
        return value if plain else json.dumps(value, ensure_ascii=False)
    return exact(value)
