"""One choice of shapes and pairs for all readings of a file that has `live:`.

A file is read once for each set of live values. Its limits must be the same each time, and a pair
may be left out only if that is right over the whole ranges.
"""

from __future__ import annotations

from collections.abc import Mapping

from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.live import Reader, quietly
from backup_cbf_ros.model.robot.reading import read_robot
from backup_cbf_ros.model.symbolic import SymbolicModel


def robot_reader(document: Entry, first: Mapping[str, float] | None) -> Reader:
    """`first` are the overrides that the model is loaded with."""
    top = document.mapping()
    robot = top["robot"].value
    if "live" not in top or not isinstance(robot, dict) or "workspace" not in robot:
        return lambda overrides, live: read_robot(document, overrides, live)
    general = read_robot(document, first, top["live"])

    def read(overrides: Mapping[str, float] | None, live: Entry | None) -> SymbolicModel:
        with quietly():
            return general if live else read_robot(document, overrides, like=general)

    return read
