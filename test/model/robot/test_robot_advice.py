"""A refusal names every joint that it concerns, and what it advises works when pasted in."""

import re

import numpy as np
import pytest
from model_parts import interval, joint_limits

from backup_cbf_ros import ModelError, SafetyFilter, load_model


def names_all(message, *names):
    return all(f"'{name}'" in message for name in names)


def gripper(robot, name):
    fingers = robot.joint(name, "a_link", {"lower": 0.02, "upper": 0.05})
    mimic = f'<mimic joint="{name}" multiplier="-1"/>'
    return fingers + robot.joint(f"{name}_twin", "a_link", {"upper": -0.03}, extra=mimic)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"joints": "[left, a, right_twin, right]"},
        {"locked": "{right: k / 5}"},
        {"limits": "{left: {velocity: 1}, a: {velocity: 2}}", "rotor_inertia": "{right: 1}"},
    ],
    ids=str,
)
def test_coupled_joints_are_all_locked_where_they_can_stand(robot, keys):
    body = robot.joint("a") + gripper(robot, "left") + gripper(robot, "right")
    message = robot.refusal(body, **keys)
    assert names_all(message, "left", "left_twin", *([] if "locked" in keys else ["right"]))
    assert "left: 0.03" in message
    assert robot.follow(message, body, **keys).inputs == ("a",)


def test_a_robot_of_only_coupled_joints_is_not_told_to_lock_them(robot):
    message = robot.refusal(robot.joint("a") + robot.joint("b", extra='<mimic joint="a"/>'))
    assert "remove <mimic>" in message
    assert "locked" not in message


def test_missing_limits_come_with_examples_that_hold_the_arm(robot):
    body = robot.joint("a", limit={"effort": None, "velocity": 0})
    body += robot.joint("b", "a_link", {"effort": -1, "lower": 1.5, "upper": 1e16})
    limits = "{b: {velocity: 2 * k, power: {max: 30}}}"
    message = robot.refusal(body, limits=limits)
    assert "'b' no position limit, and 'a' no velocity limit, and 'a' and 'b' no effort" in message
    model = robot.follow(message, body, limits=limits)
    assert (joint_limits(model, "b")[1], interval(model, "b_power")[1]) == (0.5, 30)
    assert SafetyFilter(model, period=0.002).contains([0, 1.6, 0, 0])


def test_a_joint_with_no_effort_is_not_assumed_to_have_a_motor(robot):
    body = robot.joint("a") + robot.joint("b", "a_link", {"effort": 0})
    _, passive = robot.refusal(body).split("A passive joint")
    assert robot.follow(passive, body).inputs == ("a",)


def test_looser_limits_are_given_the_urdfs_to_the_last_digit(robot):
    edge = 2.7925268031909272  # any rounding of it lies beyond it
    body = robot.joint("a", limit={"upper": edge}) + robot.joint("b")
    limits = "{a: {position: [-1, 3]}, b: {velocity: 4, effort: 50}}"
    message = robot.refusal(body, limits=limits)
    model = robot.follow(message, body, limits=limits)
    assert (interval(model, "a_position"), *joint_limits(model, "b")[1:]) == ((-1, edge), 3, 50)


def test_joints_locked_out_of_reach_are_given_the_nearest_pose(robot):
    body = robot.joint("a") + robot.joint("b", limit={"upper": 0.1234567891}) + robot.joint("c")
    message = robot.refusal(body, locked="{b: 1, c: -9}")
    assert "'locked: {b: 0.1234567891, c: -2}'" in message
    assert robot.follow(message, body).inputs == ("a",)


@pytest.mark.parametrize("name", ["c", "arm/c", "c: 1, [2] #3"])
def test_joints_without_inertia_are_given_enough_for_their_damping(robot, name):
    body = robot.joint("a") + robot.joint("b", "a_link", mass=0, extra='<dynamics damping="40"/>')
    body += robot.joint(name, "a_link", mass=0)
    message = robot.refusal(body, rotor_inertia="{a: k}")
    assert names_all(message, "b", name)
    assert "{a: k, " in message
    assert SafetyFilter(robot.follow(message, body), period=0.002).contains(np.zeros(6))
    assert not robot.warnings


def test_an_impossible_inertia_is_not_blamed_on_the_rotor(robot):
    body = robot.joint("a").replace('ixy="0"', 'ixy="-9"').replace('"0 1 0"', '"1 1 0"')
    assert "no body can have" in robot.refusal(body)


def test_a_urdf_given_as_the_model_is_told_the_file_to_write(robot):
    robot.load(robot.joint("a"))
    with pytest.raises(ModelError) as raised:
        load_model(robot.folder / "r.urdf")
    (robot.folder / "new.yaml").write_text("\n".join(re.findall("'(.*?)'", raised.value.problem)))
    assert load_model(robot.folder / "new.yaml").inputs == ("a",)


def test_a_payload_that_nothing_moves_is_offered_a_link(robot):
    assert "such as 'a_link'" in robot.refusal(robot.joint("a"), payload="{link: base, mass: 1}")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"revolute"', '"planar"'),
        ('"0 1 0"', '"0 0 0"'),
        ("</joint>", '<mimic joint="x"/></joint>'),
    ],
)
def test_a_fault_of_several_joints_in_the_urdf_names_each(robot, old, new):
    body = (robot.joint("a") + robot.joint("b")).replace(old, new)
    assert names_all(robot.refusal(body), "a", "b")
