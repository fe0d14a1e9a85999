"""A link's shapes enclose its geometry, tightly. Points of that geometry are worked out here."""

import itertools
import re
import struct
import sys

import numpy as np
import pytest
import yaml
from scenes import ARM, MASS, TABLE, collision, link, load, outside, robot, rod, scene_of
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from backup_cbf_ros import ModelError
from backup_cbf_ros.model.robot.workspace.shapes.cover import cover
from backup_cbf_ros.model.robot.workspace.shapes.hull import Hull

pytestmark = pytest.mark.usefixtures("interpreted")

RANDOM = np.random.default_rng(0)
CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
FACES = [(0, 1, 3), (0, 3, 2), (4, 6, 7), (4, 7, 5), (0, 4, 5), (0, 5, 1)]
FACES += [(2, 3, 7), (2, 7, 6), (0, 2, 6), (0, 6, 4), (1, 5, 7), (1, 7, 3)]
IN_BOX = np.vstack((CORNERS, np.clip(RANDOM.uniform(-1, 1, (3000, 3)), -0.5, 0.5)))
ROUND = Rotation.random(3000, 0).apply([1, 0, 0])
RIM = ROUND[:, :2] / np.linalg.norm(ROUND[:, :2], axis=1)[:, None]
BAR = np.array([0.3, 0.04, 0.02])
XYZ, RPY = [0.1, -0.2, 0.3], [0.4, -0.7, 1.1]


def arm_with(inside):
    return robot(link("arm", "base", inside, "0 0 2", "0 1 0"))


def assert_enclosed(folder, geometry, points, within):
    """No point is outside, and in no direction do the shapes reach much farther than they do."""
    placed = collision(geometry, *(" ".join(map(str, each)) for each in (XYZ, RPY)))
    shapes = scene_of(folder, arm_with(MASS + placed), TABLE).shapes
    points = Rotation.from_euler("xyz", RPY).apply(points) + XYZ
    assert outside(points, shapes).max() <= 1e-7
    reach = np.max([ROUND @ end + it.radius for it in shapes for end in (it.start, it.end)], axis=0)
    assert (reach[:300] - (ROUND[:300] @ points.T).max(axis=1)).max() <= within


@pytest.mark.parametrize(
    ("geometry", "points", "within"),
    [
        ('<box size="0.3 0.04 0.02"/>', IN_BOX * BAR, 0.025),
        ('<box size="0.3 0.2 0"/>', IN_BOX * [0.3, 0.2, 0], 0.05),
        (
            '<cylinder radius="0.04" length="0.3"/>',
            np.c_[0.04 * RIM, 0.3 * IN_BOX[8:, 0]],
            0.035,
        ),
        ('<sphere radius="0.07"/>', 0.07 * ROUND, 0.001),
        (
            '<capsule radius="0.03" length="0.2"/>',
            0.03 * ROUND + np.sign(ROUND) * [0, 0, 0.1],
            0.001,
        ),
    ],
    ids=["bar", "sheet", "cylinder", "sphere", "capsule"],
)
def test_a_primitive_is_enclosed_tightly(tmp_path, geometry, points, within):
    assert_enclosed(tmp_path, geometry, points, within)


@pytest.mark.parametrize("seed", range(4))
def test_what_lies_between_the_corners_of_a_cut_link_is_enclosed_too(seed):
    random = np.random.default_rng(seed)
    clouds = [random.normal(size=(12, 3)) * random.uniform(0.01, 0.15, 3) + k / 5 for k in range(2)]
    parts = cover([Hull.around(cloud) for cloud in clouds])
    points = np.vstack([random.dirichlet(np.full(12, 0.1), 5000) @ cloud for cloud in clouds])
    assert len(parts) > 1
    assert outside(points, [part.capsule for part in parts]).max() <= 1e-9


def test_a_fine_mesh_is_held_by_fewer_corners():
    points = ROUND * [0.1, 0.05, 0.04]
    fewer = Hull.around(points).points
    faces = ConvexHull(fewer).equations
    assert len(fewer) < len(points) / 5
    assert (points @ faces[:, :3].T + faces[:, 3]).max() <= 1e-12
    assert np.abs(fewer).max() <= 0.102


def test_a_bent_link_gets_a_capsule_for_each_leg(tmp_path):
    across = collision('<capsule radius="0.02" length="0.3"/>', "0.4 0 0.15")
    shapes = scene_of(tmp_path, arm_with(MASS + rod(0.4) + across), TABLE).shapes
    assert [shape.radius for shape in shapes] == pytest.approx([0.02, 0.02])


