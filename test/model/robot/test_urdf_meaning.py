"""A URDF means to the filter what it means to the rest of ROS, or a warning says otherwise."""

import math

import numpy as np
import pytest
from model_parts import backup_controller, joint_limits
from scipy.spatial.transform import Rotation

from backup_cbf_ros import SafetyFilter

pin = pytest.importorskip("pinocchio")

WEIGHT = 2 * 9.81  # of one link of `robot.joint`
# A sixth of a turn about y, which halves the lever of the link's weight.
TILTED = f'quat_xyzw="0 0.5 0 {math.sqrt(0.75)}"'


def holding_effort(model):
    return -backup_controller(model)(np.zeros(2))[0]


def control(name, *interfaces, extra=""):
    """A <ros2_control> block. Each interface is its name, min and max."""
    commands = "".join(
        f'<command_interface name="{kind}">'
        + "".join(
            f'<param name="{key}">\n {value} </param>'
            for key, value in zip(("min", "max"), bounds, strict=True)
            if value is not None
        )
        + "</command_interface>"
        for kind, *bounds in interfaces
    )
    return f"""<ros2_control name="{name}" type="system"><joint name="{name}">{commands}{extra}
      <state_interface name="position"><param name="max">0.01</param></state_interface>
    </joint></ros2_control>"""


def limits_of(model):
    (joint,) = model.inputs
    return joint_limits(model, joint)


@pytest.fixture(params=["installed", "only URDF 1.0"])
def urdfdom(request, monkeypatch):
    build = pin.buildModelFromXML

    def old(xml):
        if "version=" in xml:
            raise ValueError("The XML stream does not contain a valid URDF model.")
        return build(xml)

    if request.param != "installed":
        monkeypatch.setattr(pin, "buildModelFromXML", old)


@pytest.mark.parametrize("version", ["1.1", "1.2"])
def test_a_quaternion_turns_a_joint(robot, urdfdom, version):
    model = robot.load(robot.joint("a", origin=TILTED), version)
    assert holding_effort(model) == pytest.approx(WEIGHT * 0.25)
    assert not robot.warnings


@pytest.mark.parametrize("angles", [(0.3, -0.8, 2.0), (0.4, math.pi / 2, -1.0)])
def test_quaternions_of_any_length_give_the_robot_that_angles_give(robot, urdfdom, angles):
    def arm(turn):
        body = robot.joint("a", origin=turn) + robot.joint("b", "a_link", origin=turn)
        body = body.replace('xyz="0.5 0 0"', f'xyz="0.5 0.1 0" {turn}')
        body = body.replace('ixx="0" iyy="0" izz="0"', 'ixx="0.2" iyy="0.3" izz="0.4"')
        return robot.load(body, "1.1").derivative(np.array([0.1, 0.2, 1, -1]), np.ones(2))

    parts = 3 * Rotation.from_euler("xyz", angles).as_quat()
    expected = arm('rpy="{} {} {}"'.format(*angles))
    assert arm('quat_xyzw="{} {} {} {}"'.format(*parts)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("version", "origin", "warning"),
    [
        ("1.0", TILTED, 'version="1.1"'),
        ("1.1", TILTED + ' rpy="0 0 0"', "Remove one"),
        ("1.1", 'quat_xyzw="0 0 0 0"', "no rotation"),
        ("1.1", 'quat_xyzw="0 1 0"', "no rotation"),
        ("1.0", 'ryp="0 1 0"', "origin.ryp: this attribute is unknown"),
        ("1.3", "", "read as URDF 1.2"),
        ("new", "", "read as URDF 1.0"),
    ],
)
def test_what_ros_would_not_use_opens_with_a_warning(robot, version, origin, warning):
    model = robot.load(robot.joint("a", origin=origin), version)
    assert holding_effort(model) == pytest.approx(WEIGHT * 0.5)
    assert warning in robot.warnings


