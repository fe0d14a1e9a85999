"""When a state was true, from its stamp and its arrival. Needs no ROS."""

from __future__ import annotations

import math

# No working link delays a state by this many seconds, so a larger offset means another clock.
SAME_CLOCK = 1.0


class Stamps:
    """Those of one publisher. `are_used` says whether the last was from our clock."""

    def __init__(self, state_timeout: float) -> None:
        self.are_used = False
        self._state_timeout = state_timeout
        self._last = math.nan

    def take(self, stamp: float, stamp_clock: float) -> float:
        """How old a state was that came when the clock of the stamps read `stamp_clock`."""
        lag = stamp_clock - stamp
        self.are_used = self._is_our_clock(stamp, lag)
        self._last = stamp
        return max(lag, 0.0) if self.are_used else 0.0

    def _is_our_clock(self, stamp: float, lag: float) -> bool:
        if stamp == 0:
            return lag == 0  # simulated time may start there
        if lag < -self._state_timeout:
            return False
        # Stamps that were good and then freeze or fall behind belong to old states. Taking them
        # for another clock's would make those states fresh again.
        carries_on = self.are_used and abs(stamp - self._last) <= SAME_CLOCK
        return lag <= SAME_CLOCK or carries_on


def arrival_time(received: float, sent: float, emptied: float, began: float, now: float) -> float:
    """When a message came. Its queue was last `emptied` earlier, and taking from it `began` again.

    Only Fast DDS reports when a message was `received`. Others give zero, or the time at which it
    is taken. The time at which it was `sent` is on another computer's clock, so it serves only if
    it fits. Failing both, the message counts as being as old as it can be.
    """
    if emptied <= received <= began:
        return received
    return sent if emptied <= sent <= now else emptied
