"""Compiling CasADi functions to machine code, cached per user by content."""

from __future__ import annotations

import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import casadi as ca

LOG = logging.getLogger("backup_cbf_ros")

# No fused multiply-add and no fast-math, so that the answers are the interpreter's.
FLAGS = (
    "-O2",
    "-ftree-vectorize",
    "-fPIC",
    "-shared",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-semantic-interposition",  # lets CasADi's small helper functions be inlined
)
# The C library's fmax and fmin are calls, which would take most of the time. These are inlined.
PRELUDE = """#include <math.h>
#define fmax(x, y) ((x) >= (y) || (y) != (y) ? (x) : (y))
#define fmin(x, y) ((x) <= (y) || (y) != (y) ? (x) : (y))
"""
# A compiler that takes longer than this many seconds is given up for the interpreter.
PATIENCE = 120
DIGEST_SIZE = hashlib.sha256().digest_size


def cache_directory() -> Path:
    root = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(root, "backup_cbf_ros")


def compiled(function: ca.Function) -> ca.Function:
    """`function` as machine code, or unchanged where that cannot be had."""
    compiler = _find_compiler()
    if compiler is None:
        return function
    generator = ca.CodeGenerator(function.name())
    generator.add(function)
    source = PRELUDE + generator.dump()
    compiler += [*FLAGS, *_processor_flags()]
    key = hashlib.sha256(
        f"{FLAGS}{_processor_flags()}{platform.machine()}{platform.libc_ver()}{source}".encode()
    )
    name = f"{key.hexdigest()[:32]}.so"
    try:
        try:
            return _load(function.name(), source, compiler, cache_directory() / name)
        except OSError as error:
            LOG.warning("Cannot use the cache of compiled models (%s); compiling afresh.", error)
            with tempfile.TemporaryDirectory() as scratch:
                return _load(function.name(), source, compiler, Path(scratch, name))
    except (OSError, RuntimeError, subprocess.SubprocessError) as error:
        LOG.warning("Cannot compile the model, so the slower interpreter runs it: %s", error)
        return function


def _find_compiler() -> list[str] | None:
    if os.environ.get("BACKUP_CBF_NATIVE") == "0":
        return None
    chosen = shlex.split(os.environ.get("CC", ""))
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    return None


@cache
def _processor_flags() -> tuple[str, ...]:
    """AVX2 saves a tenth of the time. It is in the key, since computers may share a cache."""
    try:
        with open("/proc/cpuinfo", encoding="ascii", errors="replace") as lines:
            features = next((line for line in lines if line.startswith("flags")), "")
    except OSError:
        return ()
    return ("-mavx2",) if "avx2" in features.split() and platform.machine() == "x86_64" else ()


def _load(name: str, source: str, compiler: list[str], entry: Path) -> ca.Function:
    if not _is_intact(entry):
        _build(source, compiler, entry)
    return ca.external(name, str(entry))


def _is_intact(entry: Path) -> bool:
    """Loading a damaged library can crash the process, so each entry ends in its own digest."""
    if not entry.is_file():
        return False
    content = entry.read_bytes()
    return hashlib.sha256(content[:-DIGEST_SIZE]).digest() == content[-DIGEST_SIZE:]


def _build(source: str, compiler: list[str], entry: Path) -> None:
    """Build beside the entry and rename, so that another process never sees half a library."""
    entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
        LOG.info("Compiling a part of the model to native code; later starts use the cache.")
        code, library = Path(scratch, "kernel.c"), Path(scratch, "kernel.so")
        code.write_text(source, encoding="utf-8")
        command = [*compiler, str(code), "-o", str(library), "-lm"]
        run = subprocess.run(command, capture_output=True, timeout=PATIENCE, check=False)
        if run.returncode or not library.is_file():
            raise RuntimeError(
                f"{compiler[0]} failed: {run.stderr.decode(errors='replace')[-300:]}"
            )
        content = library.read_bytes()
        library.write_bytes(content + hashlib.sha256(content).digest())
        library.replace(entry)
