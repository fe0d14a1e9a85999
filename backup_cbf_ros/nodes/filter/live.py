"""The node's parameters `live.NAME` and topics `~/live/NAME`. A message sets the parameter."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_msgs.msg import Float64

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.model.errors import suggest
from backup_cbf_ros.model.reading.names import topic_token
from backup_cbf_ros.nodes.common.parameters import ParameterError

PREFIX = "live."
# Only the newest value counts. It may be sent just once, so the subscription is reliable.
DEPTH = 1


class LiveParameters:
    """Runs in the executor's thread, and hands the ticks only values that have been checked."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._safety: SafetyFilter | None = None
        self._deliver: Callable[[Mapping[str, float]], None] = lambda _: None
        self._values: dict[str, float] = {}
        self._were_set: set[str] = set()  # these outlast a cleanup: the door may still be open
        self._last_refusal = ""

    def attach(
        self,
        safety: SafetyFilter,
        deliver: Callable[[Mapping[str, float]], None],
        resources: ExitStack,
    ) -> None:
        """Until `resources` is closed. Raises ValueError for a value that the model refuses."""
        node, names = self._node, list(safety.parameters)
        topics = _topics(names)
        for given in getattr(node, "_parameter_overrides", {}):
            if given.startswith(PREFIX) and (name := given.removeprefix(PREFIX)) not in names:
                advice = suggest(name, names) if names else "The model has no 'live:'."
                raise ParameterError(given, f"names no live parameter of the model. {advice}")
        self._forget(keep=(kept := self._were_set.intersection(names)))
        for name, value in safety.parameters.items():
            if not node.has_parameter(PREFIX + name):
                text = f"A live parameter of the model. The topic ~/live/{topics[name]} sets it too"
                descriptor = ParameterDescriptor(description=text, dynamic_typing=True)
                node.declare_parameter(PREFIX + name, value, descriptor)
        self._were_set = kept  # declaring a parameter has counted as setting it
        self._values = {name: node.get_parameter(PREFIX + name).value for name in names}
        try:
            safety.set_parameters(self._values)
        except ValueError as error:
            raise ValueError(f"a parameter under '{PREFIX}' is refused: {error}") from None
        self._safety, self._deliver = safety, deliver
        resources.callback(self._detach)
        for name, topic in topics.items():
            callback = partial(self._on_message, name)
            subscription = node.create_subscription(Float64, f"~/live/{topic}", callback, DEPTH)
            resources.callback(node.destroy_subscription, subscription)

    def take(self, changes: Sequence[Parameter]) -> str:
        """Accept all of the live ones among `changes`, or else none. Returns why not, if not."""
        new = {
            it.name.removeprefix(PREFIX): it.value for it in changes if it.name.startswith(PREFIX)
        }
        if new and self._safety is not None:  # otherwise `attach` will check them
            try:
                self._safety.check_parameters(values := self._values | new)
            except ValueError as error:
                if (refusal := f"Refused, and nothing changed: {error}.") != self._last_refusal:
                    self._node.get_logger().warning(refusal)
                self._last_refusal = refusal
                return str(error)
            self._values, self._last_refusal = values, ""
            self._deliver(values)
        self._were_set.update(new)
        return ""

    def _on_message(self, name: str, message: Float64) -> None:
        if message.data != self._values.get(name):  # a steady stream must not flood the events
            self._node.set_parameters([Parameter(PREFIX + name, value=float(message.data))])

    def _detach(self) -> None:
        self._safety = None

    def _forget(self, keep: set[str]) -> None:
        """The others take the next model's value, or that of the launch."""
        for name in self._values.keys() - keep:
            if self._node.has_parameter(PREFIX + name):
                self._node.undeclare_parameter(PREFIX + name)


def _topics(names: Sequence[str]) -> dict[str, str]:
    topics: dict[str, str] = {}
    for name in names:
        if (topic := topic_token(name)) is None or topic in topics.values():
            raise ValueError(
                f"the live parameter '{name}' cannot have a ROS topic of its own. Rename it, in "
                "Latin or Greek letters."
            )
        topics[name] = topic
    return topics
