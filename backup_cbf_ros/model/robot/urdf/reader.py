"""Reading a URDF's joints and their limits.

Pinocchio passes on only some limits, and cannot tell a missing one from a broken file, so they
are read here. The geometry and the inertias are left to urdfdom.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

from backup_cbf_ros.model.errors import nearest, quote, suggest
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.robot.advice import listed
from backup_cbf_ros.model.robot.limits import UNLIMITED, Interval
from backup_cbf_ros.model.robot.packages import SCHEME, find_in_package
from backup_cbf_ros.model.robot.urdf import urdfdom
from backup_cbf_ros.model.robot.urdf.ros2_control import NO_LIMIT, Drive, bounded, read_drives
from backup_cbf_ros.model.robot.urdf.xml_file import XmlFile, name_of, parse_numbers

MOVING = ("revolute", "continuous", "prismatic")
HIGHER_LIMITS = ("acceleration", "deceleration", "jerk")
# Any other attribute of these is a slip, or from a newer URDF. Either would change the robot.
_ATTRIBUTES = {
    "joint/origin": ("xyz", "rpy", urdfdom.QUATERNION),
    "joint/axis": ("xyz",),
    "joint/limit": ("lower", "upper", "velocity", "effort", *HIGHER_LIMITS),
    "joint/mimic": ("joint", "multiplier", "offset"),
    "link/inertial/origin": ("xyz", "rpy", urdfdom.QUATERNION),
}


@dataclass(frozen=True)
class Joint:
    """A joint that can move. A limit that <limit> leaves out, or gives as zero, is None."""

    name: str
    continuous: bool
    wraps: bool  # a driver may report its angle modulo one turn
    position: Interval | None
    velocity: float | None
    effort: float | None
    damping: float
    mimics: tuple[str, float, float] | None  # another joint, a multiplier and an offset
    child: str = ""  # the link that it moves
    travel: Interval = UNLIMITED  # where it can stand; unlike `position`, maybe a point or a ray
    soft_position: Interval = UNLIMITED  # from <safety_controller>
    higher_limits: Mapping[str, str] = field(default_factory=dict)  # as written, by HIGHER_LIMITS
    drive: Drive | None = None  # None if no <ros2_control> lists it


@dataclass(frozen=True)
class Urdf:
    joints: dict[str, Joint]  # in the file's order
    links: tuple[str, ...]
    xml: str  # for Pinocchio; every joint has one coordinate
    driven: frozenset[str] = frozenset()  # the joints that the file gives a motor, if it says
    path: Path = Path()


def locate(entry: Entry) -> Path:
    """The file that `urdf:` names: relative to the model file, or as package://NAME/PATH."""
    text, here = entry.text("the path of a URDF").strip(), Path(entry.source).resolve().parent
    if not text.startswith(SCHEME):
        path = here / os.path.expanduser(text.removeprefix("file://"))
        if not os.path.isfile(path):
            raise entry.error(f"there is no file {str(path)!r}. Paths start at the model file.")
        return path
    try:
        return find_in_package(text, here.parents)
    except LookupError as error:
        raise entry.error(str(error)) from None


def read_urdf(path: Path) -> Urdf:
    """Raises ModelError with the URDF's line."""
    file = XmlFile(path)
    _check_plain_urdf(file)
    links, elements = _named(file, "link"), _named(file, "joint")
    moving = _moving(file, elements)
    _check_tree(file, links, elements)
    _warn_of_massless_links(file, links)
    _warn_of_unknown_attributes(file)
    drives = read_drives(file)
    joints = {name: _joint(file, element, drives.get(name)) for name, element in moving.items()}
    leaders = {name: joint.mimics[0] for name, joint in joints.items() if joint.mimics}
    if lost := [name for name, leader in leaders.items() if leader not in joints]:
        free = [name for name in joints if name not in leaders]
        problems = [
            f"{quote(name)} mimics {quote(leaders[name])}, which is no joint that can move. "
            + suggest(leaders[name], free)
            for name in lost
        ]
        raise file.error(moving[lost[0]], " ".join(problems))
    driven = {name for name, drive in drives.items() if drive.commanded}
    driven |= {name_of(joint) for joint in file.root.findall("transmission/joint")}
    return Urdf(joints, tuple(links), urdfdom.prepare(file), frozenset(driven), path)


def _check_plain_urdf(file: XmlFile) -> None:
    for element in file.root.iter():
        used = [value for key, value in element.attrib.items() if key != "filename"]
        if "xacro:" in element.tag or re.search(r"\$[{(]", " ".join(used)):
            advice = "Expand it with 'xacro FILE.xacro > FILE.urdf', and give that file as 'urdf'."
            raise file.error(element, f"this is xacro, not plain URDF. {advice}")
    if file.root.tag != "robot":
        raise file.error(file.root, f"a URDF starts with <robot>, not <{file.root.tag}>.")


def _named(file: XmlFile, tag: str) -> dict[str, Element]:
    named: dict[str, Element] = {}
    for element in file.root.findall(tag):
        if (name := name_of(element)) in named or not name:
            raise file.error(element, f"each <{tag}> needs a name of its own: {quote(name)}.")
        named[name] = element
    return named


