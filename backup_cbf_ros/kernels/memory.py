"""How much memory this process can still take."""

from __future__ import annotations

import math
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

NUMBER = 8  # bytes
# Less than this many bytes are taken without asking, which would cost more than a small kernel.
SMALL = 1 << 24
CONTROL_GROUPS, OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available() -> float:
    """Bytes, under the tightest of the computer's, the container's and the process's limits.

    What other processes use is not counted, so that the answer is the same from run to run.
    """
    own, computer = _sizes("/proc/self/status"), _sizes("/proc/meminfo")
    whole = min([computer.get("MemTotal", math.inf), *_container_limits()])
    room = [whole + computer.get("SwapTotal", 0) - own.get("RssAnon", 0)]
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room.append(limit - own.get(used, 0))
    return max(min(room), 0)


def require(size: int) -> None:
    """Raises MemoryError if `size` bytes cannot be had: CasADi may abort when it finds that out."""
    if size > SMALL and size > available():
        raise MemoryError(f"{size / 1e9:.3g} GB cannot be had")


def _sizes(path: str) -> dict[str, int]:
    """The lines such as "MemTotal: 512 kB", in bytes. Only Linux has these files."""
    try:
        lines = [line.split() for line in Path(path).read_text(errors="replace").splitlines()]
    except OSError:
        return {}
    return {line[0].rstrip(":"): 1024 * int(line[1]) for line in lines if line[2:] == ["kB"]}


def _container_limits() -> Iterator[int]:
    """Those of this process's control group and the groups above it, in both of their layouts."""
    with suppress(OSError):
        for line in OWN_GROUPS.read_text(errors="replace").splitlines():
            _, controller, group = line.split(":", 2)
            if controller in ("", "memory"):
                name = "memory.limit_in_bytes" if controller else "memory.max"
                own = Path(group.lstrip("/"))
                for folder in (own, *own.parents):
                    with suppress(OSError, ValueError):  # no such file, or the word "max"
                        yield int((CONTROL_GROUPS / controller / folder / name).read_text())
