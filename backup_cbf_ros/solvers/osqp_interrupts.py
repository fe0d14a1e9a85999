"""Keeping Ctrl-C alive while OSQP solves.

For each solve OSQP puts in its own SIGINT handler, and keeps the old one in a single global. If
two solves overlap, the second saves OSQP's handler as the old one, and it then stays for ever.
"""

from __future__ import annotations

import ctypes
import os
import signal
import threading
from collections.abc import Callable
from typing import Any

import osqp

INTERRUPTED = int(osqp.SolverStatus.OSQP_SIGINT)

# Re-entrant, since a signal's handler may step a filter while this thread holds it.
_turn = threading.RLock()
# OSQP's flag stays up until the next solve, and each Ctrl-C must be handed back only once.
_handed_back: int = False


def _renew_turn() -> None:
    """The thread that held it does not exist in a forked child."""
    global _turn
    _turn = threading.RLock()


os.register_at_fork(after_in_child=_renew_turn)


def interrupt_flag(problem: osqp.OSQP) -> Callable[[], int]:
    """Did OSQP's handler run in the last solve? The status misses a signal in its last iteration.

    Where OSQP's library does not offer the flag, the status has to do.
    """
    try:
        flag: Callable[[], int] = ctypes.PyDLL(problem.ext.__file__).osqp_is_interrupted
    except (AttributeError, OSError):
        return lambda: 0
    return flag


def solve_in_turn(calls: Any, info: Any, was_interrupted: Callable[[], int]) -> int:
    """Solve while no other thread does, hand back a Ctrl-C that OSQP took, and give the status.

    `calls` has OSQP's `solve`, and `info` then has its status.
    """
    global _handed_back
    with _turn:
        # OSQP's handler runs in whichever thread takes the signal, perhaps after the solve ended.
        came_late = was_interrupted() and not _handed_back
        calls.solve()
        status: int = info.status_val
        _handed_back = was_interrupted() or status == INTERRUPTED
        if _handed_back or came_late:
            # To the process: sent to this thread, it would not wake a main thread that waits.
            os.kill(os.getpid(), signal.SIGINT)
    return status
