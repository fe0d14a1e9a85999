"""Reading a file that has `live:`, once for the values that it starts from and once for all."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.errors import ModelError
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.symbolic import Changing, SymbolicModel

LOG = logging.getLogger("backup_cbf_ros")

# From overrides, and `live:` if its parameters are to be states, to the file's model.
Reader = Callable[[Mapping[str, float] | None, Entry | None], SymbolicModel]


def with_live(
    document: Entry, overrides: Mapping[str, float] | None, read: Reader
) -> SymbolicModel:
    """The model at the values that it starts from, with `changing` if any of them is live."""
    model, fields = read(overrides, None), document.mapping()
    if (section := fields.get("live")) is None:
        return model
    if not (live := Constants(document.source, fields.get("parameters"), overrides, section).live):
        return model

    def at(values: Array) -> SymbolicModel:
        changed = dict(zip(live.names, values.tolist(), strict=True))
        try:
            with quietly():
                return read({**(overrides or {}), **changed}, None)
        except ModelError as error:
            problem = f"with {live.describe(values)}, which 'live' allows, {error.problem}"
            raise ModelError(problem, error.source, error.line, error.key) from None

    if model.inverse is None:  # a robot is slow to read, so its readers try the ranges themselves
        for values in live.trials():
            at(values)
    with quietly():
        general = read(overrides, section)
    return replace(model, changing=Changing(general, at))


@contextmanager
def quietly() -> Iterator[None]:
    """The first reading has given the warnings."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    LOG.addFilter(drop)
    try:
        yield
    finally:
        LOG.removeFilter(drop)
