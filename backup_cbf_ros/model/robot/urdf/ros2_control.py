"""What <ros2_control> says of each joint, read as hardware_interface's component parser does."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from backup_cbf_ros.model.errors import quote
from backup_cbf_ros.model.robot.limits import UNLIMITED, Interval, overlap
from backup_cbf_ros.model.robot.urdf.xml_file import XmlFile, name_of, parse_numbers

# Exporters write a number this large, or larger, where they mean "no limit".
NO_LIMIT = 1e9
QUANTITIES = ("position", "velocity", "effort", "acceleration", "jerk")


@dataclass
class Drive:
    """A joint under <ros2_control>. One side of a position limit may be infinite."""

    commanded: bool = False  # it has a command interface
    limits: dict[str, Interval] = field(default_factory=dict)  # by quantity


def bounded(low: float, high: float) -> Interval:
    """The interval, with infinity where the file means it."""
    return -math.inf if low <= -NO_LIMIT else low, math.inf if high >= NO_LIMIT else high


def read_drives(file: XmlFile) -> dict[str, Drive]:
    """By joint. Where several blocks give a limit, the tightest counts."""
    drives: dict[str, Drive] = {}
    for joint in file.root.findall("ros2_control/joint"):
        drive = drives.setdefault(name_of(joint), Drive())
        for interface in joint.findall("command_interface"):
            drive.commanded, quantity = True, name_of(interface)
            if quantity not in QUANTITIES or _disabled(joint) or _disabled(interface):
                continue
            low, high = _bounds(file, interface, name_of(joint))
            if quantity != "position":
                low = -(high := min(abs(low), high))
            if (low, high) == UNLIMITED:
                continue
            if both := overlap(drive.limits.get(quantity, UNLIMITED), (low, high)):
                drive.limits[quantity] = both
            else:
                problem = f"these {quantity} limits leave {quote(name_of(joint))} no room"
                file.warn(interface, f"{problem}, and are ignored. Correct min and max.")
    return drives


def _disabled(element: Element) -> bool:
    limits = element.find("limits")
    return limits is not None and name_of(limits, "enable").lower() == "false"


def _bounds(file: XmlFile, interface: Element, joint: str) -> Interval:
    bounds = {"min": -math.inf, "max": math.inf}
    for param in interface.findall("param"):
        key, text = name_of(param), (param.text or "").strip()
        if key not in bounds or re.fullmatch("([-+]?inf(inity)?)?", text, re.IGNORECASE):
            continue
        if numbers := parse_numbers(text, 1):
            bounds[key] = numbers[0]
        else:
            limit = f"the {key} {name_of(interface)} of {quote(joint)}"
            file.warn(param, f"{limit} is ignored. Write a plain number, not {quote(text)}.")
    return bounded(bounds["min"], bounds["max"])
