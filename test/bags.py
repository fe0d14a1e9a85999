"""Writes rosbag2 folders for the tests. Times are in seconds since `EPOCH`."""

from functools import cache

import numpy as np

EPOCH = 1_700_000_000
JOINT_STATE, ARRAY = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"


@cache
def store():
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS2_JAZZY)


def nanoseconds(seconds):
    return EPOCH * 10**9 + round(float(seconds) * 1e9)


def joint_state(names, position=(), velocity=(), effort=(), stamp=None):
    """With no `stamp`, it is zero."""
    types = store().types
    time = types["builtin_interfaces/msg/Time"](
        *divmod(0 if stamp is None else nanoseconds(stamp), 10**9)
    )
    fields = (np.array(values, dtype=float) for values in (position, velocity, effort))
    return types[JOINT_STATE](types["std_msgs/msg/Header"](time, ""), list(names), *fields)


def array(values):
    types = store().types
    return types[ARRAY](types["std_msgs/msg/MultiArrayLayout"]([], 0), np.array(values, float))


def write_bag(path, messages, storage="mcap", compression="none"):
    """`messages` are (time received, topic, message), in any order. Returns `path`, a new folder.

    `storage` is mcap or sqlite3, and `compression` none, file, message or storage.
    """
    from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

    writer = Writer(path, version=9, storage_plugin=StoragePlugin[storage.upper()])
    writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for received, topic, message in sorted(messages, key=lambda each: each[0]):
            if isinstance(message, bytes):  # to stand for a damaged one
                writer.write(connections[topic], nanoseconds(received), message)
                continue
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store())
            data = store().serialize_cdr(message, kind)
            writer.write(connections[topic], nanoseconds(received), data)
    return path


def arm_messages(joints, stamps, states, command_times, commands, received=None):
    """A state is positions and then velocities. It is `received` at its stamp by default."""
    count = len(joints)
    for stamp, time, state in zip(
        stamps, stamps if received is None else received, states, strict=True
    ):
        yield time, "/joint_states", joint_state(joints, state[:count], state[count:], stamp=stamp)
    for time, command in zip(command_times, commands, strict=True):
        yield time, "/command", array(command)


def write_arm_bag(path, joints, stamps, states, command_times, commands, received=None, **options):
    """JointState on /joint_states, and Float64MultiArray on /command."""
    messages = arm_messages(joints, stamps, states, command_times, commands, received)
    return write_bag(path, messages, **options)
