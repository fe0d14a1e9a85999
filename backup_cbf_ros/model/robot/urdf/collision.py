"""A link's <collision> elements. They are read only for a robot that has a workspace."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.errors import suggest
from backup_cbf_ros.model.robot.urdf import urdfdom
from backup_cbf_ros.model.robot.urdf.xml_file import XmlFile, name_of

# The attributes that give each primitive's size, with how many numbers each has.
_SIZES = {
    "box": {"size": 3},
    "sphere": {"radius": 1},
    "cylinder": {"radius": 1, "length": 1},
    "capsule": {"radius": 1, "length": 1},
}
KINDS = (*_SIZES, "mesh")
# No part of a robot or of its cell is this many metres in size, or from its link.
LARGEST = 30.0


@dataclass(frozen=True, eq=False)
class Geometry:
    kind: str
    size: tuple[float, ...]  # a primitive's, or a mesh's scale
    filename: str  # a mesh's
    rotation: Array  # of its frame, in the link's
    origin: Array


class Collisions:
    """Its methods raise ModelError with the URDF's line."""

    def __init__(self, path: Path):
        self._file = file = XmlFile(path)
        self._links = {name_of(link): link for link in self._file.root.findall("link")}
        self._parents = {
            name_of(file.child(joint, "child"), "link"): name_of(
                file.child(joint, "parent"), "link"
            )
            for joint in file.root.findall("joint")
        }

    def above(self, link: str) -> Iterator[str]:
        """Its parent, and so on up to the root."""
        while link in self._parents:
            yield (link := self._parents[link])

    def is_visible(self, link: str) -> bool:
        return self._links[link].find("visual") is not None

    def of(self, link: str) -> list[Geometry]:
        return [
            self._geometry(collision, element)
            for collision in self._links[link].findall("collision")
            for element in self._elements(collision)
        ]

    def _elements(self, collision: Element) -> list[Element]:
        self._file.child(collision, "geometry")
        if not (elements := collision.findall("geometry/*")):
            raise self._file.error(collision, f"<geometry> needs one of {', '.join(KINDS)}.")
        return elements

    def _geometry(self, collision: Element, element: Element) -> Geometry:
        file, kind = self._file, element.tag
        if kind not in KINDS:
            raise file.error(element, f"this geometry is unknown. {suggest(kind, KINDS)}")
        if kind == "mesh":
            size = file.numbers(element, "scale", (1.0, 1.0, 1.0))
            if not name_of(element, "filename"):
                raise file.error(element, "<mesh> needs a filename.")
        else:
            size = tuple(n for item in _SIZES[kind].items() for n in self._size(element, *item))
        origin = collision.find("origin")
        place = np.array(file.numbers(origin, "xyz", (0.0, 0.0, 0.0)))
        if (most := max(*np.abs(place), *(size if kind != "mesh" else ()))) > LARGEST:
            raise file.error(collision, f"{most:g} is too large a length. A URDF is in metres.")
        rotation = urdfdom.rotation_of(file, origin)
        return Geometry(kind, size, name_of(element, "filename"), rotation, place)

    def _size(self, element: Element, key: str, count: int) -> tuple[float, ...]:
        if key not in element.attrib:
            raise self._file.error(element, f"<{element.tag}> needs a {key}.")
        if min(size := self._file.numbers(element, key, (0.0,) * count)) < 0:
            raise self._file.error(element, "this is negative. Give 0 or more.", key)
        return size
