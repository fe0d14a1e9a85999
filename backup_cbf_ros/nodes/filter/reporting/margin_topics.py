"""The least margins per topic, and whose turn it is to be published. Needs no ROS."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros import Result
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.base import Model

SAFE_SET = "safe_set"


class LeastMargins:
    """The least value of each limit, and of the safe set's barrier, since its topic was taken."""

    def __init__(self, model: Model) -> None:
        topics = [limit.topic for limit in model.limits] + [SAFE_SET]
        self.topics = tuple(dict.fromkeys(topics))
        self._names = [limit.name for limit in model.limits] + [SAFE_SET]
        self._members = {topic: np.flatnonzero(np.array(topics) == topic) for topic in self.topics}
        self._least = np.full(len(topics), np.inf)
        self._limits = self._least[:-1]

    def add(self, result: Result) -> None:
        self.add_limits(result.margin_values)
        if not result.safe_set >= self._least[-1]:
            self._least[-1] = result.safe_set

    def add_limits(self, margins: Array) -> None:
        np.minimum(self._limits, margins, out=self._limits)

    def take(self, topic: str) -> tuple[float, str] | None:
        """The topic's least value and the limit that had it, or None if nothing was added."""
        members = self._members[topic]
        nearest = members[self._least[members].argmin()]
        value = float(self._least[nearest])
        self._least[members] = np.inf
        return None if value == np.inf else (value, self._names[nearest])


class Rota:
    """Spreads the topics over the ticks, since a publish costs more than a solve."""

    def __init__(self, topics: tuple[str, ...], messages_per_tick: float) -> None:
        self._topics = topics
        self._turns_per_tick = len(topics) * min(messages_per_tick, 1.0)
        self._ticks = 0
        self._turns = 0

    def next_tick(self) -> list[str]:
        """The topics to publish at this tick."""
        self._ticks += 1
        first, self._turns = self._turns, int(self._ticks * self._turns_per_tick)
        return [self._topics[turn % len(self._topics)] for turn in range(first, self._turns)]
