"""CasADi functions as machine code: from the cache, or compiled and put there."""

from __future__ import annotations

import logging
import os
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import casadi as ca

from backup_cbf_ros.kernels import cache
from backup_cbf_ros.kernels.activity import activity, warn_once
from backup_cbf_ros.kernels.cache import cache_directory
from backup_cbf_ros.kernels.compiler import build, find_compiler, identity
from backup_cbf_ros.kernels.ownership import require_private

LOG = logging.getLogger("backup_cbf_ros")

# The C library's fmax and fmin are calls, which would take most of the time. These are inlined.
PRELUDE = """#include <math.h>
#define fmax(x, y) ((x) >= (y) || (y) != (y) ? (x) : (y))
#define fmin(x, y) ((x) <= (y) || (y) != (y) ? (x) : (y))
"""
# The entry in place of a library that took too long, so that only one start waits for it.
GAVE_UP = b"the compiler took too long"
# What it may raise to ask for machine code.
FAILURES = (OSError, RuntimeError, MemoryError, subprocess.SubprocessError)

Loaded = TypeVar("Loaded")


def is_switched_off() -> bool:
    return os.environ.get("BACKUP_CBF_NATIVE") == "0"


def compiled(functions: list[ca.Function]) -> list[ca.Function]:
    """`functions` as machine code. Where that cannot be had, they are unchanged, with a warning."""
    if is_switched_off():
        return functions
    try:
        return _native(functions, find_compiler())
    except FAILURES as error:
        warn_once(
            f"Cannot compile the model, so the slower interpreter runs it: "
            f"{str(error) or 'out of memory'}. "
            "BACKUP_CBF_NATIVE=0 chooses the interpreter, without this warning."
        )
        return functions


def write_code(functions: list[ca.Function], **options: object) -> tuple[str, list[ca.Function]]:
    """C for `functions`, and each of them under the name that it has there."""
    generator, renamed = ca.CodeGenerator("kernels", options), []
    for i, function in enumerate(functions):
        symbols = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
        renamed.append(ca.Function(f"kernel_{i}", symbols, function.call(symbols, True, False)))
        generator.add(renamed[-1])
    return PRELUDE + generator.dump(), renamed


def _native(functions: list[ca.Function], compiler: list[str]) -> list[ca.Function]:
    with activity("writing C code"):
        source, renamed = write_code(functions)
    return loaded(source, compiler, lambda path: [ca.external(f.name(), path) for f in renamed])


def loaded(source: str, compiler: list[str], load: Callable[[str], Loaded]) -> Loaded:
    """What `load` makes of the path of the library for `source`. Raises one of `FAILURES`."""
    with activity("looking for the machine code in the cache"):
        name = cache.entry_name(".so", identity(compiler), source)
    entry, library, is_cached = cache.entry_path(name), cache.read(name), True
    if library is None:
        library = _compile(compiler, source)
        is_cached = cache.write(name, library)
    if library == GAVE_UP:
        retry = f"; delete {entry} to try again" if is_cached else ""
        raise RuntimeError(f"{compiler[0]} took too long{retry}")
    if not is_cached:
        return _load_copy(load, name, library)
    if _runs_code(entry):
        with suppress(OSError, RuntimeError):  # a security module can forbid it too
            return load(str(entry))
    copy = _load_copy(load, name, library)
    warn_once(
        f"Code cannot run from {entry.parent}, as on a noexec mount, so a temporary copy runs. "
        "Set XDG_CACHE_HOME to a folder on another mount to do without it."
    )
    return copy


def _compile(compiler: list[str], source: str) -> bytes:
    folder = _scratch_folders()[0]  # first, since a library that can run nowhere is of no use
    LOG.info("Compiling a part of the model to native code; later starts use the cache.")
    doing = f"compiling {len(source) / 1e6:.2g} MB of C; later starts use the cache"
    with activity(doing), tempfile.TemporaryDirectory(dir=folder) as scratch:
        try:
            return build(compiler, source, Path(scratch))
        except subprocess.TimeoutExpired:
            return GAVE_UP


def _load_copy(load: Callable[[str], Loaded], file_name: str, library: bytes) -> Loaded:
    """The copy is deleted at once: the process keeps what it has loaded."""
    folders = _scratch_folders()
    for folder in folders:
        with suppress(OSError, RuntimeError), tempfile.TemporaryDirectory(dir=folder) as scratch:
            (copy := Path(scratch, file_name)).write_bytes(library)
            return load(str(copy))
    raise RuntimeError(f"the library does not load from {', '.join(map(str, folders))}")


def _scratch_folders() -> list[Path]:
    """Where a private temporary folder can be made, and run code. Raises OSError if nowhere."""
    named = [os.environ.get("TMPDIR") or "/tmp", os.environ.get("XDG_RUNTIME_DIR")]
    tried = [Path(os.path.realpath(name)) for name in (*named, cache_directory()) if name]
    usable = []
    for folder in tried:
        with suppress(OSError):
            if folder == tried[-1]:
                cache.make_folder()
            require_private(folder, may_be_sticky=True)
            if os.access(folder, os.W_OK) and _runs_code(folder):
                usable.append(folder)
    if not usable:
        raise OSError(
            f"each of {', '.join(map(str, tried))} is mounted noexec, cannot be written, or is "
            "open to other users; set TMPDIR to a folder that is none of these"
        )
    return usable


def _runs_code(path: Path) -> bool:
    return not os.statvfs(path).f_flag & getattr(os, "ST_NOEXEC", 0)  # only Linux tells
