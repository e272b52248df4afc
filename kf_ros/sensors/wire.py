"""Messages from and to their CDR bytes, the form they have in DDS and in a bag.

Building rclpy's or rosbags' message objects costs more than filtering them. These few layouts are
the same in every ROS 2 distribution, so they are unpacked directly; tests compare with rosbags.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np

from kf_ros.sensors import messages
from kf_ros.sensors.messages import (
    Fix,
    Heading,
    Imu,
    MagneticField,
    Message,
    Odometry,
    Pose,
    Pressure,
    Transform,
    Twist,
)
from kf_ros.sensors.recode import WireError as WireError
from kf_ros.sensors.recode import from_xcdr2
from kf_ros.settings.values import Array

# CDR opens with four bytes, of which the second gives the byte order. Alignment counts from there.
_PREAMBLE = b"\x00\x01\x00\x00"
_TIME, _SIX, _SEVEN = (struct.Struct(layout).pack for layout in ("<iI", "<6d", "<7d"))
_COUNT = struct.Struct("<I").pack
_DOUBLE = np.dtype("<f8")
_NO_COVARIANCE = (0.0,) * 36
_STAMP_LIMIT = 2**31  # s


class _Layouts:
    """The compiled layouts of one byte order."""

    def __init__(self, order: str) -> None:
        self.header = struct.Struct(order + "iII").unpack_from
        self.count = struct.Struct(order + "I").unpack_from
        self.doubles = {
            n: struct.Struct(f"{order}{n}d").unpack_from for n in (2, 4, 6, 7, 12, 37, 42, 43, 85)
        }


_BY_ORDER = (_Layouts(">"), _Layouts("<"))


def _header(data: bytes, at: int = 4) -> tuple[_Layouts, float, str, int]:
    layouts = _BY_ORDER[data[1] & 1]
    seconds, nanoseconds, length = layouts.header(data, at)
    end = at + 12 + length
    return (
        layouts,
        seconds + nanoseconds * 1e-9,
        str(data[at + 12 : end - 1], "utf-8", "replace"),
        end,
    )


def _text(layouts: _Layouts, data: bytes, at: int) -> tuple[str, int]:
    at += -at % 4
    end = at + 4 + layouts.count(data, at)[0]
    return str(data[at + 4 : end - 1], "utf-8", "replace"), end


def _aligned(at: int) -> int:
    return at + (4 - at) % 8


@lru_cache(maxsize=64)
def _imu_layout(order: int, name: bytes) -> tuple[Callable[[bytes], tuple[float, ...]], str]:
    _, _, frame, at = _header(bytes((0, order)) + bytes(10) + name)
    return struct.Struct(f"{'><'[order & 1]}4xiI{_aligned(at) - 12}x37d").unpack_from, frame


def _imu(data: bytes) -> Imu:
    # The commonest message by far, so its frame is looked up and its numbers unpacked at once.
    unpack, frame = _imu_layout(data[1], data[12 : -37 * 8])
    v = unpack(data)
    stamp = v[0] + v[1] * 1e-9
    return tuple.__new__(Imu, (stamp, frame, v[2:6], v[6:15], v[15:18], v[18:27], v[27:30], v[30:]))


def _fix(data: bytes) -> Fix:
    layouts, stamp, frame, at = _header(data)
    status = (data[at] ^ 128) - 128
    at = _aligned(at + 1 + (at + 1) % 2 + 2)  # past the status and the 16-bit service
    v = layouts.doubles[12](data, at)
    return Fix(stamp, frame, status, v[0], v[1], v[2], v[3:], data[at + 96])


def _twist(count: int) -> Callable[[bytes], Twist]:
    def decode_twist(data: bytes) -> Twist:
        layouts, stamp, frame, at = _header(data)
        v = layouts.doubles[count](data, _aligned(at))
        return Twist(stamp, frame, v[:3], v[3:6], v[6:] or _NO_COVARIANCE)

    return decode_twist


def _pose(count: int) -> Callable[[bytes], Pose]:
    def decode_pose(data: bytes) -> Pose:
        layouts, stamp, frame, at = _header(data)
        v = layouts.doubles[count](data, _aligned(at))
        return Pose(stamp, frame, v[:3], v[3:7], v[7:] or _NO_COVARIANCE)

    return decode_pose


def _odometry(data: bytes) -> Odometry:
    layouts, stamp, frame, at = _header(data)
    child, at = _text(layouts, data, at)
    v = layouts.doubles[85](data, _aligned(at))
    return Odometry(stamp, frame, child, v[:3], v[3:7], v[7:43], v[43:46], v[46:49], v[49:])


def _heading(data: bytes) -> Heading:
    layouts, stamp, frame, at = _header(data)
    return Heading(stamp, frame, layouts.doubles[4](data, _aligned(at)))


def _magnetic_field(data: bytes) -> MagneticField:
    layouts, stamp, frame, at = _header(data)
    v = layouts.doubles[12](data, _aligned(at))
    return MagneticField(stamp, frame, v[:3], v[3:])


def _pressure(data: bytes) -> Pressure:
    layouts, stamp, frame, at = _header(data)
    return Pressure(stamp, frame, *layouts.doubles[2](data, _aligned(at)))


_DECODERS: dict[str, Callable[[bytes], Message]] = {
    messages.IMU: _imu,
    messages.FIX: _fix,
    messages.TWIST: _twist(42),
    messages.BARE_TWIST: _twist(6),
    messages.POSE: _pose(43),
    messages.BARE_POSE: _pose(7),
    messages.ODOMETRY: _odometry,
    messages.QUATERNION: _heading,
    messages.MAGNETIC_FIELD: _magnetic_field,
    messages.PRESSURE: _pressure,
}


def decode(message_type: str, data: bytes) -> Message:
    """The sensor message in `data`. Raises `WireError` if it is cut short or oddly encoded."""
    try:
        if data[1] > 1 or data[0]:
            data = from_xcdr2(message_type, data)
        return _DECODERS[message_type](data)
    except (struct.error, IndexError) as error:
        raise WireError(f"{len(data)} bytes are not a whole {message_type}") from error


def decode_all(message_type: str, many: Sequence[bytes]) -> Sequence[Message | WireError]:
    """`decode` for each, with the error in the place of a message that has one."""
    if message_type == messages.IMU and many and (alike := _imus_of_one_layout(many)):
        return alike
    decoded: list[Message | WireError] = []
    for data in many:
        try:
            decoded.append(decode(message_type, data))
        except WireError as error:
            decoded.append(error)
    return decoded


def _imus_of_one_layout(many: Sequence[bytes]) -> list[Imu] | None:
    """In half the time, if all are whole, little-endian CDR and of one frame."""
    if len(set(map(len, many))) > 1 or len(many[0]) < 16 or many[0][:2] != _PREAMBLE[:2]:
        return None
    _, _, frame, at = _header(many[0])
    table = np.frombuffer(b"".join(many), np.uint8).reshape(len(many), -1)
    doubles = table[:, _aligned(at) : _aligned(at) + 37 * 8]
    if doubles.shape[1] < 37 * 8 or not (_same(table[:, :2]) and _same(table[:, 12:at])):
        return None
    time, v = table[:, 4:12].copy(), doubles.copy().view(_DOUBLE)
    stamps = time.view("<i4")[:, 0] + time.view("<u4")[:, 1] * 1e-9
    fields: list[Iterable[Any]] = [stamps.tolist(), repeat(frame)]
    for first, middle, last in ((0, 4, 13), (13, 16, 25), (25, 28, 37)):
        values, covariance = v[:, first:middle], v[:, middle:last]
        constant = repeat(tuple(covariance[0].tolist())) if _same(covariance) else None
        fields += (_tuples(values), constant or _tuples(covariance))
    return list(map(tuple.__new__, repeat(Imu), zip(*fields, strict=False)))


def _same(rows: Any) -> bool:
    return bool((rows == rows[0]).all())


def _tuples(rows: Array) -> Iterable[tuple[float, ...]]:
    return zip(*rows.T.tolist(), strict=True)


def decode_transforms(data: bytes) -> list[Transform]:
    """The transforms of a tf2_msgs/TFMessage. Raises `WireError` as `decode` does."""
    try:
        if data[1] > 1 or data[0]:
            data = from_xcdr2(messages.TRANSFORMS, data)
        transforms, at = [], 8
        for _ in range(_BY_ORDER[data[1] & 1].count(data, 4)[0]):
            layouts, stamp, frame, at = _header(data, at)
            child, at = _text(layouts, data, at)
            v = layouts.doubles[7](data, _aligned(at))
            transforms.append(Transform(stamp, frame, child, v[:3], v[3:]))
            at = _aligned(at) + 56
    except (struct.error, IndexError) as error:
        raise WireError(f"{len(data)} bytes are not a whole {messages.TRANSFORMS}") from error
    return transforms


def nanoseconds(stamp: float) -> int:
    """A stamp as whole nanoseconds, kept within what a ROS header can hold."""
    if not 0.0 < stamp < _STAMP_LIMIT:
        return _STAMP_LIMIT * 10**9 - 1 if stamp > 0.0 else 0
    seconds = math.floor(stamp)
    return seconds * 10**9 + round((stamp - seconds) * 1e9)


@lru_cache(maxsize=64)
def _names(*names: str) -> bytes:
    packed = b""
    for name in names:
        text = name.encode() + b"\0"
        packed += bytes(-len(packed) % 4) + _COUNT(len(text)) + text
    return packed


@lru_cache(maxsize=64)
def _before_doubles(at: int, *names: str) -> bytes:
    """Names that start `at` bytes into a message, and the padding that aligns a double next."""
    packed = _names(*names)
    return packed + bytes((4 - at - len(packed)) % 8)


@lru_cache(maxsize=2)  # the messages of one tick share it
def _time(stamp: float) -> bytes:
    return _TIME(*divmod(nanoseconds(stamp), 10**9))


def _close(start: bytes, *values: float) -> bytes:
    return start + bytes((4 - len(start)) % 8) + struct.pack(f"<{len(values)}d", *values)


def encode_pose(position: Sequence[float], q: Sequence[float], covariance: Array) -> bytes:
    """The pose of an Odometry."""
    return _SEVEN(*position, *q) + _bytes_of(covariance)


def encode_twist(linear: Sequence[float], angular: Sequence[float], covariance: Array) -> bytes:
    """The twist of an Odometry."""
    return _SIX(*linear, *angular) + _bytes_of(covariance)


def _bytes_of(values: Array) -> bytes:
    return (values if values.dtype is _DOUBLE else values.astype(_DOUBLE)).tobytes()


def encode_odometry(stamp: float, frame: str, child: str, pose: bytes, twist: bytes) -> bytes:
    """An Odometry from its parts, which the node's two outputs share."""
    return _PREAMBLE + _time(stamp) + _before_doubles(12, frame, child) + pose + twist


