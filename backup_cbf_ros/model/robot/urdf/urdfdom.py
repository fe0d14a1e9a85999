"""Making a URDF fit for urdfdom, the parser behind Pinocchio and the rest of ROS.

urdfdom gives the frames, axes and inertias their meaning. But it skips an inertia that it cannot
read and carries on, so each number is checked first. And it refuses a whole file over a material,
or over a limit that the model file supplies, so what the dynamics do not rest on is cut out.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.errors import quote
from backup_cbf_ros.model.robot.urdf.xml_file import XmlFile, name_of, parse_numbers

# Names get these prefixes, because Pinocchio confuses a joint and a link that share one.
JOINT, LINK = "joint:", "link:"
DEFAULT_AXIS = (1.0, 0.0, 0.0)
INERTIA = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")
QUATERNION = "quat_xyzw"
WITH_QUATERNIONS, NEWEST_VERSION = (1, 1), (1, 2)

_KEPT = {
    "robot": ("link", "joint"),
    "link": ("inertial",),
    "inertial": ("origin", "mass", "inertia"),
    "joint": ("parent", "child", "origin", "axis"),
}


def prepare(file: XmlFile) -> str:
    """Edits the file's tree, and returns it as XML in which every joint has one coordinate."""
    root, version = file.root, _version(file)
    _prune(root)
    for link in root.findall("link"):
        _check_inertial(file, link)
        link.set("name", LINK + name_of(link))
    for joint in root.findall("joint"):
        _prepare_joint(file, joint)
    for origin in root.iter("origin"):
        _check_origin(file, origin, version)
    root.attrib = {"name": "robot"}
    turned = [origin for origin in root.iter("origin") if QUATERNION in origin.attrib]
    return _with_quaternions(root, turned) if turned else tostring(root, encoding="unicode")


def rotation_of(file: XmlFile, origin: Element | None) -> Array:
    """That of an <origin> which urdfdom does not get to see, by the same rules."""
    import pinocchio as pin

    if origin is not None and QUATERNION in origin.attrib:
        _check_origin(file, origin, _version(file, warn=False))
    if origin is not None and QUATERNION in origin.attrib:
        x, y, z, w = map(float, origin.attrib[QUATERNION].split())
        return np.array(pin.Quaternion(w, x, y, z).matrix())
    return np.array(pin.rpy.rpyToMatrix(*file.numbers(origin, "rpy", (0.0, 0.0, 0.0))))


def _version(file: XmlFile, warn: bool = True) -> tuple[int, int]:
    text = file.root.get("version", "1.0").strip()
    found = re.fullmatch(r"([0-9]{1,9})\.([0-9]{1,9})", text)
    version = (int(found[1]), int(found[2])) if found else (1, 0)
    if warn and (not found or version > NEWEST_VERSION):
        major, minor = min(version, NEWEST_VERSION)
        problem = f"{quote(text)} is no known version, so this is read as URDF {major}.{minor}."
        file.warn(file.root, problem, "version")
    return version


def _prune(element: Element) -> None:
    element.text = element.tail = None
    tags = _KEPT.get(element.tag, ())
    if element.tag == "robot":
        element[:] = [child for child in element if child.tag in tags]
    else:  # of two with one tag, urdfdom reads the first
        element[:] = [child for tag in tags if (child := element.find(tag)) is not None]
    for child in element:
        _prune(child)


def _check_inertial(file: XmlFile, link: Element) -> None:
    if (inertial := link.find("inertial")) is None:
        return
    for tag, keys in (("mass", ("value",)), ("inertia", INERTIA)):
        element = file.child(inertial, tag)
        for key in keys:
            (value,) = file.numbers(element, key)
            if value < 0 and key in ("value", "ixx", "iyy", "izz"):
                problem = f"the {tag} of {quote(name_of(link))} is negative. Give 0 or more."
                raise file.error(element, problem, key)
            _write(element, key, [value])


def _prepare_joint(file: XmlFile, joint: Element) -> None:
    joint.set("name", JOINT + name_of(joint))
    # Pinocchio would give a continuous joint two coordinates, a cosine and a sine.
    joint.set("type", name_of(joint, "type").replace("continuous", "revolute"))
    for end in ("parent", "child"):
        element = file.child(joint, end)
        element.set("link", LINK + name_of(element, "link"))
    if joint.get("type") == "fixed":
        return
    if (axis := joint.find("axis")) is not None:
        parts = file.numbers(axis, "xyz", DEFAULT_AXIS)
        _write(axis, "xyz", [part / math.hypot(*parts) for part in parts])
    SubElement(joint, "limit", lower="-1", upper="1", effort="1", velocity="1")  # never read


def _check_origin(file: XmlFile, origin: Element, version: tuple[int, int]) -> None:
    for key in ("xyz", "rpy"):
        if key in origin.attrib:
            _write(origin, key, file.numbers(origin, key, (0.0, 0.0, 0.0)))
    if (text := origin.attrib.pop(QUATERNION, None)) is None:
        return
    parts = parse_numbers(text, 4) or ()
    if not (length := math.hypot(*parts)):
        problem = f'{quote(text)} is no rotation, and is ignored. Give 4 numbers, as in "0 0 0 1".'
    elif version < WITH_QUATERNIONS:
        problem = 'this is ignored, as by the rest of ROS, until <robot> has version="1.1".'
        problem += " Remove rpy too." if "rpy" in origin.attrib else ""
    elif "rpy" in origin.attrib:
        problem = "this is ignored, since there is an rpy too. Remove one of them."
    else:
        _write(origin, QUATERNION, [part / length for part in parts])
        return
    file.warn(origin, problem, QUATERNION)


def _with_quaternions(root: Element, turned: Iterable[Element]) -> str:
    """An older urdfdom reads only URDF 1.0, and then gets the same rotations as angles."""
    import pinocchio as pin

    root.set("version", "1.1")
    xml = tostring(root, encoding="unicode")
    try:
        pin.buildModelFromXML(xml)
    except ValueError:
        del root.attrib["version"]
        for origin in turned:
            x, y, z, w = map(float, origin.attrib.pop(QUATERNION).split())
            _write(origin, "rpy", pin.rpy.matrixToRpy(pin.Quaternion(w, x, y, z).matrix()))
        return tostring(root, encoding="unicode")
    return xml


def _write(element: Element, key: str, numbers: Iterable[float]) -> None:
    """urdfdom knows neither a typeset minus nor a no-break space."""
    element.set(key, " ".join(repr(float(number)) for number in numbers))
