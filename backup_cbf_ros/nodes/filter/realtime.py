"""Real-time priority, CPU pinning and memory locking, where Linux permits them. Needs no ROS."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from backup_cbf_ros.nodes.common.parameters import ParameterError, Parameters

MAX_PRIORITY = 99  # of SCHED_FIFO
MAX_CPUS = 8192  # the most that Linux can be built for
MCL_CURRENT_AND_FUTURE = 3
CAP_IPC_LOCK = 1 << 14


@dataclass(frozen=True)
class RealTime:
    """What the user asks of the operating system."""

    priority: int
    cpus: frozenset[int]
    lock_memory: bool

    @classmethod
    def read(cls, parameters: Parameters) -> RealTime:
        priority = parameters.integer("realtime_priority")
        if not 0 <= priority <= MAX_PRIORITY:
            problem = f"must be from 0 to {MAX_PRIORITY}, not {priority}"
            raise ParameterError("realtime_priority", problem)
        cpus = parameters.reals("cpu_affinity")
        for cpu in cpus:
            if not (cpu.is_integer() and 0 <= cpu < MAX_CPUS):
                raise ParameterError("cpu_affinity", f"must list CPU numbers, but has {cpu:g}")
        return cls(priority, frozenset(map(int, cpus)), parameters.flag("lock_memory"))

    def apply(self, undo: ExitStack) -> dict[str, str]:
        """Make each request, from the thread that starts the ticks, until `undo` closes.

        Returns, for each parameter that asks for something, why it was refused, or "".
        """
        requests: dict[str, tuple[object, Callable[[ExitStack], None], str]] = {
            # Locking comes first: it takes a while, and should not do so at a high priority.
            "lock_memory": (
                self.lock_memory,
                _lock_memory,
                "It needs `ulimit -l unlimited`, or CAP_IPC_LOCK",
            ),
            "cpu_affinity": (
                self.cpus,
                self._pin,
                "Each CPU must exist, and be open to this process",
            ),
            "realtime_priority": (
                self.priority,
                self._raise_priority,
                f"It needs `ulimit -r` of at least {self.priority}, or CAP_SYS_NICE",
            ),
        }
        refusals = {}
        for name, (is_wanted, request, advice) in requests.items():
            if is_wanted and sys.platform != "linux":
                refusals[name] = "It needs Linux"
            elif is_wanted:
                try:
                    with ExitStack() as attempt:  # a request that half succeeds is taken back
                        request(attempt)
                        undo.push(attempt.pop_all())
                    refusals[name] = ""
                except OSError as error:
                    refusals[name] = f"{error.strerror or error}. {advice}"
        return refusals

    def _pin(self, undo: ExitStack) -> None:
        """Not the threads of DDS, which must be able to receive a state while a tick runs."""
        undo.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
        os.sched_setaffinity(0, self.cpus)
        if missing := self.cpus - os.sched_getaffinity(0):
            raise OSError(f"No CPU {min(missing)}")

    def _raise_priority(self, undo: ExitStack) -> None:
        """Every thread: a punctual tick is of no use while DDS waits to deliver its state."""
        before = os.sched_getscheduler(0), os.sched_getparam(0)
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(self.priority))
        undo.callback(_schedule_threads, *before)
        _schedule_threads(os.SCHED_FIFO, os.sched_param(self.priority))


def _schedule_threads(policy: int, priority: os.sched_param) -> None:
    for thread in os.listdir("/proc/self/task"):
        with suppress(ProcessLookupError):  # it has just ended
            os.sched_setscheduler(int(thread), policy, priority)


def _lock_memory(undo: ExitStack) -> None:
    import resource  # absent from Windows

    status = Path("/proc/self/status").read_text(errors="replace")
    capabilities = int(status.partition("CapEff:")[2].split()[0], 16)
    limit, _ = resource.getrlimit(resource.RLIMIT_MEMLOCK)
    # Under a limit that is enough today, an allocation could fail later, in the middle of a tick.
    if limit != resource.RLIM_INFINITY and not capabilities & CAP_IPC_LOCK:
        raise OSError(f"Locked memory is limited to {limit // 1024} kB")
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.mlockall(MCL_CURRENT_AND_FUTURE):
        raise OSError(os.strerror(ctypes.get_errno()))
    undo.callback(libc.munlockall)
