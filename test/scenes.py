"""Small robots with a workspace, and distances that owe nothing to the package's own."""

import itertools

import numpy as np
import pytest
import yaml

from backup_cbf_ros import load_model
from backup_cbf_ros.bundled import DIRECTORY

pin = pytest.importorskip("pinocchio")

ARM = (DIRECTORY / "arm.urdf").read_text(encoding="utf-8")
TABLE = {"planes": {"table": {"point": [0, 0, 0], "normal": [0, 0, 1]}}}
MASS = """<inertial><mass value="1"/>
    <inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial>"""


def collision(geometry, xyz="0 0 0", rpy="0 0 0"):
    origin = f'<origin xyz="{xyz}" rpy="{rpy}"/>'
    return f"<collision>{origin}<geometry>{geometry}</geometry></collision>"


def rod(length, radius=0.02, start=0.0):
    """A capsule along x."""
    shape = f'<capsule radius="{radius}" length="{length}"/>'
    return collision(shape, f"{start + length / 2} 0 0", f"0 {np.pi / 2} 0")


def link(name, parent, inside, xyz="0 0 0", axis="0 0 1", limits=(-3, 3), kind="revolute"):
    """With the joint NAME_joint that carries it."""
    limit = f'<limit lower="{limits[0]}" upper="{limits[1]}" velocity="2" effort="200"/>'
    return f"""<link name="{name}">{inside}</link><joint name="{name}_joint" type="{kind}">
        <parent link="{parent}"/><child link="{name}"/><origin xyz="{xyz}"/><axis xyz="{axis}"/>
        {limit}</joint>"""


def robot(*links, base=""):
    return f'<robot name="r"><link name="base">{base}</link>{"".join(links)}</robot>'


def load(folder, urdf, workspace, top=None, **keys):
    (folder / "r.urdf").write_text(urdf, encoding="utf-8")
    section = {"urdf": "r.urdf", "backup": {"gain": 4}, **keys}
    section |= {"workspace": workspace} if workspace else {}
    text = yaml.safe_dump({"format": 1, "robot": section, **(top or {})}, sort_keys=False)
    (folder / "r.yaml").write_text(text, encoding="utf-8")
    return load_model(folder / "r.yaml")


def scene_of(*arguments, **keys):
    return load(*arguments, **keys).mechanism.scene


def to_segment(points, start, end):
    way = end - start
    shares = np.clip((points - start) @ way / max(way @ way, 1e-300), 0, 1)
    return np.linalg.norm(points - start - shares[:, None] * way, axis=1)


def outside(points, shapes):
    """How far each point is from the nearest shape."""
    return np.min([to_segment(points, it.start, it.end) - it.radius for it in shapes], axis=0)


def is_allowed(model, poses):
    """Does each pose keep every limit on clearance?"""
    rows = [j for j, limit in enumerate(model.limits) if limit.topic == "clearance"]
    rest = np.zeros(len(model.inputs))
    return np.array([model.margins(np.r_[q, rest], rest)[rows].min() >= 0 for q in poses])


def random_poses(model, count):
    low, high = np.clip([joint.position for joint in model.mechanism.joints], -7, 7).T
    return np.random.default_rng(3).uniform(low, high, (count, len(low)))


def true_distances(model, poses, workspace):
    """By Pinocchio and Coal, from the URDF itself: by each pair's names, one per pose."""
    coal, path = pytest.importorskip("coal"), str(model.mechanism.urdf.path)
    whole = pin.buildModelFromUrdf(path)
    roots = [str(folder) for folder in model.mechanism.urdf.path.parents]
    parts = pin.buildGeomFromUrdf(whole, path, pin.COLLISION, package_dirs=roots)
    names = [whole.frames[part.parentFrame].name for part in parts.geometryObjects]
    for part in parts.geometryObjects:
        if hasattr(part.geometry, "buildConvexHull"):
            part.geometry.buildConvexHull(True, "Qt")
            part.geometry = part.geometry.convex
    for name, thing in (workspace.get("planes", {}) | workspace.get("obstacles", {})).items():
        parts.addGeometryObject(pin.GeometryObject(name, 0, *_placed(coal, thing)))
        names.append(name)
    joints = [part.parentJoint for part in parts.geometryObjects]
    both = [
        it for it in itertools.combinations(range(len(names)), 2) if joints[it[0]] != joints[it[1]]
    ]
    for pair in both:
        parts.addCollisionPair(pin.CollisionPair(*pair))
    data, state, found = whole.createData(), parts.createData(), {}
    for row, pose in enumerate(poses):
        q = pin.integrate(whole, pin.neutral(whole), np.pad(pose, (0, whole.nv - len(pose))))
        pin.computeDistances(whole, data, parts, state, q)
        for (a, b), result in zip(both, state.distanceResults, strict=True):
            least = found.setdefault(frozenset((names[a], names[b])), np.full(len(poses), np.inf))
            least[row] = min(least[row], result.min_distance)
    return found


def _placed(coal, thing):
    if "normal" in thing:
        normal = np.array(thing["normal"], float)
        return pin.SE3(np.eye(3), np.array(thing["point"], float)), coal.Halfspace(normal, 0)
    if "from" in thing:
        start, end = np.array([thing["from"], thing["to"]], float)
        turn = pin.Quaternion.FromTwoVectors(np.eye(3)[2], end - start).matrix()
        solid = coal.Capsule(thing["radius"], np.linalg.norm(end - start))
        return pin.SE3(turn, (start + end) / 2), solid
    solid = coal.Box(*thing["size"]) if "size" in thing else coal.Sphere(thing["radius"])
    return pin.SE3(np.eye(3), np.array(thing["center"], float)), solid


def assert_safe_and_roomy(model, workspace, count):
    """Allowed poses keep the clearance, and most that have 3 cm more are allowed."""
    poses, scene, clearance = (
        random_poses(model, count),
        model.mechanism.scene,
        workspace["clearance"],
    )
    allowed, is_clear = is_allowed(model, poses), np.ones(count, bool)
    reasons = {frozenset(names): reason for names, reason in scene.left_out.items()}
    eased = {frozenset(pair.names) for pair in scene.pairs if pair.most < clearance}
    for names, found in true_distances(model, poses, workspace).items():
        reason = reasons.get(names, "")
        if "never within" in reason:
            assert found.min() >= clearance, names
        elif "never meet" in reason:
            assert found.min() > 0, names
        elif names in eased:
            assert found[allowed].min() > 0, names
        elif not reason:
            assert found[allowed].min() >= clearance - 1e-6, names
        if not reason:  # some are built closer, and then their usual gap must do
            is_clear &= found > min(clearance + 0.03, np.median(found[found > 0]) - 0.002)
    assert 0 < is_clear.sum() < count
    assert allowed[is_clear].mean() > 0.9
