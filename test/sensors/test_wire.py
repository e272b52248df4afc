"""The hand-written codec against two independent ones: rosbags' and the ROS middleware's."""

import importlib
import itertools
import math
import struct
from functools import reduce

import numpy as np
import pytest

from kf_ros.sensors import messages, recode, wire

Nodetype = pytest.importorskip("rosbags.interfaces").Nodetype
typesys = pytest.importorskip("rosbags.typesys")
STORE = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
# Every alignment twice over, and a name with more bytes than letters.
FRAMES = ["abcdefghijklmnopq"[:n] for n in range(18)] + ["antenne_arrière"]
# Where each field of our tuple is in the ROS message, after the stamp and the frame.
FIELDS = {
    messages.IMU: "orientation orientation_covariance angular_velocity angular_velocity_covariance"
    " linear_acceleration linear_acceleration_covariance",
    messages.FIX: "status.status latitude longitude altitude position_covariance"
    " position_covariance_type",
    messages.TWIST: "twist.twist.linear twist.twist.angular twist.covariance",
    messages.BARE_TWIST: "twist.linear twist.angular",
    messages.POSE: "pose.pose.position pose.pose.orientation pose.covariance",
    messages.BARE_POSE: "pose.position pose.orientation",
    messages.ODOMETRY: "child_frame_id pose.pose.position pose.pose.orientation pose.covariance"
    " twist.twist.linear twist.twist.angular twist.covariance",
    messages.QUATERNION: "quaternion",
    messages.MAGNETIC_FIELD: "magnetic_field magnetic_field_covariance",
    messages.PRESSURE: "fluid_pressure variance",
}
TRANSFORM = "geometry_msgs/msg/TransformStamped"
TRANSFORM_FIELDS = "child_frame_id transform.translation transform.rotation"
WITH_COVARIANCE = {messages.BARE_TWIST: messages.TWIST, messages.BARE_POSE: messages.POSE}
BYTE_ORDERS = pytest.mark.parametrize("little_endian", [True, False])
TYPES = pytest.mark.parametrize("message_type", FIELDS)


def ros_class(name):
    package, _, short = name.split("/")
    return getattr(pytest.importorskip(f"{package}.msg"), short)


def filled(name, make, random, frame, child):
    """A message with a different value in every field."""
    values = {"frame_id": frame, "child_frame_id": child, "service": 15}
    values |= {"sec": int(random.integers(2**31)), "nanosec": int(random.integers(10**9))}
    values |= {"status": int(random.integers(-2, 3))}
    values |= {"position_covariance_type": int(random.integers(4))}
    fields = {}
    for field, (kind, detail) in STORE.fielddefs[name][1]:
        if kind == Nodetype.NAME:
            fields[field] = filled(detail, make, random, frame, child)
        elif kind == Nodetype.ARRAY:
            fields[field] = random.normal(size=detail[1])
        else:
            fields[field] = values.get(field, float(random.normal()))
    return make(name)(**fields)


def examples(name, make=STORE.types.__getitem__):
    random = np.random.default_rng(0)
    children = FRAMES if name in (messages.ODOMETRY, TRANSFORM) else [""]
    return [filled(name, make, random, *names) for names in itertools.product(FRAMES, children)]


def plain(value):
    if isinstance(value, np.ndarray):
        return tuple(value.tolist())
    if hasattr(value, "x"):
        return tuple(getattr(value, axis) for axis in "xyzw" if hasattr(value, axis))
    return value


def assert_same(ours, theirs, paths):
    stamp = theirs.header.stamp
    assert abs(ours.stamp - (stamp.sec * 10**9 + stamp.nanosec) / 10**9) <= math.ulp(ours.stamp)
    assert ours.frame == theirs.header.frame_id
    expected = [plain(reduce(getattr, path.split("."), theirs)) for path in paths.split()]
    absent_covariance = [(0.0,) * 36] * (len(ours) - 2 - len(expected))
    assert list(ours[2:]) == expected + absent_covariance


def serialised(message, name, little_endian=True):
    return bytes(STORE.serialize_cdr(message, name, little_endian=little_endian))


def transform_lists(make=STORE.types.__getitem__):
    transforms = examples(TRANSFORM, make)
    lists = [[], transforms, *([transform] for transform in transforms)]
    return [make(messages.TRANSFORMS)(transforms=some) for some in lists]


@pytest.fixture
def middleware():
    pytest.importorskip("rclpy")
    return importlib.import_module("rclpy.serialization")


