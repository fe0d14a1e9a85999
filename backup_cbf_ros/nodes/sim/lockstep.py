"""Simulated time that waits for the other nodes, so that a busy computer changes nothing."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

from rcl_interfaces.srv import GetParameters
from rclpy.client import Client
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future

# A tick that has gone unanswered this long (s) is published again, and a request goes out.
RETRY = 0.02
# A node that has served this many requests, one after another, has said all that it is going to
# say: its executor has made as many passes, and the filter's wait for a lost state is over.
ROUND_TRIPS = 8
# Requests are lost while discovery is incomplete. Only the newest are kept waiting.
MOST_PENDING = 200


class Lockstep:
    """Calls `step` once every topic in `topics` has been answered for the current tick.

    Commands carry no stamp. If time moved on while an answer was still under way, every later
    answer would be taken for the next tick's. So a timeout will not do to get past a node that is
    silent, as an inactive filter is. Instead, its parameter service shows that it has caught up.
    """

    def __init__(
        self,
        node: Node,
        topics: Sequence[str],
        repeat: Callable[[], None],
        step: Callable[[], None],
    ):
        self._node, self._topics, self._repeat, self._step = node, topics, repeat, step
        self._tick, self._tick_at_last_retry = 0, -1
        self._waiting = dict.fromkeys(topics, 0)  # round trips so far, by unanswered topic
        self._clients: dict[str, Client] = {}
        self._pending: deque[tuple[Client, Future]] = deque()
        node.create_timer(RETRY, self._retry, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def answered(self, topic: str) -> None:
        self._waiting.pop(topic, None)
        if not self._waiting:
            self._tick += 1
            self._waiting = dict.fromkeys(self._topics, 0)
            self._step()

    def _retry(self) -> None:
        if self._tick_at_last_retry == self._tick:
            self._repeat()
            for topic, trips in self._waiting.items():
                if client := self._client_of(topic):
                    future = client.call_async(GetParameters.Request())
                    future.add_done_callback(partial(self._returned, topic, self._tick, trips))
                    self._pending.append((client, future))
        self._tick_at_last_retry = self._tick
        while len(self._pending) > MOST_PENDING:
            client, future = self._pending.popleft()
            if not future.done():
                client.remove_pending_request(future)

    def _client_of(self, topic: str) -> Client | None:
        """A service of the node that publishes `topic`. While there is none, time stands still."""
        for info in self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic)):
            if not info.node_namespace.startswith("/"):
                continue  # its node has yet to be discovered
            service = f"{info.node_namespace.rstrip('/')}/{info.node_name}/get_parameters"
            if service not in self._clients:
                self._clients[service] = self._node.create_client(GetParameters, service)
            if self._clients[service].service_is_ready():
                return self._clients[service]
        return None

    def _returned(self, topic: str, tick: int, trips: int, _: Future) -> None:
        # Requests that piled up behind a stalled node count as one.
        if tick == self._tick and self._waiting.get(topic) == trips:
            self._waiting[topic] += 1
            if self._waiting[topic] == ROUND_TRIPS:
                self.answered(topic)
