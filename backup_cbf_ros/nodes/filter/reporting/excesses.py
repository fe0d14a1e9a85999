"""Where the machine has left the bounds of its model file, for the log and diagnostics. No ROS."""

from __future__ import annotations

from collections.abc import Callable

from backup_cbf_ros import Result
from backup_cbf_ros.nodes.common.faults import QUIET_TIME
from backup_cbf_ros.tick.excess import Excess

# An excess is logged again once it has grown by this factor.
GROWTH = 2.0
# A message names this many at most. The values of the diagnostic have them all.
MOST_NAMED = 3


def fallback_reason(result: Result) -> str:
    """`result.reason` without what it says of the bounds, which is no fallback."""
    if not result.excesses:
        return result.reason
    return result.reason.removesuffix(str(result.excesses[0])).removesuffix("; ")


def describe(excesses: list[Excess]) -> str:
    advice = [f"{each.key} of {each.name} by at least {each.amount:.2g}" for each in excesses]
    more = f", and {len(advice) - MOST_NAMED} more" * (len(advice) > MOST_NAMED)
    return f"The machine is outside its bounds: raise {', '.join(advice[:MOST_NAMED])}{more}"


class ExcessMonitor:
    """Logs an excess as it appears. Its amount then builds up, so `take` may log it again."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._worst: dict[tuple[str, str], Excess] = {}
        self._logged: dict[tuple[str, str], float] = {}
        self._last_seen: dict[tuple[str, str], float] = {}

    def add(self, result: Result, now: float) -> None:
        for excess in result.excesses:
            place = excess.key, excess.name
            if place not in self._worst or excess.amount > self._worst[place].amount:
                self._worst[place] = excess
            if place not in self._last_seen or now - self._last_seen[place] > QUIET_TIME:
                self._log(excess)
            self._last_seen[place] = now

    def take(self) -> list[Excess]:
        """The largest of each since the last call, in the order in which they came up."""
        worst, self._worst = self._worst, {}
        for place, excess in worst.items():
            if excess.amount > GROWTH * self._logged[place]:
                self._log(excess)
        return list(worst.values())

    def _log(self, excess: Excess) -> None:
        self._logged[excess.key, excess.name] = excess.amount
        self._warn(f"{describe([excess])}.")
