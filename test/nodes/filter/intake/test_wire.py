"""The reader of serialised messages, on bytes that came through DDS."""

from array import array

from ros_support import Ros  # isort: skip (it skips the test where the imports below would fail)

import pytest
from filter_rig import DESIRED, STOP, WARN, joint_state, values
from hypothesis import given
from hypothesis import strategies as st
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from backup_cbf_ros.nodes.filter.intake import wire

TEXTS = st.text("ab/φ", max_size=9)
REALS = st.lists(st.floats(), max_size=4).map(lambda items: array("d", items))
WORDS = st.integers(0, 2**32 - 1)


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    """A function from a message to the bytes that its subscriber gets."""
    with Ros(tmp_path_factory.mktemp("wire")) as ros:
        publishers, received = {}, []
        for kind in (JointState, Float64MultiArray):
            publishers[kind] = ros.node.create_publisher(kind, kind.__name__, 1)
            ros.node.create_subscription(
                kind, kind.__name__, lambda m: received.append(m), 1, raw=True
            )
            ros.wait(publishers[kind].get_subscription_count, "a subscriber")

        def send(message):
            publishers[type(message)].publish(message)
            return ros.wait(lambda: received, "the message").pop()

        yield send


def bits(reals):
    return array("d", reals).tobytes()


@given(st.integers(-(2**31), 2**31 - 1), WORDS, TEXTS, st.lists(TEXTS), REALS, REALS, REALS)
def test_any_joint_state_reads_as_it_was_written(sent, sec, nanosec, frame, names, q, v, effort):
    message = JointState(name=names, position=q, velocity=v, effort=effort)
    message.header.stamp.sec, message.header.stamp.nanosec = sec, nanosec
    message.header.frame_id = frame
    read = wire.joint_state(sent(message))
    assert (read.header.stamp.sec, read.header.stamp.nanosec, read.name) == (sec, nanosec, names)
    for got, wanted in ((read.position, q), (read.velocity, v), (read.effort, effort)):
        assert bits(got) == bits(wanted)


@given(st.lists(st.tuples(TEXTS, WORDS), max_size=3), WORDS, REALS)
def test_any_array_reads_as_it_was_written(sent, dimensions, offset, data):
    message = Float64MultiArray(data=data)
    message.layout.dim = [MultiArrayDimension(label=t, size=n, stride=n) for t, n in dimensions]
    message.layout.data_offset = offset
    assert bits(wire.multi_array(sent(message)).data) == bits(data)


def test_a_message_that_is_cut_short_too_long_or_big_endian_is_left_to_rclpy(sent):
    for read, message in (
        (wire.joint_state, JointState(name=["a"], position=[1.0], velocity=[2.0], effort=[3.0])),
        (wire.multi_array, Float64MultiArray(data=[1.0])),
    ):
        data = sent(message)
        assert read(data)
        cut = [data[:length] for length in range(len(data))]
        assert not any(map(read, [*cut, data + bytes(8), b"\0\0" + data[2:]]))


def test_the_node_falls_back_on_rclpy_and_ignores_what_neither_can_decode(rig, sent):
    rig.launch()
    whole = sent(joint_state())
    rig.state = whole + bytes(16)
    rig.until_driver_gets(DESIRED)
    rig.state = whole[:-24]
    rig.until_driver_gets(STOP)
    assert "rejected undecodable" in values(rig.until_report("inputs", WARN, "malformed"))
