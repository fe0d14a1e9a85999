"""The shapes of each link, from the model file or else from the URDF."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.model.errors import quote, suggest
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.robot.advice import listed, setting, warn
from backup_cbf_ros.model.robot.mechanism import Mechanism
from backup_cbf_ros.model.robot.tree import placement_of
from backup_cbf_ros.model.robot.urdf.collision import Collisions, Geometry
from backup_cbf_ros.model.robot.workspace.scene import Shape, Thing
from backup_cbf_ros.model.robot.workspace.shapes.capsule import Capsule, fit
from backup_cbf_ros.model.robot.workspace.shapes.cover import Part, cover
from backup_cbf_ros.model.robot.workspace.shapes.hull import Hull
from backup_cbf_ros.model.robot.workspace.shapes.meshes import UnusableMesh, read_vertices
from backup_cbf_ros.model.robot.workspace.things import FARTHEST, XYZ, solid_keys
from backup_cbf_ros.model.solids import Solid

# Each is tested against every thing, and real time ends long before this many on one link.
MAX_SHAPES = 50
# In metres. Advice shows shapes this thick, which is usual for an arm's link.
EXAMPLE_RADIUS = 0.06
# A mesh that reaches farther than this many metres is taken to be in another unit.
LARGEST_MESH = 15.0
# A fixed link's box stays one if its middle side is longer than this many metres, as a table's is.
BROAD = 0.15
# Exporters give a bare frame a token mass, of at most this many kilograms.
TOKEN_MASS = 1e-5


@dataclass(frozen=True, eq=False)
class ShapedLink:
    """In the frame of its body."""

    name: str
    body: int | None
    parts: tuple[Part, ...]
    boxes: tuple[Thing, ...] = ()  # of a fixed link, which capsules would fit badly
    parent: str | None = None  # the nearest link towards the root that has a shape

    @cached_property
    def shapes(self) -> list[Shape]:
        return [Shape(self.name, self.body, *part.capsule, part.excess) for part in self.parts]


def read_shapes(
    workspace: Entry, mechanism: Mechanism, constants: Constants, with_base: bool
) -> list[ShapedLink]:
    """Raises ModelError for links with no usable shape. Fixed ones matter only `with_base`."""
    fields, urdf = workspace.mapping(), mechanism.urdf
    given, collisions = _given(fields.get("shapes"), urdf.links, constants), Collisions(urdf.path)
    heavy = {link.name for link in mechanism.links if link.inertial.mass > TOKEN_MASS}
    names, links, lacking = [joint.name for joint in mechanism.joints], {}, {}
    for name in urdf.links:
        body, *pose = placement_of(mechanism.reduced, names, name)
        try:
            if name in given:
                hulls = [capsule.hull.moved(*pose) for capsule in given[name]]
                link = ShapedLink(name, body, tuple(Part([it], fit([it]), 0.0) for it in hulls))
            else:
                link = _enclosed(name, mechanism, collisions.of(name))
        except UnusableMesh as problem:
            if body is not None or with_base:
                lacking[name] = str(problem)
            continue
        if link.parts or link.boxes:
            links[name] = link
        elif name in given:
            continue
        elif body is not None and (name in heavy or collisions.is_visible(name)):
            lacking[name] = (
                f"it has {'mass' if name in heavy else 'a <visual>'} but no <collision>."
            )
        elif with_base and collisions.is_visible(name):
            advice = _advice(fields, mechanism, [name])
            warn(workspace, f"{quote(name)} has no <collision>, so the arm may hit it. {advice}")
    if lacking:
        first, advice = next(iter(lacking)), _advice(fields, mechanism, list(lacking))
        raise workspace.error(
            f"there is no shape for {listed(lacking)}. For {quote(first)}: "
            f"{lacking[first]} {advice}"
        )
    return [
        replace(link, parent=next((it for it in collisions.above(name) if it in links), None))
        for name, link in links.items()
    ]


def _enclosed(name: str, mechanism: Mechanism, geometries: Sequence[Geometry]) -> ShapedLink:
    names, hulls, boxes = [joint.name for joint in mechanism.joints], [], []
    body, *pose = placement_of(mechanism.reduced, names, name)
    for each in geometries:
        if body is None and each.kind == "box" and sorted(each.size)[1] > BROAD:
            solid = Solid.box(ca.SX.zeros(3), ca.SX(each.size)).moved(each.rotation, each.origin)
            boxes.append(Thing(name, "box", solid.moved(*pose)))
        else:
            hulls.append(_hull(each, mechanism).moved(*pose))
    return ShapedLink(name, body, tuple(cover(hulls)) if hulls else (), tuple(boxes))


def _given(
    section: Entry | None, links: tuple[str, ...], constants: Constants
) -> dict[str, list[Capsule]]:
    given = {}
    for link, entry in (section.mapping() if section else {}).items():
        if link not in links:
            raise entry.key_error(f"the URDF has no link {quote(link)}. {suggest(link, links)}")
        if not entry.is_given:
            raise entry.error("give a list of shapes, or [] if this link has no extent.")
        items = [] if entry.value == [] else entry.items(MAX_SHAPES)
        given[link] = [_capsule(item, constants) for item in items]
    return given


def _capsule(entry: Entry, constants: Constants) -> Capsule:
    _, keys = solid_keys(entry, ("sphere", "capsule"))
    start, end = (
        constants.vector(keys.get(key) or keys["center"], 3, XYZ) for key in ("from", "to")
    )
    radius = constants.positive(keys["radius"])
    if max(*map(abs, start + end), radius) > FARTHEST:
        raise entry.error(f"this reaches beyond {FARTHEST:g} m. Give it in metres.")
    return Capsule(np.array(start), np.array(end), radius)


def _hull(geometry: Geometry, mechanism: Mechanism) -> Hull:
    """In the link's frame."""
    if geometry.kind == "mesh":
        vertices = read_vertices(geometry.filename, mechanism.urdf.path) * geometry.size
        if not (extent := np.abs(vertices).max()) <= LARGEST_MESH:
            raise UnusableMesh(
                f"{quote(geometry.filename)} reaches {extent:.4g} m from its origin. If it is in "
                'millimetres, give its <mesh> scale="0.001 0.001 0.001".'
            )
        hull = Hull.around(vertices)
    elif geometry.kind == "box":
        hull = Hull.box(np.array(geometry.size))
    else:
        hull = (Hull.cylinder if geometry.kind == "cylinder" else Hull.capsule)(*geometry.size)
    return hull.moved(geometry.rotation, geometry.origin)


def _advice(fields: Mapping[str, Entry], mechanism: Mechanism, links: list[str]) -> str:
    examples = {link: [_example(mechanism, link)] for link in links}
    return (
        f"Mend the URDF, or add {setting(fields, 'shapes', examples)} under 'workspace:'. Those "
        "sizes are only examples: each link must lie within its shapes. "
        "[] says that it has no extent."
    )


def _example(mechanism: Mechanism, link: str) -> dict[str, object]:
    """A capsule from the link's origin to the next joint, or else a sphere."""
    names = [joint.name for joint in mechanism.joints]
    body, rotation, origin = placement_of(mechanism.reduced, names, link)
    for child in mechanism.dynamics.tree:
        end = np.round(rotation.T @ (child.origin - origin), 3)
        if child.parent == body and end.any():
            return {"from": [0, 0, 0], "to": end.tolist(), "radius": EXAMPLE_RADIUS}
    return {"center": [0, 0, 0], "radius": EXAMPLE_RADIUS}