def encode(m: Message) -> bytes:
    """The bytes of a message. A `Twist` or `Pose` becomes the type that has a covariance."""
    assert not isinstance(m, messages.Values)
    if isinstance(m, Odometry):
        pose = encode_pose(m.position, m.orientation, np.array(m.pose_covariance, float))
        twist = encode_twist(m.linear, m.angular, np.array(m.twist_covariance, float))
        return encode_odometry(m.stamp, m.frame, m.child_frame, pose, twist)
    start = _PREAMBLE + _time(m.stamp) + _names(m.frame)
    if isinstance(m, Fix):
        start += struct.pack("<b", m.status)
        start += bytes(len(start) % 2 + 2)  # alignment, and a service of 0
        fix = _close(start, m.latitude, m.longitude, m.altitude, *m.covariance)
        return fix + bytes([m.covariance_type])
    if isinstance(m, Pressure):
        return _close(start, m.pressure, m.variance)
    fields: Sequence[Sequence[float]] = m[2:]
    return _close(start, *(value for field in fields for value in field))


def encode_transforms(transforms: Sequence[Transform]) -> bytes:
    """The bytes of a tf2_msgs/TFMessage."""
    data = _PREAMBLE + _COUNT(len(transforms))
    for stamp, frame, child, translation, rotation in transforms:
        data += _time(stamp)
        data += _before_doubles(len(data) % 8, frame, child) + _SEVEN(*translation, *rotation)
    return data
