"""What a robot's bounds and corrections mean, against Pinocchio on the same URDF."""

import casadi as ca
import numpy as np
import pytest
import yaml
from scipy.optimize import linprog

from backup_cbf_ros import bundled, load_model
from backup_cbf_ros.analysis.draw import draw_plant
from backup_cbf_ros.kernels.kernel import Formula

pin = pytest.importorskip("pinocchio")

# The tool is turned, so that its frame is not its joint's.
URDF = (
    (bundled.DIRECTORY / "arm.urdf")
    .read_text()
    .replace(
        "</robot>",
        """<link name="tool"/><joint name="grip" type="fixed"><parent link="hand"/>
    <child link="tool"/><origin xyz="0.05 -0.02 0.1" rpy="0.4 1.1 -0.7"/></joint></robot>""",
    )
)
JOINTS = ("waist", "shoulder", "elbow")
TOOL = {
    "mass": 0.7,
    "center": [0.03, 0.01, -0.05],
    "inertia": [0.03, 0.02, 0.025, 3e-3, -2e-3, 1e-3],
}
FOREARM = {"mass": 1.2, "center": [0, 0.02, 0.15], "inertia": [0.02, 0.02, 0.003, 0, 0, 0]}
KEYS = {
    "rotor_inertia": 0.1,
    "damping": {"elbow": 0.4},
    "friction": {"shoulder": 0.9, "elbow": 0.2},
    "inertials": {"tool": TOOL, "forearm": FOREARM},
    "payload": {"link": "tool", "mass": 0.3, "center": [0.1, 0, 0.02]},
    "slew": {"elbow": 500},
    "lag": 0.003,
    "uncertainty": {
        "payload": {"link": "tool", "mass": 0.5, "reach": 0.1},
        "rotor_inertia": 0.2,
        "friction": {"elbow": 0.5},
        "disturbance": {"waist": 0.3},
        "noise": {"position": 2e-5, "velocity": {"shoulder": 0.002}},
    },
}
# Every joint moves too fast to stick.
RANDOM = np.random.default_rng(0)
SAMPLES = [
    (RANDOM.uniform(-1.5, 1.5, 3), RANDOM.choice((-1, 1), 3) * RANDOM.uniform(1, 2, 3), effort)
    for effort in RANDOM.uniform(-12, 12, (12, 3))
]


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arm")
    (folder / "arm.urdf").write_text(URDF)
    section = {"urdf": "arm.urdf", **KEYS}
    (folder / "arm.yaml").write_text(yaml.safe_dump({"format": 1, "robot": section}))
    return load_model(folder / "arm.yaml")


def body(mass, center, inertia=(0,) * 6):
    xx, yy, zz, xy, xz, yz = inertia
    matrix = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]], float)
    return pin.Inertia(mass, np.array(center, float), matrix)


def oracle(rotors=(0.1,) * 3, friction=(0, 0, 0), load=(0, (0, 0, 0))):
    """The acceleration of the arm that KEYS describe, with these in addition."""
    model = pin.buildModelFromXML(URDF)
    frames = {frame.name: frame for frame in model.frames}
    tool, elbow = frames["tool"].placement, model.getJointId("elbow")
    total = body(**FOREARM) + frames["flange"].placement.act(frames["flange"].inertia)
    for each in (body(**TOOL), body(0.3, [0.1, 0, 0.02]), body(*load)):
        total += tool.act(each)
    model.inertias[elbow], model.armature = total, np.array(rotors)
    damping, data = np.append(model.damping[:2], 0.4), model.createData()
    return lambda q, v, u: pin.aba(
        model, data, q, v, u - damping * v - friction * np.sign(v)
    ).copy()


def test_damping_inertials_and_the_payload_replace_or_add_to_the_urdfs(arm):
    expected = oracle()
    for q, v, u in SAMPLES:
        assert arm.derivative(np.append(q, v), u)[3:] == pytest.approx(expected(q, v, u))


def test_values_per_joint_land_on_their_joints(arm):
    bounds = arm.uncertainty
    assert bounds.actuators.slew.tolist() == [np.inf, np.inf, 500]
    assert bounds.actuators.lag.tolist() == [0.003] * 3
    assert bounds.noise.tolist() == [2e-5, 2e-5, 2e-5, 0, 0.002, 0]
    assert bounds.disturbance.tolist() == [0.3, 0, 0]


def test_the_exact_plant_has_the_known_friction_and_no_unknown_load(arm):
    plant, expected = draw_plant(arm, "exact"), oracle(friction=(0, 0.9, 0.2))
    for q, v, u in SAMPLES:
        rates = plant.derivative(np.append(q, v), u, np.zeros(3))
        assert rates[3:] == pytest.approx(expected(q, v, u))


