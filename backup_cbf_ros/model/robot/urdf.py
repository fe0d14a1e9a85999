"""Reading a URDF's joints and limits, and checking every number that its dynamics rest on.

The URDF parser behind Pinocchio skips an inertia that it cannot read and carries on. So it is only
given a copy that has been checked here, without meshes or anything else that it does not need.
"""

from __future__ import annotations

import logging
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, TreeBuilder, tostring
from xml.parsers import expat

from backup_cbf_ros.model.decoding import decode_unicode
from backup_cbf_ros.model.entry import Entry
from backup_cbf_ros.model.errors import ModelError, decimal_comma, quote, suggest
from backup_cbf_ros.model.robot.packages import SCHEME, find_in_package

LOG = logging.getLogger("backup_cbf_ros")

# A humanoid's URDF takes 200 kB.
MAX_BYTES = 16 << 20
MOVING = ("revolute", "continuous", "prismatic")
INERTIA = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")
# Exporters write a number this large, or larger, where they mean "no limit".
NO_LIMIT = 1e9
# Names in the copy start so, because Pinocchio confuses a joint and a link that share one.
JOINT, LINK = "joint:", "link:"
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Joint:
    """A joint that can move. A limit that the URDF leaves out, or gives as zero, is None."""

    name: str
    continuous: bool
    wraps: bool  # a driver may report its angle modulo one turn
    position: tuple[float, float] | None
    velocity: float | None
    effort: float | None
    damping: float
    mimics: tuple[str, float, float] | None  # another joint, a multiplier and an offset


@dataclass(frozen=True)
class Urdf:
    joints: dict[str, Joint]  # in the file's order
    links: tuple[str, ...]
    xml: str  # the checked copy, in which every joint has one coordinate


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
    return _Reader(path).read()