def stl(corners):
    def facet(face):
        rows = "".join("vertex {} {} {}\n".format(*corners[k]) for k in face)
        return f"facet normal 0 0 0\nouter loop\n{rows}endloop\nendfacet\n"

    return f"solid bar\n{''.join(map(facet, FACES))}endsolid bar\n"


def obj(corners):
    rows = ["v {} {} {}".format(*corner) for corner in corners]
    faces = ["f {} {} {}".format(*np.add(face, 1)) for face in FACES]
    return "\n".join(["mtllib lost.mtl", *rows, "o one", *faces[:2], "o two", *faces[2:], ""])


def dae(corners, source="#bar"):
    """In centimetres, and shifted by its node. Its material is missing."""
    numbers = " ".join(map(str, (100 * corners - [5, 0, 0]).ravel()))
    return f"""<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
      <asset><unit name="centimeter" meter="0.01"/><up_axis>Y_UP</up_axis></asset>
      <library_geometries><geometry id="bar"><mesh>
        <source id="s"><float_array id="a" count="24">{numbers}</float_array><technique_common>
          <accessor source="#a" count="8" stride="3"><param name="X" type="float"/>
          <param name="Y" type="float"/><param name="Z" type="float"/></accessor>
        </technique_common></source>
        <vertices id="v"><input semantic="POSITION" source="#s"/></vertices>
        <triangles count="12"><input semantic="VERTEX" source="#v" offset="0"/>
          <p>{" ".join(map(str, np.ravel(FACES)))}</p></triangles>
      </mesh></geometry></library_geometries>
      <library_visual_scenes><visual_scene id="all"><node><translate>5 0 0</translate>
        <instance_geometry url="#bar"><bind_material><technique_common>
          <instance_material symbol="m" target="#lost"/></technique_common></bind_material>
        </instance_geometry><instance_geometry url="{source}"/>
      </node></visual_scene></library_visual_scenes>
      <scene><instance_visual_scene url="#all"/></scene></COLLADA>"""


@pytest.fixture
def meshes(tmp_path, monkeypatch):
    pytest.importorskip("trimesh")
    pytest.importorskip("collada")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    folder = tmp_path / "share" / "mine"
    folder.mkdir(parents=True)
    files = {
        "in mm.STL": stl(CORNERS * BAR * 1000),
        "bar.obj": obj(CORNERS * BAR),
        "bar.dae": dae(CORNERS * BAR),
        "half.dae": dae(CORNERS * BAR, "#lost"),
        "pointer.stl": "version https://git-lfs.github.com/spec/v1\n",
        "bar.step": "",
    }
    files["cut.stl"] = (stl(CORNERS * BAR) + stl(CORNERS))[:-300]
    files["bar.obj"] = "# Größe\n" + files["bar.obj"].replace(" ", "\t")
    for name, text in files.items():
        (folder / name).write_text(text, encoding="cp1252")
    triangles = (struct.pack("<12fH", 0, 0, 0, *(CORNERS * BAR)[list(it)].flat, 0) for it in FACES)
    binary = b"solid".ljust(80) + struct.pack("<I", len(FACES)) + b"".join(triangles)
    (folder / "padded.stl").write_bytes(binary + b"\0\0")
    (folder / "short.stl").write_bytes(binary[:-60])
    return folder


@pytest.mark.parametrize(
    "mesh",
    [
        'filename="file://{}/in%20mm.STL" scale="0.001 -0.001 0.001"',
        'filename="share/mine/bar.obj"',
        'filename="package://mine/bar.dae"',
        'filename="package://mine/padded.stl"',
    ],
)
def test_a_mesh_is_found_scaled_and_enclosed(tmp_path, meshes, mesh):
    assert_enclosed(tmp_path, f"<mesh {mesh.format(meshes)}/>", IN_BOX * BAR, 0.025)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("in mm.STL", 'millimetres, give its <mesh> scale="0.001'),
        ("bar.ob", "Did you mean 'package://mine/bar.obj'"),
        ("half.dae", "cannot be read"),
        ("pointer.stl", "empty or damaged|cannot be read"),
        ("cut.stl", "cut short"),
        ("short.stl", "cut short"),
        ("bar.step", "not an STL, OBJ or DAE"),
    ],
)
def test_a_mesh_that_cannot_be_used_is_refused(tmp_path, meshes, name, advice):
    urdf = arm_with(MASS + rod(0.1) + collision(f'<mesh filename="package://mine/{name}"/>'))
    with pytest.raises(ModelError, match=f"no shape for 'arm'.*({advice})"):
        load(tmp_path, urdf, TABLE)