def test_what_urdfdom_refuses_but_the_dynamics_do_not_need_is_no_obstacle(robot, capfd):
    extra = '<dynamics/><safety_controller/><calibration rising="x"/>'
    body = robot.joint("a", limit={"effort": None}, extra=extra) + '<material name="m"/>' * 2
    body = body.replace("</inertial>", "</inertial><visual/>").replace('"0.5 0', '"\xa00.5\xa0−0')
    assert holding_effort(robot.load(body, limits="{a: {effort: 50}}")) == pytest.approx(WEIGHT / 2)
    assert not capfd.readouterr().err


def test_acceleration_and_jerk_limits_of_commanded_joints_are_reported(robot):
    body = robot.joint("a", limit={"acceleration": 5, "deceleration": 6, "jerk": 70})
    body += robot.joint("b") + control("b", ("acceleration", -8, 9))
    body += robot.joint("idle", limit={"jerk": 1})
    robot.load(body, "1.2", joints="[a, b]")
    assert "'a' (acceleration 5, deceleration 6, jerk 70), 'b' (acceleration 8)." in robot.warnings
    assert "idle" not in robot.warnings


@pytest.mark.parametrize(
    ("interfaces", "expected"),
    [
        ([("position", -1, 0.5), ("velocity", -1, 2), ("effort", -40, 30)], ((-1, 0.5), 1, 30)),
        ([("position", -9, 9), ("velocity", -9, 9), ("effort", "-inf", "1e30")], ((-2, 2), 3, 90)),
        ([("position", None, 1), ("velocity", -2, None), ("gain", 0, 1)], ((-2, 1), 2, 90)),
    ],
)
def test_the_tighter_of_limit_and_ros2_control_counts(robot, interfaces, expected):
    assert limits_of(robot.load(robot.joint("a") + control("a", *interfaces))) == expected
    assert not robot.warnings


def test_ros2_control_fills_in_limits_and_a_continuous_joint_still_wraps(robot):
    body = robot.joint("a", limit={"velocity": 0, "effort": None}, kind="continuous")
    model = robot.load(
        body + control("a", ("position", -4, 4), ("velocity", -1, 1), ("effort", -50, 50))
    )
    assert limits_of(model) == ((-4, 4), 1, 50)
    assert model.wrapping == (0,)


def test_limits_that_ros2_control_disables_leave_those_of_the_joint(robot):
    off = '<limits enable="false"/>'
    block = control("a", ("position", -1, 1))
    for end in ("</joint>", "</command_interface>"):
        model = robot.load(robot.joint("a") + block.replace(end, off + end))
        assert limits_of(model) == ((-2, 2), 3, 90)


@pytest.mark.parametrize(
    ("interface", "warning"),
    [
        (("velocity", None, "1,5"), "the max velocity of 'a' is ignored"),
        (("position", 1, -1), "leave 'a' no room"),
        (("effort", 0, 0), "leave 'a' no room"),
        (("position", 5, 6), "on 'a' are not kept"),
    ],
)
def test_a_ros2_control_limit_that_cannot_be_used_is_reported(robot, interface, warning):
    assert limits_of(robot.load(robot.joint("a") + control("a", interface))) == ((-2, 2), 3, 90)
    assert warning in robot.warnings


def test_one_side_of_a_limit_on_a_continuous_joint_asks_for_the_other(robot):
    body = robot.joint("a", kind="continuous") + control("a", ("position", None, 0.5))
    assert limits_of(robot.load(body))[0] == (-math.inf, math.inf)
    assert limits_of(robot.follow(robot.warnings, body))[0][1] == 0.5


def test_a_model_file_looser_than_ros2_control_opens_with_the_tighter_limit(robot):
    body, limits = robot.joint("a") + control("a", ("velocity", -1, 1)), "{a: {velocity: 2}}"
    assert limits_of(robot.load(body, limits=limits))[1] == 1
    assert limits_of(robot.follow(robot.warnings, body, limits=limits))[1] == 1


