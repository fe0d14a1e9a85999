"""Reads the filter's two input types straight from their serialised form. Needs no ROS.

Having rclpy build the message objects costs enough to lose ticks at 1 kHz. Only plain little-endian
CDR is read here, and only if every byte is accounted for. The rest is left to rclpy.
"""

from __future__ import annotations

import struct
from types import SimpleNamespace

# The first bytes name the encoding. Each value is aligned to its size, counted from after them.
LITTLE_ENDIAN_CDR = b"\x00\x01"
START = 4
# A middleware may pad a message to a multiple of four bytes.
MAX_PADDING = 3

_COUNT = struct.Struct("<I").unpack_from
_STAMP = struct.Struct("<iI").unpack_from


def joint_state(data: bytes) -> SimpleNamespace | None:
    """What the filter uses of a sensor_msgs/JointState, or None if it cannot be read here."""
    try:
        sec, nanosec = _STAMP(data, START)
        _, at = _text(data, START + 8)  # frame_id
        count, at = _count(data, at)
        names = []
        for _ in range(count):
            name, at = _text(data, at)
            names.append(name)
        position, at = _reals(data, at)
        velocity, at = _reals(data, at)
        effort, at = _reals(data, at)
    except struct.error:
        return None
    if not _is_whole(data, at):
        return None
    header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec))
    return SimpleNamespace(
        header=header, name=names, position=position, velocity=velocity, effort=effort
    )


def multi_array(data: bytes) -> SimpleNamespace | None:
    """The `data` of a std_msgs/Float64MultiArray, or None if it cannot be read here."""
    try:
        dimensions, at = _count(data, START)
        for _ in range(dimensions):
            _, at = _text(data, at)  # label
            at += -at % 4 + 8  # size and stride
        values, at = _reals(data, at + 4)  # after data_offset
    except struct.error:
        return None
    return SimpleNamespace(data=values) if _is_whole(data, at) else None


def _is_whole(data: bytes, end: int) -> bool:
    return data.startswith(LITTLE_ENDIAN_CDR) and 0 <= len(data) - end <= MAX_PADDING


def _count(data: bytes, at: int) -> tuple[int, int]:
    at += -at % 4
    return _COUNT(data, at)[0], at + 4


def _text(data: bytes, at: int) -> tuple[str, int]:
    length, at = _count(data, at)  # with the closing zero
    return data[at : at + length - 1].decode(errors="replace"), at + length


def _reals(data: bytes, at: int) -> tuple[tuple[float, ...], int]:
    count, at = _count(data, at)
    if count:
        at += (START - at) % 8
    return struct.unpack_from(f"<{count}d", data, at), at + 8 * count