def test_a_missing_library_is_named_and_needed_only_for_shapes(tmp_path, meshes, monkeypatch):
    monkeypatch.setitem(sys.modules, "collada", None)
    urdf = arm_with(MASS + collision('<mesh filename="package://mine/bar.dae"/>'))
    with pytest.raises(ModelError, match="extra 'robots', or run: pip install pycollada"):
        load(tmp_path, urdf, TABLE)
    assert scene_of(tmp_path, urdf, None) is None
    assert list(scene_of(tmp_path, urdf, {"speed": {"arm": 1}}).speeds) == ["arm"]


def test_links_with_no_shape_are_refused_with_advice_that_loads(tmp_path):
    urdf = robot(
        link("arm", "base", MASS, "0 0 2", "0 1 0"),
        link("wrist", "arm", MASS + rod(0.1), "0.5 0 0", "0 1 0"),
        link("camera", "wrist", "<visual/>", kind="fixed"),
        link("cable", "wrist", MASS, kind="fixed"),
        link("tool0", "wrist", "", kind="fixed"),
        link("tcp", "wrist", MASS.replace('value="1"', 'value="1e-9"'), kind="fixed"),
    )
    with pytest.raises(ModelError, match="no shape for 'arm' and 'camera'") as raised:
        load(tmp_path, urdf, TABLE | {"shapes": {"cable": []}})
    pasted = yaml.safe_load(re.search("'(shapes: .*})'", raised.value.problem)[1])
    shapes = scene_of(tmp_path, urdf, TABLE | pasted).shapes
    assert [shape.link for shape in shapes] == ["arm", "wrist", "camera"]
    assert shapes[0].end == pytest.approx([0.5, 0, 0])


def test_a_locked_finger_stands_where_it_is_locked_with_the_shape_that_it_is_given(tmp_path):
    urdf = robot(
        link("arm", "base", MASS + rod(0.3), "0 0 2", "0 1 0"),
        link("finger", "arm", MASS + rod(0.1), "0.3 0 0", "0 1 0", (0, 0.1), "prismatic"),
    )
    given = {"shapes": {"finger": [{"center": [0, 0, 0.05], "radius": 0.06}]}}
    _, finger = scene_of(tmp_path, urdf, TABLE | given, locked={"finger_joint": 0.04}).shapes
    assert [*finger.start, *finger.end, finger.radius] == pytest.approx(
        [0.3, 0.04, 0.05] * 2 + [0.06]
    )


@pytest.mark.parametrize(
    ("written", "advice"),
    [
        ("planes: {a: {point: [0, 0, 0], normal: [0, 0, 0]}}", "this is zero"),
        ("planes: {point: [0, 0, 0], normal: [0, 0, 1]}", "under a name of its own"),
        ("obstacles: {a: {centre: [1, 0, 0], radius: 0.1}}", "Did you mean 'center'"),
        ("obstacles: {a: {from: [1, 0, 0], radius: 0.1}}", "found only {from, radius}"),
        ("obstacles: {a: {center: [300, 0, 0], radius: 10}}", "in metres"),
        ("obstacles: {a: {center: [1, 0, 0], size: [1, -1, 1]}}", "0 or more"),
        ("obstacles: {hand: {center: [1, 0, 0], radius: 0.1}}", "name of a link"),
        ("speed: 1", "a speed for each link, as in {hand: 1.0}"),
        ("speed: {hnd: 1}", "Did you mean 'hand'"),
        ("speed: {base: 1}", "no commanded joint moves 'base'"),
        ("{self_collision: true, shapes: {hand: }}", r"or \[\] if this link has no extent"),
    ],
)
def test_a_slip_in_the_workspace_is_named(tmp_path, written, advice):
    with pytest.raises(ModelError, match=advice):
        load(tmp_path, ARM, yaml.safe_load(written))


@pytest.mark.parametrize(
    ("geometry", "advice"),
    [
        ('<box size="300 40 20"/>', "A URDF is in metres"),
        ('<box size="0,3 0.1 0.1"/>', "decimal comma"),
        ('<cylinder radius="0.1"/>', "needs a length"),
        ('<cylindre radius="0.1" length="1"/>', "Did you mean 'cylinder'"),
        ("", "<geometry> needs one of"),
    ],
)
def test_a_slip_in_collision_geometry_is_named(tmp_path, geometry, advice):
    with pytest.raises(ModelError, match=f"r.urdf, line 2.*{advice}"):
        load(tmp_path, arm_with(MASS + collision(geometry)), TABLE)
