"""The user's own constraints of a robot. Expected values are from the arm's geometry, by hand."""

import math

import casadi as ca
import pytest

from backup_cbf_ros import ModelError, SafetyFilter, load_model
from backup_cbf_ros.bundled import DIRECTORY

pytest.importorskip("pinocchio")
pytestmark = pytest.mark.usefixtures("interpreted")

ARM = (DIRECTORY / "arm.urdf").read_text(encoding="utf-8")
Q, V, EFFORT = [0.3, 0.5, 0.9], [0.1, 0.2, 0.7], [1.0, 2.0, 3.0]
OUT = 0.4 * math.sin(0.5) + 0.3 * math.sin(1.4)
HAND = OUT * math.cos(0.3), OUT * math.sin(0.3), 0.2 + 0.4 * math.cos(0.5) + 0.3 * math.cos(1.4)


def load(folder, constraints, urdf=ARM, keys=""):
    (folder / "arm.urdf").write_text(urdf, encoding="utf-8")
    robot = f"{{urdf: arm.urdf, backup: {{gain: 4}}, {keys}}}"
    text = f"format: 1\nparameters: {{k: 4}}\nrobot: {robot}\nconstraints:\n  {constraints}\n"
    (folder / "arm.yaml").write_text(text, encoding="utf-8")
    return load_model(folder / "arm.yaml")


def margins(model):
    dynamics, own = model.mechanism.dynamics, model.mechanism.own
    function = ca.Function("own", [dynamics.q, dynamics.v, own.effort], [own.margins])
    return function(Q, V, EFFORT).full().ravel()


def test_joints_and_links_stand_for_their_values(tmp_path):
    written = (
        "low: elbow.velocity^2 <= 0.1 + k * hand.z",
        "lane: -0.5 <= hand.y - base.y <= 0.6",
        "push: shoulder.effort * hand.x <= 9 + waist.position",
    )
    model = load(tmp_path, "\n  ".join(written))
    x, y, z = HAND
    assert margins(model) == pytest.approx([0.1 + 4 * z - 0.49, y + 0.5, 0.6 - y, 9.3 - 2 * x])
    found = [(each.name, each.uses_input) for each in model.mechanism.own.limits]
    assert found == [("low", False), ("lane_min", False), ("lane_max", False), ("push", True)]


@pytest.mark.parametrize("name", ["left/elbow-1", "3rd joint", "arm.elbow", "肘", "hand", "sin"])
def test_a_name_is_written_as_the_urdf_has_it(tmp_path, name):
    urdf = ARM.replace('"elbow"', f'"{name}"')
    model = load(tmp_path, f"slow: 2*{name}.velocity-hand.z <= 3", urdf)
    assert margins(model) == pytest.approx([3 - 1.4 + HAND[2]])


@pytest.mark.parametrize(
    ("written", "advice"),
    [
        ("a: elbo.velocity <= 1", "Did you mean 'elbow.velocity'"),
        ("a: elbow.torque <= 1", "'elbow' is a joint. Write elbow.position, .velocity or .effort"),
        ("a: elbow.positions <= 1", "unknown name 'elbow.positions'"),
        ("a: elbow <= 1", "is a joint. Write elbow.position"),
        ("a: elbow/velocity <= 1", "is a joint. Write elbow.position"),
        ("a: elbow.z >= 0", "moves the link 'forearm'"),
        ("a: hand.velocity <= 1", "that is a link.*'workspace:'"),
        ("a: waist.position <= 1", "not commanded"),
        ("a: base.z <= 1", "no commanded joint changes this"),
        ("a: hand.z >= 0.5\n  b: hand.z <= 0.4", "contradict each other"),
        ("speed: elbow.velocity <= 1", "publishes a margin of its own as 'speed'"),
        ("elbow_velocity: -1 <= elbow.velocity <= 1", "already has a limit named 'elbow_velocity'"),
    ],
)
def test_a_slip_is_named(tmp_path, written, advice):
    with pytest.raises(ModelError, match=f"line [56].*{advice}"):
        load(tmp_path, written, keys="joints: [shoulder, elbow]")


@pytest.mark.parametrize("keys", ["", "uncertainty: {disturbance: 0.1}"])
def test_a_constraint_that_fits_between_two_flow_points_draws_a_warning(tmp_path, caplog, keys):
    written = (
        "low: elbow.velocity^2 <= 0.1 + k * hand.z",
        "wave: sin(shoulder.position) * hand.x <= 0.6",
        "zone: waist.velocity^2 <= 6 - 5.9 * exp(-((hand.y - 0.3) / 0.01)^2)",
        "post: sqrt((hand.x - 0.3)^2 + (hand.y - 0.4)^2) >= 0.01",
    )
    SafetyFilter(load(tmp_path, "\n  ".join(written), keys=keys), period=0.002)
    (warning,) = caplog.messages
    assert "two of them: 'zone', 'post'. " in warning
    assert "'workspace:'" in warning
