"""Finding the C compiler, telling it from others, and running it."""

from __future__ import annotations

import hashlib
import os
import platform
import shlex
import shutil
import signal
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path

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
# A compiler that takes longer than this many seconds is given up for the interpreter.
PATIENCE = 120
# This many bytes of the program are hashed: all of a wrapper script, and little time for Clang.
HASHED = 1 << 20
# A failure quotes this many characters from the end of what the compiler said.
QUOTED = 300


def find_compiler() -> list[str]:
    """The command, without our flags. Raises FileNotFoundError if there is none."""
    chosen = shlex.split(os.environ.get("CC", ""))
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    raise FileNotFoundError(
        f"CC names {chosen[0]!r}, which was not found" if chosen else "no C compiler was found"
    )


def identity(compiler: list[str]) -> str:
    """What the machine code depends on, besides the source. Computers may share a cache."""
    with open(shutil.which(compiler[0]) or compiler[0], "rb") as program:
        digest = hashlib.sha256(program.read(HASHED)).hexdigest()
    # A wrapper such as ccache stays the same when the compiler behind it changes.
    version = _run([*compiler, "--version"])[1]
    flags = (*FLAGS, *_processor_flags())
    return repr((compiler, digest, version, flags, platform.machine(), platform.libc_ver()))


def build(compiler: list[str], source: str, scratch: Path) -> bytes:
    """The shared library. Raises RuntimeError if the compiler fails, or TimeoutExpired."""
    code, library = scratch / "kernel.c", scratch / "kernel.so"
    code.write_text(source, encoding="utf-8")
    flags = (*FLAGS, *_processor_flags())
    status, said = _run([*compiler, *flags, str(code), "-o", str(library), "-lm"])
    if status or not library.is_file():
        raise RuntimeError(f"{compiler[0]} failed: {said[-QUOTED:].strip()}")
    return library.read_bytes()


def _run(command: list[str]) -> tuple[int, str]:
    """The exit status and the output, which is in English whoever runs it."""
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env={**os.environ, "LC_ALL": "C"},
    ) as process:
        try:
            said = process.communicate(timeout=PATIENCE)[0]
        except BaseException:
            _end(process.pid)
            raise
    return process.returncode, said.decode(errors="replace")


def _end(pid: int) -> None:
    """With its workers, which `cc` only starts.

    They stay in our process group, so that whatever ends the group ends them too.
    """
    workers = []
    with suppress(OSError):  # only Linux lists them
        workers = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGKILL)
    for worker in workers:
        _end(int(worker))


@cache
def _processor_flags() -> tuple[str, ...]:
    """AVX2 saves a tenth of the time."""
    try:
        with open("/proc/cpuinfo", encoding="ascii", errors="replace") as lines:
            features = next((line for line in lines if line.startswith("flags")), "")
    except OSError:
        return ()
    return ("-mavx2",) if "avx2" in features.split() and platform.machine() == "x86_64" else ()
