"""Machines with several inputs through the node: an arm from its URDF, and a drone."""

import math
from importlib.resources import files

import pytest
from filter_rig import ERROR, OK, WARN, array, joint_state, values
from std_msgs.msg import Float64

ARM = f"""
format: 1
robot:
  urdf: {files("backup_cbf_ros.bundled") / "arm.urdf"}
  joints: [elbow, waist, shoulder]
  power: {{min: -30, max: 40}}
"""


def until_latest(rig, condition, what):
    start = len(rig.received)
    rig.until(lambda: len(rig.received) > start and condition(list(rig.received[-1].data)), what)


def until_limiting(rig, names):
    start = len(rig.diagnostics)

    def is_reported():
        statuses = [status for each in rig.diagnostics[start:] for status in each.status]
        return any(values(status).get("limiting") == names for status in statuses)

    rig.until(is_reported, f"'{names}' as limiting")


def test_an_arm_needs_only_its_urdf_and_a_stop_command(rig):
    pytest.importorskip("pinocchio")
    model = rig.folder / "reordered.yaml"
    model.write_text(ARM)
    stop, gentle = [0.1, 0.2, 0.3], [-0.3, 0.2, -1.0]
    rig.launch(model=str(model), state_interfaces=None, stop_command=None, has_joints=True)
    # Neither the URDF's order nor that of `joints`, and with a stranger among them.
    names = ("shoulder", "gripper", "elbow", "waist")
    positions = (0.1, math.nan, -0.2, 2.25)
    rig.state, rig.desired = joint_state(names, positions, (0, math.nan, 0, 0)), array(*gentle)
    refusal = rig.until_report("command", ERROR, "'stop_command' must be set")
    assert "[elbow, waist, shoulder]" in refusal.message
    assert rig.lifecycle_state() == "unconfigured"
    assert rig.received == []

    assert rig.set_parameter("stop_command", stop).successful
    assert rig.transition("configure")
    assert rig.transition("activate")
    topics = ("position", "velocity", "effort", "power", "safe_set")
    margins = {topic: rig.record(Float64, f"safety_filter/margins/{topic}") for topic in topics}
    until_latest(rig, lambda command: command == gentle, "the desired command")
    rig.until(lambda: all(margins.values()), "every margin")
    published = dict(rig.node.get_publisher_names_and_types_by_node("safety_filter", "/"))
    assert {name.rpartition("/")[2] for name in published if "/margins/" in name} == set(topics)
    # By the URDF: the waist stops at 2.5 rad, the shoulder is slowest, and the elbow weakest.
    assert margins["position"][-1].data == pytest.approx(2.5 - 2.25)
    assert margins["velocity"][-1].data == pytest.approx(2.0)
    rig.until(lambda: margins["effort"][-1].data == pytest.approx(12 - 0.3), "the effort margin")
    limits = values(rig.until_report("limits", OK))
    assert limits["nearest in position"] == "waist_position_max"
    assert limits["nearest in velocity"].startswith("shoulder_velocity")

    # A push towards the waist's limit is cut, in the waist's place and no other.
    rig.desired = array(gentle[0], 10, gentle[2])
    until_latest(
        rig,
        lambda u: gentle[1] < u[1] < 9 and u[::2] == pytest.approx(gentle[::2], abs=0.1),
        "a filtered command",
    )
    until_limiting(rig, "waist_position_max")
    rig.desired = array(*gentle)
    until_limiting(rig, "")

    rig.desired = None
    rig.until_report("command", WARN, "brakes and holds its pose")

    rig.state = None
    until_latest(rig, lambda command: command == stop, "the stop command")


def test_a_drone_with_two_inputs_is_filtered_through_the_state_topic(interpreted, rig):
    rig.launch(model="planar_drone", state_interfaces=None, stop_command=None)
    rig.state, rig.desired = array(-2.5, 2.5, 0, 0), array(0.5, -0.25)
    until_latest(rig, lambda command: command == [0.5, -0.25], "the desired command")

    # At rest in the open only the thrust's norm binds: the nearest command is 5 m/s² the same way.
    rig.desired = array(6, -8)
    until_latest(rig, lambda command: command == pytest.approx([3, -4], abs=0.01), "less thrust")
    assert max(math.hypot(*message.data) for message in rig.received) <= 5

    rig.state = array(-2.5, 2.5)
    until_latest(rig, lambda command: command == [0, 0], "the stop command")