def test_a_push_stops_at_the_limit_of_ros2_control(robot):
    model = robot.load(robot.joint("a", kind="continuous") + control("a", ("position", -1, 1)))
    safety, state, furthest = SafetyFilter(model, period=0.002), np.zeros(2), 0
    for _ in range(1000):
        effort = safety.step(state, [40.0]).u[0]
        for _ in range(20):
            state[1] += 1e-4 * (effort + WEIGHT * 0.5 * math.cos(state[0])) / 0.5
            state[0] += 1e-4 * state[1]
        furthest = max(furthest, state[0])
    assert 0.95 < furthest <= 1.001


def test_soft_limits_are_reported_until_the_model_file_keeps_them(robot):
    soft = '<safety_controller soft_lower_limit="-1.5" soft_upper_limit="2.5" k_velocity="1"/>'
    body = robot.joint("a", extra=soft)
    assert limits_of(robot.load(body))[0] == (-2, 2)
    assert limits_of(robot.follow(robot.warnings, body))[0] == (-1.5, 2)


def test_negative_damping_counts_as_none(robot):
    model = robot.load(robot.joint("a", extra='<dynamics damping="-0.4"/>'), gravity="[0, 0, 0]")
    assert model.derivative(np.array([0.0, 2]), np.zeros(1)) == pytest.approx([2, 0])
    assert "'a' is negative" in robot.warnings


@pytest.mark.parametrize(
    "motors",
    [
        control("a", ("effort", None, None)) + control("b") + control("c"),
        control("a", ("effort", None, None)),
        '<transmission name="t"><joint name="a"/></transmission>',
    ],
    ids=["only states", "not listed", "no transmission"],
)
def test_joints_without_a_motor_are_reported(robot, motors):
    body = robot.joint("a") + robot.joint("b", "a_link") + robot.joint("c") + motors
    assert robot.load(body).inputs == ("a", "b", "c")
    assert "'b' and 'c' no motor" in robot.warnings
    assert robot.follow(robot.warnings, body).inputs == ("a",)


def test_a_passive_joint_is_reported_whether_it_is_listed_or_left_out(robot):
    body = robot.joint("a") + robot.joint("b", "a_link") + control("b")
    for joints in ("[a, b]", "[a]"):
        robot.load(body, joints=joints)
        assert "'b'" in robot.warnings
        assert robot.follow(robot.warnings, body, joints=joints).inputs == ("a",)


@pytest.mark.parametrize(
    ("lower", "upper", "stands"), [(-3, -1, -1), (0.5, 2, 0.5), (1, 1, 1), (0.5, 1e16, 0.5)]
)
def test_a_joint_left_out_stands_where_it_can(robot, lower, upper, stands):
    body = robot.joint("a") + robot.joint("b", "a_link", {"lower": lower, "upper": upper})
    expected = pytest.approx(WEIGHT * (0.5 + 1 + 0.5 * math.cos(stands)))
    assert holding_effort(robot.load(body, joints="[a]")) == expected
    assert "'b' cannot stand at 0" in robot.warnings
    assert holding_effort(robot.follow(robot.warnings, body, joints="[a]")) == expected


def test_a_joint_left_out_stands_where_its_mimics_can(robot):
    body = robot.joint("a") + robot.joint("b", "a_link")
    body += robot.joint("c", extra='<mimic joint="b" multiplier="2"/>')
    mimic = '<mimic joint="c" multiplier="-1" offset="0.5"/>'
    body += robot.joint("d", limit={"lower": 1.5}, extra=mimic)
    expected = WEIGHT * (0.5 + 1 + 0.5 * math.cos(-0.5))
    assert holding_effort(robot.load(body, joints="[a]")) == pytest.approx(expected)
    assert "'locked: {b: -0.5}'" in robot.warnings
