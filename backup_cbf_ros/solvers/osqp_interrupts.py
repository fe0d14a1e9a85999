"""Keeping Ctrl-C alive while OSQP solves.

For each solve OSQP puts in its own SIGINT handler, and keeps the old one in a single global. If
two solves overlap, the second saves OSQP's handler as the old one, and it then stays for ever.
"""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable
from typing import Any

import osqp

INTERRUPTED = int(osqp.SolverStatus.OSQP_SIGINT)

# Re-entrant, since a signal's handler may step a filter while this thread holds it.
_turn = threading.RLock()


def _renew_turn() -> None:
    """The thread that held it does not exist in a forked child."""
    global _turn
    _turn = threading.RLock()


os.register_at_fork(after_in_child=_renew_turn)


def solve_in_turn(solve: Callable[[], object], info: Any) -> int:
    """Solve while no other thread does, hand back a Ctrl-C that OSQP took, and give the status.

    `info` has the status once `solve` has run. That misses a signal in the last iteration, which
    takes a second Ctrl-C: asking OSQP's library itself would slow a step by 2%.
    """
    with _turn:
        solve()
        status: int = info.status_val
        if status == INTERRUPTED:
            # To the process: sent to this thread, it would not wake a main thread that waits.
            os.kill(os.getpid(), signal.SIGINT)
    return status