class _Reader:
    def __init__(self, path: Path):
        self._source = str(path)
        self._lines: dict[Element, int] = {}
        try:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise ModelError(f"cannot read the file: {error.strerror}.", self._source) from None
        if len(data) > MAX_BYTES:
            raise ModelError(f"the file is larger than {MAX_BYTES >> 20} MiB.", self._source)
        # Numbers are the same in every code page, and a misread name matches no other.
        text = decode_unicode(data, self._source) or data.decode("cp1252", "replace")
        self._root = self._parse(text.removeprefix("\ufeff"))

    def read(self) -> Urdf:
        root, copy = self._root, Element("robot", name="robot")
        for element in root.iter():
            used = [value for key, value in element.attrib.items() if key != "filename"]
            if "xacro:" in element.tag or re.search(r"\$[{(]", " ".join(used)):
                advice = "Expand it first: xacro FILE.xacro > FILE.urdf"
                raise self._error(element, f"this is xacro, not plain URDF. {advice}")
        if root.tag != "robot":
            raise self._error(root, f"a URDF starts with <robot>, not <{root.tag}>.")
        links, joints = self._named("link"), self._named("joint")
        moving = {name: self._joint(joint, links, copy) for name, joint in joints.items()}
        self._check_tree(links, joints)
        for link in links.values():
            self._link(link, copy)
        for name, joint in moving.items():
            if joint and joint.mimics and not moving.get(joint.mimics[0]):
                raise self._error(joints[name], f"{quote(name)} mimics no joint that can move.")
        found = {name: joint for name, joint in moving.items() if joint}
        return Urdf(found, tuple(links), tostring(copy, encoding="unicode"))

    def _parse(self, text: str) -> Element:
        parser, builder = expat.ParserCreate("utf-8"), TreeBuilder()

        def start(tag: str, attributes: dict[str, str]) -> None:
            self._lines[builder.start(tag, attributes)] = parser.CurrentLineNumber + skipped

        def refuse(*declaration: object) -> None:
            raise ModelError("a URDF may not declare entities.", self._source)

        skipped = text.count("\n", 0, len(text) - len(text.lstrip()))
        parser.StartElementHandler, parser.EndElementHandler = start, builder.end
        parser.EntityDeclHandler = refuse
        try:
            parser.Parse(text.lstrip().encode(errors="replace"), True)
        except expat.ExpatError as error:
            problem = f"this is not well-formed XML: {expat.ErrorString(error.code)}."
            raise ModelError(problem, self._source, error.lineno + skipped) from None
        return builder.close()

    def _named(self, tag: str) -> dict[str, Element]:
        named: dict[str, Element] = {}
        for element in self._root.findall(tag):
            if (name := element.get("name", "").strip()) in named or not name:
                raise self._error(element, f"each <{tag}> needs a name of its own: {quote(name)}.")
            named[name] = element
        return named

    def _check_tree(self, links: dict[str, Element], joints: dict[str, Element]) -> None:
        parents: dict[str, str] = {}
        for joint in joints.values():
            parent, child = (self._end(joint, end, links) for end in ("parent", "child"))
            if child in parents:
                raise self._error(joint, f"{quote(child)} has two parents. A URDF is a tree.")
            parents[child] = parent
        roots = [name for name in links if name not in parents]
        reached = set(roots)
        while more := {child for child in parents.keys() - reached if parents[child] in reached}:
            reached |= more
        if len(roots) != 1 or len(reached) < len(links):
            found = ", ".join(map(quote, roots[:3])) or "none"
            raise self._error(self._root, f"the links must form one tree. Its roots: {found}.")

    def _end(self, joint: Element, end: str, links: dict[str, Element]) -> str:
        element = self._child(joint, end)
        if (name := element.get("link", "").strip()) not in links:
            raise self._error(element, f"there is no link {quote(name)}. {suggest(name, links)}")
        return name

    def _link(self, link: Element, robot: Element) -> None:
        name = link.get("name", "").strip()
        copy, inertial = SubElement(robot, "link", name=LINK + name), link.find("inertial")
        if inertial is None:
            moved = any(child.get("link") == LINK + name for child in robot.findall("joint/child"))
            if moved and (link.find("visual") is not None or link.find("collision") is not None):
                LOG.warning(
                    "%s: %r has no <inertial>, so it counts as massless.", self._source, name
                )
            return
        copy = SubElement(copy, "inertial")
        self._origin(inertial, copy)
        for tag, keys in (("mass", ("value",)), ("inertia", INERTIA)):
            element = self._child(inertial, tag)
            values = {key: self._numbers(element, key)[0] for key in keys}
            if any(values.get(key, 0) < 0 for key in ("value", "ixx", "iyy", "izz")):
                raise self._error(element, f"the {tag} of {quote(name)} is negative.")
            SubElement(copy, tag, {key: repr(value) for key, value in values.items()})

    def _joint(self, joint: Element, links: dict[str, Element], robot: Element) -> Joint | None:
        name, kind = joint.get("name", "").strip(), joint.get("type", "").strip()
        if kind not in (*MOVING, "fixed"):
            raise self._error(
                joint,
                f"{quote(name)} has the type {quote(kind)}. The filter needs a fixed base and "
                f"{', '.join(MOVING)} joints. If this joint does not move, make it fixed.",
            )
        copy = SubElement(
            robot, "joint", name=JOINT + name, type=kind.replace("continuous", "revolute")
        )
        for end in ("parent", "child"):
            SubElement(copy, end, link=LINK + self._end(joint, end, links))
        self._origin(joint, copy)
        if kind == "fixed":
            return None
        axis = self._numbers(joint.find("axis"), "xyz", (1.0, 0.0, 0.0))
        if not (length := math.hypot(*axis)):
            raise self._error(joint, f"the axis of {quote(name)} is zero. Give its direction.")
        SubElement(copy, "axis", xyz=" ".join(repr(part / length) for part in axis))
        SubElement(copy, "limit", lower="-1", upper="1", effort="1", velocity="1")  # never read
        low, high, velocity, effort = (
            self._numbers(joint.find("limit"), key, (0.0,))[0]
            for key in ("lower", "upper", "velocity", "effort")
        )
        endless = kind == "continuous" or (low <= -NO_LIMIT and high >= NO_LIMIT)
        mimics = None
        if (mimic := joint.find("mimic")) is not None:
            multiplier = self._numbers(mimic, "multiplier", (1.0,))[0]
            offset = self._numbers(mimic, "offset", (0.0,))[0]
            mimics = (mimic.get("joint", "").strip(), multiplier, offset)
        return Joint(
            name=name,
            continuous=endless,
            wraps=endless and kind != "prismatic",
            position=(low, high) if -NO_LIMIT < low < high < NO_LIMIT and not endless else None,
            velocity=velocity if 0 < velocity < NO_LIMIT else None,
            effort=effort if 0 < effort < NO_LIMIT else None,
            damping=self._numbers(joint.find("dynamics"), "damping", (0.0,))[0],
            mimics=mimics,
        )

    def _origin(self, element: Element, copy: Element) -> None:
        origin = SubElement(copy, "origin")
        for key in ("xyz", "rpy"):
            numbers = self._numbers(element.find("origin"), key, (0.0, 0.0, 0.0))
            origin.set(key, " ".join(map(repr, numbers)))

    def _child(self, element: Element, tag: str) -> Element:
        if (child := element.find(tag)) is None:
            raise self._error(element, f"<{element.tag}> needs a <{tag}>.")
        return child

    def _numbers(
        self, element: Element | None, key: str, default: tuple[float, ...] = ()
    ) -> tuple[float, ...]:
        """As many numbers as `default` has. With no default, one number that must be there."""
        if element is None or (default and key not in element.attrib):
            return default
        text, count = element.get(key, ""), len(default) or 1
        words = text.replace("−", "-").split()
        numbers = tuple(float(word) if _NUMBER.fullmatch(word) else math.nan for word in words)
        if len(numbers) == count and all(map(math.isfinite, numbers)):
            return numbers
        comma = re.search("[0-9]+,[0-9]+", text) if len(words) == count else None
        expected = (
            f"expected {'a number' if count == 1 else f'{count} numbers'}, not {quote(text)}."
        )
        raise self._error(element, decimal_comma(comma[0]) if comma else expected, key)

    def _error(self, element: Element, problem: str, attribute: str = "") -> ModelError:
        key = f"{element.tag}.{attribute}" if attribute else element.tag
        return ModelError(problem, self._source, self._lines[element], key)
