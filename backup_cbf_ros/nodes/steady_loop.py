"""The filter's loop on hardware: one timer callback per tick, on the steady clock."""

from __future__ import annotations

import time
from contextlib import ExitStack
from typing import Any

from rclpy.node import Node

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.nodes.loop import Loop, take_all
from backup_cbf_ros.nodes.settings import Settings


class SteadyLoop(Loop):
    def __init__(
        self, node: Node, safety: SafetyFilter, settings: Settings, resources: ExitStack
    ) -> None:
        super().__init__(node, safety, settings, resources)
        self._states_in = self._subscribe_to_states()
        self._last_taken = self._now()
        self._timer = self._steady_timer(settings.period, self._on_timer)
        self._timer.cancel()

    def start(self) -> None:
        super().start()
        self._timer.reset()

    def stop(self) -> None:
        self._timer.cancel()
        super().stop()

    def _now(self) -> float:
        return time.monotonic()

    def _on_timer(self) -> None:
        if self._is_active:
            self.take_inputs()
            self._tick()

    def take_inputs(self) -> None:
        # Without simulated time, stamps and the middleware's arrival times are system time.
        system_time, now = time.time(), self._now()
        offset = system_time - now
        for message, info in take_all(self._states_in):
            if reading := self._inputs.read_state(message, now):
                arrival = self._arrival(info, offset)
                self._inputs.take_state(reading, arrival, arrival + offset)
        for message, info in take_all(self._desired_in):
            self._inputs.take_desired(message.data, self._arrival(info, offset))
        self._last_taken = now

    def _arrival(self, info: dict[str, Any], offset: float) -> float:
        """When a message came, on the steady clock.

        It came since the queue was last emptied. That bounds the answer when the system time has
        been stepped, or when the middleware reports no arrival time.
        """
        reported = info["received_timestamp"] * 1e-9 - offset
        return min(max(reported, self._last_taken), self._now())
