"""The vertices of a collision mesh, read by trimesh."""

from __future__ import annotations

import importlib
import io
import os
import xml.etree.ElementTree as ET
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.errors import quote
from backup_cbf_ros.model.robot.packages import SCHEME, find_in_package

# Each kind of file, with the modules that read it and their names on PyPI.
_TRIMESH = {"trimesh": "trimesh"}
READERS = {".stl": _TRIMESH, ".obj": _TRIMESH, ".dae": _TRIMESH | {"collada": "pycollada"}}
# What a DAE file says of its looks does not matter here, and is often broken.
LOOKS = (
    *("library_images", "library_effects", "library_materials", "bind_material"),
    *("library_lights", "instance_light", "library_cameras", "instance_camera"),
    "library_animations",
)
# The bytes of a binary STL: its header, which ends in the number of triangles, and each of those.
STL_HEADER, STL_TRIANGLE = 84, 50


class UnusableMesh(Exception):
    """Its text is worded for the user."""


def read_vertices(filename: str, urdf: Path) -> Array:
    """In metres, one per row. Raises UnusableMesh."""
    path = _locate(filename, urdf.absolute().parent)
    if (kind := path.suffix.lower()) not in READERS:
        raise UnusableMesh(f"{quote(path.name)} is not an STL, OBJ or DAE file. Convert it.")
    for module, package in READERS[kind].items():
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise UnusableMesh(
                f"{quote(path.name)} needs {package}, which cannot be imported ({error}). Install "
                f"this package with its extra 'robots', or run: pip install {package}."
            ) from None
    try:
        vertices = _of_collada(path) if kind == ".dae" else _of_plain_file(path)
    except Exception as error:  # the readers raise whatever a damaged file leads them to
        raise UnusableMesh(f"{str(path)!r} cannot be read: {quote(str(error))}.") from None
    if not len(vertices) or not np.isfinite(vertices).all():
        raise UnusableMesh(f"{str(path)!r} is empty or damaged. Export it again.")
    return vertices


def _locate(filename: str, folder: Path) -> Path:
    if filename.startswith(SCHEME):
        try:
            return find_in_package(filename, (folder, *folder.parents))
        except LookupError as error:
            raise UnusableMesh(str(error)) from None
    written = filename.removeprefix("file://")
    # A URL may have %20 for a space, and an exporter on Windows writes backslashes.
    for spelling in (written, unquote(written).replace("\\", "/")):
        if os.path.isfile(path := folder / spelling):
            return path
    raise UnusableMesh(f"there is no file {str(folder / written)!r}. Paths start at the URDF.")


def _of_plain_file(path: Path) -> Array:
    import trimesh

    data, kind, expected = path.read_bytes(), path.suffix.lower()[1:], 0
    if kind == "stl" and b"\0" in data:
        count = int.from_bytes(data[STL_HEADER - 4 : STL_HEADER], "little")
        if len(data) < (size := STL_HEADER + STL_TRIANGLE * count):
            raise ValueError("it is cut short")
        data = data[:size]  # some exporters pad it
    else:  # trimesh wants UTF-8 and single spaces, and only names and comments are not ASCII
        lines = data.decode("ascii", "ignore").splitlines()
        data = "\n".join(" ".join(line.split()) for line in lines).encode()
        expected = data.lower().count(b"\nvertex ") if kind == "stl" else 0
    mesh = trimesh.load(io.BytesIO(data), kind, force="mesh", process=False, skip_materials=True)
    vertices = np.array(getattr(mesh, "vertices", ()), float).reshape(-1, 3)
    if len(vertices) < expected:  # trimesh skips a solid that has no end
        raise ValueError("it is cut short")
    return vertices


def _of_collada(path: Path) -> Array:
    """With its nodes' transforms and its unit. As in the rest of ROS, its up axis is ignored.

    trimesh would skip a part that it cannot read, and so leave it unprotected. This raises instead.
    """
    import collada

    root = ET.parse(path).getroot()
    for element in list(root.iter()):
        element[:] = [child for child in element if child.tag.rpartition("}")[2] not in LOOKS]
    file = collada.Collada(io.BytesIO(ET.tostring(root)))
    parts = [part.vertex for it in file.scene.objects("geometry") for part in it.primitives()]
    vertices = np.vstack([np.empty((0, 3)), *(part for part in parts if part is not None)])
    return np.array(vertices * (file.assetInfo.unitmeter or 1.0), float)