def test_every_accepted_type_is_covered_here():
    assert set(FIELDS) == set(itertools.chain(*messages.ACCEPTED_TYPES.values()))


@TYPES
@BYTE_ORDERS
def test_decodes_what_rosbags_serialises(message_type, little_endian):
    for message in examples(message_type):
        data = serialised(message, message_type, little_endian)
        assert_same(wire.decode(message_type, data), message, FIELDS[message_type])
        assert wire.decode(message_type, data + bytes(3)) == wire.decode(message_type, data)


@TYPES
def test_rosbags_deserialises_what_is_encoded(message_type):
    written = WITH_COVARIANCE.get(message_type, message_type)
    for message in examples(message_type):
        ours = wire.decode(message_type, serialised(message, message_type))
        assert_same(ours, STORE.deserialize_cdr(wire.encode(ours), written), FIELDS[written])


@TYPES
def test_agrees_with_rclpy_both_ways(message_type, middleware):
    written = WITH_COVARIANCE.get(message_type, message_type)
    for message in examples(message_type, ros_class):
        ours = wire.decode(message_type, middleware.serialize_message(message))
        assert_same(ours, message, FIELDS[message_type])
        theirs = middleware.deserialize_message(wire.encode(ours), ros_class(written))
        assert_same(ours, theirs, FIELDS[written])


@TYPES
def test_agrees_with_rclpy_on_big_endian_bytes(message_type, middleware):
    for message in examples(message_type):
        data = serialised(message, message_type, little_endian=False)
        theirs = middleware.deserialize_message(data, ros_class(message_type))
        assert_same(wire.decode(message_type, data), theirs, FIELDS[message_type])


@BYTE_ORDERS
def test_transforms_agree_with_rosbags_both_ways(little_endian):
    for message in transform_lists():
        ours = wire.decode_transforms(serialised(message, messages.TRANSFORMS, little_endian))
        back = STORE.deserialize_cdr(wire.encode_transforms(ours), messages.TRANSFORMS)
        for transform, *theirs in zip(ours, message.transforms, back.transforms, strict=True):
            for other in theirs:
                assert_same(transform, other, TRANSFORM_FIELDS)


def test_transforms_agree_with_rclpy_both_ways(middleware):
    for message in transform_lists(ros_class):
        ours = wire.decode_transforms(middleware.serialize_message(message))
        back = middleware.deserialize_message(wire.encode_transforms(ours), type(message))
        for transform, *theirs in zip(ours, message.transforms, back.transforms, strict=True):
            for other in theirs:
                assert_same(transform, other, TRANSFORM_FIELDS)


@TYPES
def test_message_cut_at_any_byte_is_refused(message_type):
    data = serialised(examples(message_type)[5], message_type)
    for length in range(len(data)):
        with pytest.raises(wire.WireError, match=message_type):
            wire.decode(message_type, data[:length])


def test_transforms_cut_at_any_byte_are_refused():
    message = STORE.types[messages.TRANSFORMS](transforms=examples(TRANSFORM)[20:23])
    data = serialised(message, messages.TRANSFORMS)
    for length in range(len(data)):
        with pytest.raises(wire.WireError):
            wire.decode_transforms(data[:length])


def xcdr2(message, identifier):
    """By the message's definition in rosbags, and so independent of our layouts."""
    order, delimited = "><"[identifier & 1], identifier & ~1 in (0x08, 0x14)
    codes = {"float64": "d", "int32": "i", "uint32": "I", "uint16": "H", "int8": "b", "uint8": "B"}

    def number(out, code, value):
        size = struct.calcsize(code)
        return out + bytes(-len(out) % min(size, 4)) + struct.pack(order + code, value)

    def with_length(out, body):
        return number(out, "I", len(body)) + body

    def structure(out, value):
        body = b"" if delimited else out
        for name, (kind, detail) in STORE.fielddefs[value.__msgtype__][1]:
            field = getattr(value, name)
            if kind == Nodetype.NAME:
                body = structure(body, field)
            elif kind == Nodetype.SEQUENCE:
                body = with_length(body, reduce(structure, field, number(b"", "I", len(field))))
            elif kind == Nodetype.ARRAY:
                body = reduce(lambda done, item: number(done, "d", item), field, body)
            elif detail[0] == "string":
                body = with_length(body, field.encode() + b"\0")
            else:
                body = number(body, codes[detail[0]], field)
        return with_length(out, body + b"newer field") if delimited else body

    return bytes((0, identifier, 0, 0)) + structure(b"", message)