def _moving(file: XmlFile, joints: Mapping[str, Element]) -> dict[str, Element]:
    kinds = {name: name_of(joint, "type") for name, joint in joints.items()}
    if others := [name for name, kind in kinds.items() if kind not in (*MOVING, "fixed")]:
        found = ", ".join(f"{quote(name)} has the type {quote(kinds[name])}" for name in others)
        raise file.error(
            joints[others[0]],
            f"{found}. The filter needs a fixed base and {', '.join(MOVING)} joints. If such a "
            'joint does not move, make it fixed: type="fixed".',
        )
    moving = {name: joint for name, joint in joints.items() if kinds[name] != "fixed"}
    axes = {n: file.numbers(j.find("axis"), "xyz", urdfdom.DEFAULT_AXIS) for n, j in moving.items()}
    if zero := [name for name, axis in axes.items() if not any(axis)]:
        problem = f'the axis of {listed(zero)} is zero. Give its direction, as in xyz="0 0 1".'
        raise file.error(moving[zero[0]], problem)
    return moving


def _check_tree(file: XmlFile, links: Mapping[str, Element], joints: Mapping[str, Element]) -> None:
    def end(joint: Element, tag: str) -> str:
        element = file.child(joint, tag)
        if (name := name_of(element, "link")) not in links:
            raise file.error(element, f"there is no link {quote(name)}. {suggest(name, links)}")
        return name

    if not links:
        raise file.error(file.root, "there is no <link>. Give the URDF of the whole robot.")
    parents: dict[str, str] = {}
    for joint in joints.values():
        parent, child = end(joint, "parent"), end(joint, "child")
        if child in parents:
            raise file.error(joint, f"{quote(child)} has two parents. A URDF is a tree.")
        parents[child] = parent
    roots = [name for name in links if name not in parents]
    reached = set(roots)
    while more := {child for child in parents.keys() - reached if parents[child] in reached}:
        reached |= more
    if len(roots) != 1 or len(reached) < len(links):
        found = listed(roots) or "none"
        raise file.error(file.root, f"the links must form one tree. Its roots: {found}.")


def _warn_of_massless_links(file: XmlFile, links: Mapping[str, Element]) -> None:
    children = {name_of(child, "link") for child in file.root.findall("joint/child")}
    for name, link in links.items():
        tags = {child.tag for child in link}
        if name in children and "inertial" not in tags and tags & {"visual", "collision"}:
            file.warn(link, f"{quote(name)} has no <inertial>, so it counts as massless.")


def _warn_of_unknown_attributes(file: XmlFile) -> None:
    for path, known in _ATTRIBUTES.items():
        for element in file.root.findall(path):
            for key in element.attrib:
                if key not in known:
                    advice = f" Did you mean '{near}'?" if (near := nearest(key, known)) else ""
                    file.warn(element, f"this attribute is unknown, and is ignored.{advice}", key)


def _joint(file: XmlFile, joint: Element, drive: Drive | None) -> Joint:
    kind, limit = name_of(joint, "type"), joint.find("limit")
    low, high, velocity, effort = (
        file.numbers(limit, key, (0.0,))[0] for key in ("lower", "upper", "velocity", "effort")
    )
    endless = kind == "continuous" or bounded(low, high) == UNLIMITED
    mimics = None
    if (mimic := joint.find("mimic")) is not None:
        multiplier = file.numbers(mimic, "multiplier", (1.0,))[0]
        mimics = (name_of(mimic, "joint"), multiplier, file.numbers(mimic, "offset", (0.0,))[0])
    written = {} if limit is None else limit.attrib
    return Joint(
        name=name_of(joint),
        continuous=endless,
        wraps=endless and kind != "prismatic",
        position=(low, high) if -NO_LIMIT < low < high < NO_LIMIT and not endless else None,
        velocity=velocity if 0 < velocity < NO_LIMIT else None,
        effort=effort if 0 < effort < NO_LIMIT else None,
        damping=_damping(file, joint),
        mimics=mimics,
        child=name_of(file.child(joint, "child"), "link"),
        # Exporters write zeros where they were told no limits.
        travel=UNLIMITED if endless or low > high or low == high == 0 else bounded(low, high),
        soft_position=UNLIMITED if endless else _soft_position(joint),
        higher_limits={key: written[key].strip() for key in HIGHER_LIMITS if key in written},
        drive=drive,
    )


def _damping(file: XmlFile, joint: Element) -> float:
    (damping,) = file.numbers(joint.find("dynamics"), "damping", (0.0,))
    if damping < 0:
        file.warn(
            file.child(joint, "dynamics"),
            f"the damping of {quote(name_of(joint))} is negative, which would drive the joint, so "
            f'it counts as 0. If the sign is a slip, write damping="{-damping:g}".',
        )
    return max(damping, 0.0)


def _soft_position(joint: Element) -> Interval:
    if (safety := joint.find("safety_controller")) is None:
        return UNLIMITED
    text = " ".join(safety.get(f"soft_{side}_limit", "0") for side in ("lower", "upper"))
    low, high = parse_numbers(text, 2) or (0.0, 0.0)
    return bounded(low, high) if low < high else UNLIMITED
