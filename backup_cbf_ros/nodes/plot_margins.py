"""Opens rqt_plot on a filter's margins: `python -m backup_cbf_ros.nodes.plot_margins [NODE]`.

Further arguments choose among the margins, since watts would flatten a clearance on the one axis.

rqt_plot silently drops a topic that it has not discovered yet. It shares this process's ROS
context, so once the topics are known here they are known to it.
"""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING, Any

from backup_cbf_ros.nodes.common.process import BAD_INPUT

if TYPE_CHECKING:
    from rclpy.node import Node

PLUGIN = "rqt_plot.plot.Plot"
# A node's topics are discovered one by one. The list is taken once it has stood for this long (s).
SETTLE = 1.0
POLL = 0.1
# rqt_plot's own window is one second wide, too short to see a limit being approached.
WINDOW_SECONDS = 10.0
# At its own first size, the legend hides the curves.
LEAST_PIXELS = (900, 600)


def wait_for_margins(node: Node, filter_node: str) -> list[str]:
    """The margin topics of the node named `filter_node`, once it has been configured."""
    prefix = node.resolve_topic_name(f"{filter_node}/margins") + "/"
    node.get_logger().info(f"waiting for topics under {prefix}")
    topics: list[str] = []
    since = time.monotonic()
    while not topics or time.monotonic() - since < SETTLE:
        time.sleep(POLL)
        names = (name for name, _ in node.get_topic_names_and_types())
        found = sorted(name for name in names if name.startswith(prefix))
        if found != topics:
            topics, since = found, time.monotonic()
    return topics


def show(topics: list[str]) -> int:
    """Run rqt_plot until its window closes, and return its exit status."""
    from rqt_gui.main import Main
    from rqt_plot.plot import Plot

    class WideMain(Main):
        def create_application(self, argv: list[str]) -> Any:
            from python_qt_binding.QtCore import QTimer

            application = super().create_application(argv)
            # rqt_plot has no option for the width, and its widget appears only later.
            self._timer = QTimer()
            self._timer.timeout.connect(lambda: _widen(application) and self._timer.stop())
            self._timer.start(int(1000 * POLL))
            return application

    # As it closes, the plugin destroys its subscriptions under rqt's spinning thread, which at
    # times aborts the process. Left alone, they go with their node once that thread has ended.
    Plot.shutdown_plugin = lambda plugin: None
    # Settings of its own, so that the user's rqt_plot keeps its topics and axes.
    window = WideMain(filename=PLUGIN, settings_filename="backup_cbf_ros")
    argv = [sys.argv[0], *(f"{topic}/data" for topic in topics)]
    return window.main(argv, standalone=PLUGIN, plugin_argument_provider=Plot.add_arguments) or 0


def _widen(application: Any) -> bool:
    from rqt_plot.data_plot import DataPlot

    plots = [widget for widget in application.allWidgets() if isinstance(widget, DataPlot)]
    for plot in plots:
        plot.set_xlim([0.0, WINDOW_SECONDS])
        window = plot.window()
        window.resize(max(window.width(), LEAST_PIXELS[0]), max(window.height(), LEAST_PIXELS[1]))
    return bool(plots)


def main() -> int:
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions
        from rclpy.utilities import remove_ros_args

        # On Ctrl-C, rclpy's handler would close the context under rqt's spinning thread.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        arguments = remove_ros_args(sys.argv)[1:]
        # It must outlive the wait: a context forgets its discoveries when its last node goes.
        node = rclpy.create_node("plot_margins")
        topics = wait_for_margins(node, arguments[0] if arguments else "safety_filter")
        by_name = {topic.rpartition("/")[2]: topic for topic in topics}
        if unknown := [name for name in arguments[1:] if name not in by_name]:
            print(
                f"error: no margin {unknown[0]!r}: choose from {', '.join(by_name)}",
                file=sys.stderr,
            )
            return BAD_INPUT
        return show([by_name[name] for name in arguments[1:]] or topics)
    except ModuleNotFoundError as error:
        print(f"error: plotting needs ROS 2 with rqt_plot installed: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return 0


if __name__ == "__main__":
    sys.exit(main())
