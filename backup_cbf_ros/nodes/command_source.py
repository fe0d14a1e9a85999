"""The `command_source` executable: a desired command that is zero, or hostile."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from backup_cbf_ros.nodes.common.process import run

if TYPE_CHECKING:
    from rclpy.node import Node


def make_node() -> Node:
    from backup_cbf_ros.nodes.sim.source_node import CommandSourceNode

    return CommandSourceNode()


def main(args: Sequence[str] | None = None) -> None:
    sys.exit(run(make_node, args))


if __name__ == "__main__":
    main()
