"""The `safety_filter` executable. The node itself is in `filter_node`."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from backup_cbf_ros.nodes.common.process import run

if TYPE_CHECKING:
    from rclpy.node import Node


def _make_node() -> Node:
    # Imported late, so that `run` can explain a missing ROS.
    from backup_cbf_ros.nodes.filter.node import SafetyFilterNode

    return SafetyFilterNode()


def main(args: Sequence[str] | None = None) -> int:
    return run(_make_node, args)


if __name__ == "__main__":
    sys.exit(main())