def decoded(message_type, data):
    is_tf = message_type == messages.TRANSFORMS
    return wire.decode_transforms(data) if is_tf else wire.decode(message_type, data)


def some(message_type):
    return (
        transform_lists()[:25]
        if message_type == messages.TRANSFORMS
        else examples(message_type)[:25]
    )


@pytest.mark.parametrize("identifier", [0x06, 0x07, 0x08, 0x09, 0x11, 0x15])
@pytest.mark.parametrize("message_type", [*FIELDS, messages.TRANSFORMS])
def test_xcdr2_gives_the_same_message_and_is_refused_if_cut(message_type, identifier):
    for message in some(message_type):
        data = xcdr2(message, identifier)
        assert decoded(message_type, data) == decoded(
            message_type, serialised(message, message_type)
        )
    for length in range(0, len(data), 3):
        with pytest.raises(wire.WireError):
            decoded(message_type, data[:length])


@pytest.mark.parametrize(("identifier", "name"), [(3, "PL_CDR;"), (11, "PL_CDR2"), (99, "0x0063")])
def test_other_encodings_are_refused_by_name(identifier, name):
    with pytest.raises(wire.WireError, match=name):
        wire.decode(messages.IMU, bytes((0, identifier)) + bytes(400))


@pytest.mark.parametrize("message_type", [*FIELDS, messages.TRANSFORMS])
def test_ros1_messages_become_what_rosbags_makes_of_them(message_type):
    for message in some(message_type):
        data = serialised(message, message_type)
        ros1 = bytes(STORE.cdr_to_ros1(data, message_type))
        assert recode.from_ros1(message_type, ros1) == data


@pytest.mark.parametrize("message_type", [*FIELDS, messages.TRANSFORMS])
def test_arbitrary_bytes_give_a_message_or_a_refusal(message_type):
    random, refused = np.random.default_rng(1), 0
    for _ in range(300):
        values = random.integers(256, size=800) * (random.random(800) < random.random())
        data = bytes((0, random.integers(12))) + values.astype(np.uint8).tobytes()
        try:
            decoded(message_type, data[: random.integers(800)])
        except wire.WireError:
            refused += 1
    assert refused > 100


def test_values_that_are_not_finite_pass_through():
    fix = messages.Fix(1.5, "gps", -1, math.nan, math.inf, -math.inf, (math.nan,) * 9, 0)
    assert repr(wire.decode(messages.FIX, wire.encode(fix))) == repr(fix)


@pytest.mark.parametrize(
    ("stamp", "expected"),
    [(0.9999999999, 10**9), (1.7e9 + 0.25, 17 * 10**17 + 25 * 10**7), (-1.0, 0)],
)
def test_stamp_rounds_to_whole_nanoseconds(stamp, expected):
    assert wire.nanoseconds(stamp) == expected


def test_stamp_past_the_last_that_ros_holds_is_kept_to_it():
    assert divmod(wire.nanoseconds(1e12), 10**9) == (2**31 - 1, 10**9 - 1)


def imus(frame, varying):
    random = np.random.default_rng(0)
    sent = [filled(messages.IMU, STORE.types.get, random, frame, "") for _ in range(4)]
    for message in sent[1:] * (not varying):
        message.angular_velocity_covariance = sent[0].angular_velocity_covariance
    return sent


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("varying", [True, False], ids=["varying covariance", "constant"])
def test_imus_decoded_together_equal_those_decoded_alone(frame, varying):
    many = [bytes(STORE.serialize_cdr(m, messages.IMU)) for m in imus(frame, varying)]
    assert wire.decode_all(messages.IMU, many) == [wire.decode(messages.IMU, d) for d in many]


def test_an_odd_one_among_many_imus_is_decoded_for_itself():
    usual, other = imus("imu_a", True)[0], imus("imu_b", True)[0]
    data = bytes(STORE.serialize_cdr(usual, messages.IMU))
    for message, little_endian in ((other, True), (usual, False)):
        odd = bytes(STORE.serialize_cdr(message, messages.IMU, little_endian=little_endian))
        expected = [wire.decode(messages.IMU, each) for each in (data, odd)]
        assert wire.decode_all(messages.IMU, [data, odd]) == expected
    for length in (0, 3, 20, len(data) - 1):
        whole, cut = wire.decode_all(messages.IMU, [data, data[:length]])
        assert isinstance(whole, messages.Imu) and isinstance(cut, wire.WireError)
        assert isinstance(wire.decode_all(messages.IMU, [data[:length]] * 2)[0], wire.WireError)
