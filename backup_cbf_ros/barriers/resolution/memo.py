"""Keeping the outcome of a slow search in the cache, for later loads of the same model."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from functools import cache as once
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import scipy

from backup_cbf_ros.kernels import cache


def remembered(search: Callable[[], dict[str, Any]], *key: object) -> dict[str, Any]:
    """What `search` returns, which must be fit for JSON. `key` is all the data that it reads."""
    name = cache.entry_name(".json", _code(), *key)
    if (content := cache.read(name)) is None:
        content = json.dumps(search()).encode()  # floats come back exactly
        cache.write(name, content)
    outcome: dict[str, Any] = json.loads(content)
    return outcome


def spelled(symbols: list[ca.SX], expressions: list[ca.SX]) -> str:
    """Expressions as a part of a key. Printing them would round their constants."""
    return str(ca.Function("key", symbols, expressions).serialize())


@once
def _code() -> str:
    """A search that has changed in any way must run again, whatever the package's version says."""
    digest = hashlib.sha256(f"{ca.__version__} {np.__version__} {scipy.__version__}".encode())
    for folder in (Path(__file__).parents[1], Path(cache.__file__).parent):
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