@pytest.mark.parametrize("seed", range(4))
def test_a_drawn_plant_is_the_arm_that_its_constants_describe(arm, seed):
    plant, push = draw_plant(arm, seed=seed), np.array([0.3, 0, 0])
    drawn = plant.constants
    center = [drawn[f"payload.{axis}"] for axis in "xyz"]
    rotors = [drawn[f"rotor_inertia.{joint}"] for joint in JOINTS]
    friction = [0, 0.9, drawn["friction.elbow"]]
    expected = oracle(rotors, friction, (drawn["payload.mass"], center))
    assert np.linalg.norm(center) <= 0.1 + 1e-12
    for q, v, u in SAMPLES:
        rates = plant.derivative(np.append(q, v), u, push)
        assert rates[3:] == pytest.approx(expected(q, v, u + push))


def test_the_errors_cover_arms_at_the_ends_of_every_bound(arm):
    """For each, the least ξ with ẋ = expected + push · (friction + E ξ)."""
    bounds, random, sizes = arm.uncertainty, np.random.default_rng(1), []
    errors = ca.horzcat(*bounds.errors.values(), bounds.friction_doubt)
    expected = ca.substitute(bounds.expected, arm.u, arm.u + bounds.friction)
    formula = Formula([arm.x, arm.u], ca.horzcat(expected, bounds.push @ errors)[3:, :])
    for q, v, u in SAMPLES * 10:
        direction = random.normal(size=3)
        load = random.choice((0, 0.5)), 0.1 * direction / np.linalg.norm(direction)
        true = oracle(random.choice((0.08, 0.12), 3), (0, 0.9, random.choice((0, 0.7))), load)
        found = true(q, v, u + np.array([random.choice((-0.3, 0.3)), 0, 0]))
        middle, *columns = formula(np.append(q, v), u).reshape(-1, 3)
        # The largest multiple of the difference that entries from −1 to 1 can make.
        best = linprog(
            np.append(np.zeros(len(columns)), -1),
            A_eq=np.column_stack([*columns, middle - found]),
            b_eq=np.zeros(3),
            bounds=[(-1, 1)] * len(columns) + [(0, None)],
        )
        sizes.append(1 / best.x[-1])
    # An inertia's error is taken at the expected acceleration, which is right to first order.
    assert 0.7 < max(sizes) <= 1.05


def test_the_urdfs_friction_counts_for_nothing(robot):
    rough = robot.joint("a", extra='<dynamics friction="5"/>')
    assert robot.load(rough).uncertainty is None
    plant = draw_plant(robot.load(rough, lag=0.01))
    assert plant.derivative([0, 1], [0], [0]) == pytest.approx([1, 9.81 / 0.5])


def test_advice_to_lock_a_joint_drops_it_from_every_key(robot):
    urdf = robot.joint("a") + robot.joint("b", "a_link")
    urdf += robot.joint("c", "a_link", extra='<mimic joint="b"/>')
    keys = {
        "rotor_inertia": "k",
        "slew": "{a: 900, b: 9}",
        "uncertainty": "{disturbance: 0.1, noise: {velocity: {a: 0.01, b: 1}}}",
    }
    bounds = robot.follow(robot.refusal(urdf, **keys), urdf, **keys).uncertainty
    assert (bounds.actuators.slew.tolist(), bounds.noise.tolist()) == ([900], [0, 0.01])


@pytest.mark.parametrize(
    ("key", "value", "advice"),
    [
        ("noise", "0.1", "under 'uncertainty:'"),
        ("slew", "[1, 2]", "under its joint's name"),
        ("friction", "{b: 1}", "no joint to use here"),
        ("slew", "", "missing"),
        ("uncertainty", "{disturbance: }", "missing"),
        ("damping", "-1", "0 or more"),
        ("inertials", "{a: {mass: 1}}", "unknown link"),
        (
            "inertials",
            "{a_link: {mass: 1, center: [0, 0, 0], inertia: [1, 0, 0, 1, 0, 1]}}",
            "order",
        ),
        ("uncertainty", "{slew: 1}", "beside 'uncertainty:'"),
        ("uncertainty", "{damping: 1}", "with 'disturbance'"),
        ("uncertainty", "{noise: 0.1}", "{position: "),
        ("uncertainty", "{noise: {a: 0.1}}", "{position: "),
        ("uncertainty", "{rotor_inertia: 20}", "write 0.2"),
        ("uncertainty", "{rotor_inertia: 0.2}", "gives none for 'a'"),
        ("uncertainty", "{payload: 0.5}", "{link: "),
        ("uncertainty", "{payload: {link: base, mass: 1}}", "such as 'a_link'"),
        ("uncertainty", "{payload: {link: a_link, mass: [0, 1]}}", "the largest size"),
        ("uncertainty", "{payload: {link: a_link, mass: 1, reach: 100}}", "in metres"),
    ],
)
def test_a_mistake_says_what_to_write(robot, key, value, advice):
    assert advice in robot.refusal(robot.joint("a"), **{key: value})
