"""The symbolic dynamics of random robots, against Pinocchio's own algorithms on the same URDF."""

import casadi as ca
import numpy as np
import pytest
import yaml
from model_parts import backup_controller, numeric
from scipy.spatial.transform import Rotation

from backup_cbf_ros import load_model

pin = pytest.importorskip("pinocchio")

GAIN = 3.0
# Each joint's kind, and the joint that carries it.
CHAIN = [("revolute", None), *(("revolute", k) for k in range(5))]
TREE = [("revolute", parent) for parent in (None, 0, 0, 1, 1, 2, None)]
MIXED = [
    *(("prismatic", None), ("continuous", 0), ("prismatic", 1), ("fixed", 2)),
    *(("revolute", 3), ("continuous", 1), ("prismatic", 2)),
]
SHAPES = {"one joint": CHAIN[:1], "chain": CHAIN, "tree": TREE, "mixed joints": MIXED}


def spaced(numbers):
    return " ".join(map(str, np.asarray(numbers, float).tolist()))


def link_and_joint(k, kind, parent, oblique, damping, random):
    """Axes and frames are `oblique`, or else at right angles as in most URDFs."""
    if oblique:
        axis, angles = random.normal(size=3), random.uniform(-3, 3, 3)
    else:
        axis = random.choice((-1, 1)) * np.eye(3)[k % 3]
        angles = random.integers(-2, 3, 3) * np.pi / 2
    principal = Rotation.from_rotvec(random.normal(size=3)).as_matrix()
    inertia = principal * random.uniform(0.02, 0.04, 3) @ principal.T
    entries = " ".join(
        f'i{"xyz"[i]}{"xyz"[j]}="{inertia[i, j]}"' for i in range(3) for j in range(i, 3)
    )
    center, tilt, origin = (spaced(random.uniform(-size, size, 3)) for size in (0.2, 3, 0.4))
    return f"""<link name="link{k}"><inertial><origin xyz="{center}" rpy="{tilt}"/>
        <mass value="{random.uniform(0.5, 3)}"/><inertia {entries}/></inertial></link>
      <joint name="joint{k}" type="{kind}">
        <parent link="{"base" if parent is None else f"link{parent}"}"/><child link="link{k}"/>
        <origin xyz="{origin}" rpy="{spaced(angles)}"/>
        <axis xyz="{spaced(axis / np.linalg.norm(axis))}"/><dynamics damping="{damping}"/>
        <limit lower="-2" upper="2" velocity="3" effort="900"/></joint>"""


class Robot:
    """A random robot: our `model`, and Pinocchio's answers with the joints in the same order."""

    def __init__(self, folder, shape, oblique, geared):
        random = np.random.default_rng([len(shape), oblique, geared])
        damping, rotors = geared * random.uniform(0.05, 0.5, (2, len(shape)))
        body = "".join(
            link_and_joint(k, *joint, oblique, damping[k], random) for k, joint in enumerate(shape)
        )
        urdf = f'<robot name="random"><link name="base"/>{body}</robot>'
        moving = random.permutation([k for k, (kind, _) in enumerate(shape) if kind != "fixed"])
        names, gravity = [f"joint{k}" for k in moving], random.normal(size=3) * 6
        self._damping, rotors = damping[moving], rotors[moving]
        section = {
            "urdf": "random.urdf",
            "joints": names,
            "gravity": gravity.tolist(),
            "rotor_inertia": dict(zip(names, rotors.tolist(), strict=True)),
            "backup": {"gain": GAIN},
        }
        (folder / "random.urdf").write_text(urdf)
        (folder / "random.yaml").write_text(yaml.safe_dump({"format": 1, "robot": section}))
        self.model = load_model(folder / "random.yaml")

        self._pin = pin.buildModelFromXML(urdf)
        self._places = [self._pin.idx_vs[self._pin.getJointId(name)] for name in names]
        self._pin.gravity.linear = gravity
        self._pin.armature = self._theirs(rotors)
        self.samples = random.uniform(-1, 1, (10, 3, len(names))) * [[7], [3], [20]]

    def rnea(self, q, v, a):
        efforts = pin.rnea(*self._at(q), self._theirs(v), self._theirs(a))
        return efforts[self._places] + self._damping * v

    def aba(self, q, v, effort):
        left = self._theirs(effort - self._damping * v)
        return pin.aba(*self._at(q), self._theirs(v), left)[self._places]

    def crba(self, q):
        upper = np.triu(np.atleast_2d(pin.crba(*self._at(q))))
        return (upper + np.triu(upper, 1).T)[np.ix_(self._places, self._places)]

    def _theirs(self, ours):
        return ours[np.argsort(self._places)]

    def _at(self, q):
        """Pinocchio keeps a continuous joint's angle as a cosine and a sine."""
        pose = pin.integrate(self._pin, pin.neutral(self._pin), self._theirs(q))
        return self._pin, self._pin.createData(), pose


@pytest.fixture(
    scope="module",
    params=[(shape, *options) for shape in SHAPES for options in ((0, 0), (1, 0), (1, 1))],
    ids=lambda case: case[0] + ", oblique" * case[1] + ", rotors and damping" * case[2],
)
def oracle(request, tmp_path_factory):
    shape, oblique, geared = request.param
    return Robot(tmp_path_factory.mktemp("robot"), SHAPES[shape], oblique, geared)


def close(expected):
    return pytest.approx(expected, rel=1e-10, abs=1e-10)


def test_the_derivative_is_that_of_the_articulated_body_algorithm(oracle):
    for q, v, effort in oracle.samples:
        expected = np.append(v, oracle.aba(q, v, effort))
        assert oracle.model.derivative(np.append(q, v), effort) == close(expected)


def test_the_backup_command_is_that_of_newton_euler(oracle):
    control = backup_controller(oracle.model)
    for q, v, _ in oracle.samples:
        assert control(np.append(q, v)) == close(oracle.rnea(q, v, -GAIN * v))


def test_the_inertia_is_that_of_the_composite_rigid_body_algorithm(oracle):
    inertia = numeric(oracle.model, ca.vec(oracle.model.inverse.inertia))
    for q, v, _ in oracle.samples:
        assert inertia(np.append(q, v)) == close(oracle.crba(q).ravel())
