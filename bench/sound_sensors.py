"""The messages that a kit of sound sensors sends along a track.

Each sensor has its own random numbers, so leaving one out changes no other's messages.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from operator import itemgetter

import numpy as np
from numpy.random import Generator
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from bench.sound_kits import EPOCH, PLACES, RECEIVERS, Kit
from bench.sound_tracks import Track, gauss_markov
from kf_ros.offline.simulation import earth
from kf_ros.offline.simulation.sampling import (
    BASE_FRAME,
    MAP_FRAME,
    ODOM_FRAME,
    UNMEASURED,
    ZERO,
    diagonal,
    disturbed,
    rows,
)
from kf_ros.offline.sources import Event
from kf_ros.sensors.messages import Fix, Imu, MagneticField, Message, Odometry, Pose, Twist
from kf_ros.settings.values import Array

# Messages arrive this long before a multiple of their period. An output at that multiple then has
# a fresh one, which the IMU's samples have already passed.
LEAD = 0.025  # s
_TRANSPORT = 0.002  # s from a stamp to the receipt, on the robot's own bus
_SOLVING = 0.04  # s that a receiver or a localiser needs
_POSE_RATE, _COMPASS_RATE = 5.0, 10.0  # Hz
_FINE_TICK = 1e-4  # m
_IDENTITY = (0.0, 0.0, 0.0, 1.0)
_UNKNOWN = diagonal(*[UNMEASURED] * 6)

Stream = tuple[Array, Iterable[Message]]  # receipts in seconds since the start, and the messages


def messages(track: Track, kit: Kit) -> list[Event]:
    """In order of receipt."""
    events: list[Event] = []
    for name in kit.sensors:
        random = np.random.default_rng([kit.seed, zlib.crc32(name.encode())])
        received, sent = _SENSORS[name](track, kit, random)
        pairs = zip((EPOCH + received).tolist(), sent, strict=True)
        events += [(receipt, name, message) for receipt, message in pairs]
    return sorted(events, key=itemgetter(0))


def _receipts(track: Track, rate: float, lead: float = LEAD) -> Array:
    return np.arange(math.ceil(0.1 * rate), math.floor(track.t[-1] * rate)) / rate - lead


def _stamped(t: Array, *columns: Iterable) -> Iterator[tuple]:
    return zip((EPOCH + t).tolist(), *columns, strict=True)


def _mean_rate(track: Track, sums: Array, ends: Array, seconds: float) -> Array:
    """How fast `sums` grew in the `seconds` up to each of `ends`, as far as the track reaches."""
    ends = np.maximum(ends, track.t[1])
    starts = np.maximum(ends - seconds, 0.0)
    return (track.at(ends, sums) - track.at(starts, sums)) / (ends - starts)[:, None]


def _low_pass(values: Array, period: float, seconds: float) -> Array:
    kept = seconds / (seconds + period)
    return values[0] + lfilter([1 - kept], [1.0, -kept], values - values[0], axis=0)


def _direction(random: Generator) -> Array:
    vector = random.normal(size=3)
    return vector / np.linalg.norm(vector)


def _imu(track: Track, kit: Kit, random: Generator) -> Stream:
    """Of consumer grade. A sample is the mean over its period, and is stamped at the middle."""
    received, period = _receipts(track, kit.imu_rate, _TRANSPORT), 1 / kit.imu_rate
    ends = received - _TRANSPORT
    felt = np.hstack([track.angular_velocity, track.specific_force])
    exact = _mean_rate(track, cumulative_trapezoid(felt, track.t, axis=0, initial=0), ends, period)
    crooked = Rotation.from_rotvec(kit.flaws.crooked_imu * _direction(random))
    measured = np.hstack([crooked.apply(exact[:, :3]), crooked.apply(exact[:, 3:])])
    measured *= random.normal(1.0, 0.004, 6)
    measured += random.normal(size=6) * np.repeat([0.003, 0.05], 3)  # biases
    walk = np.repeat([3e-5, 5e-4], 3) * math.sqrt(period)
    measured += np.cumsum(walk * random.normal(size=exact.shape), axis=0)
    white = np.repeat(random.uniform([1e-4, 2e-3], [6e-4, 1e-2]), 3) / math.sqrt(period)
    measured += white * random.normal(size=exact.shape)
    speed = np.linalg.norm(_mean_rate(track, track.position, ends, period), axis=1)
    activity = np.minimum(speed / 0.2 + np.abs(exact[:, 2]) / 0.4, 1.0)
    shake = kit.shake * np.outer(activity, np.repeat([0.04, 1.0], 3))
    measured += shake * random.normal(size=exact.shape)
    if kit.flaws.gyro_only:
        measured[:, 3:] = 0.0
    absent, P_gyro, P_accel = (
        diagonal(-1, 0, 0),
        diagonal(*white[:3] ** 2),
        diagonal(*white[3:] ** 2),
    )
    stamps = ends - period / 2 + kit.flaws.clock_ahead
    return received, (
        Imu(stamp, "imu_link", _IDENTITY, absent, gyro, P_gyro, accel, P_accel)
        for stamp, gyro, accel in _stamped(stamps, rows(measured[:, :3]), rows(measured[:, 3:]))
    )


def _wheel(track: Track, kit: Kit, random: Generator) -> Stream:
    """A driver's twist from encoders' counts, with the constant covariance of a stock file."""
    flaws, received, period = kit.flaws, _receipts(track, kit.wheel_rate), 1 / kit.wheel_rate
    common, apart = random.choice([-1, 1], 2) * [flaws.wheel_scale, flaws.unequal_wheels]
    tick = flaws.coarse_wheels or _FINE_TICK
    counts = np.floor(track.rolled * (1 + common + np.array([-0.5, 0.5]) * apart) / tick + 0.5)
    stamps = received - _TRANSPORT
    window = max(period, flaws.averaged_wheels)
    speeds = _mean_rate(track, counts * tick, stamps - flaws.late_wheels, window)
    left, right = _low_pass(speeds, period, flaws.filtered_wheels).T
    twists = ((left + right) / 2).tolist(), ((right - left) / track.gauge).tolist()
    P = diagonal(*[random.choice([1e-3, 1e-2])] * 6)
    no_pose = ODOM_FRAME, BASE_FRAME, ZERO, _IDENTITY, _UNKNOWN
    return received, (
        Odometry(stamp, *no_pose, (speed, 0.0, 0.0), (0.0, 0.0, turn), P)
        for stamp, speed, turn in _stamped(stamps + flaws.clock_ahead, *twists)
    )


def _position_errors(
    random: Generator, t: Array, kit: Kit, white: float, slow: float, seconds: float
) -> tuple[Array, Array]:
    """Errors on three axes, and their stated sigma. Only the white part follows its changes."""
    change = np.exp(kit.flaws.changing_sigma * gauss_markov(random, t, 4.0, 1))
    error = white * change * random.normal(size=(len(t), 3))
    error += slow * gauss_markov(random, t, seconds, 3)
    return error, math.hypot(white, slow) * change[:, 0]


def _epochs(track: Track, kit: Kit) -> tuple[Array, Array, Array]:
    """When the receiver measures, what it stamps, and when that arrives."""
    received = _receipts(track, RECEIVERS[kit.receiver].rate)
    measured = received - _SOLVING - kit.flaws.late_fixes
    kept = measured > 0
    return measured[kept], received[kept] - _SOLVING, received[kept]


def _gnss(track: Track, kit: Kit, random: Generator) -> Stream:
    (t, stamps, received), (white, slow, _) = _epochs(track, kit), RECEIVERS[kit.receiver]
    error, sigma = _position_errors(random, t, kit, white, slow, 60.0)
    places = earth.geodetic(track.at(t, track.point(kit.antenna)) + error * [1, 1, 2], kit.datum)
    status = 2 if kit.receiver == "RTK" else 0
    return received, (
        Fix(stamp, "gps_link", status, *place, diagonal(variance, variance, 4 * variance), 2)
        for stamp, place, variance in _stamped(stamps, rows(places), sigma**2)
    )


def _gnss_velocity(track: Track, kit: Kit, random: Generator) -> Stream:
    (t, stamps, received), sigma = _epochs(track, kit), np.array([0.05, 0.05, 0.1])
    exact = np.gradient(track.point(kit.antenna), track.t, axis=0)
    velocity = track.at(t, _low_pass(exact, track.t[1], kit.flaws.smoothed_velocity))
    velocity += sigma * random.normal(size=velocity.shape)
    P = diagonal(*sigma**2, *[UNMEASURED] * 3)
    sent = _stamped(stamps, rows(velocity))
    return received, (Twist(stamp, "gps_link", linear, ZERO, P) for stamp, linear in sent)


def _magnetometer(track: Track, kit: Kit, random: Generator) -> Stream:
    received, sigma = _receipts(track, _COMPASS_RATE), 0.3  # µT
    t = received - _TRANSPORT
    field = track.rotation(t).inv().apply(PLACES[kit.datum]) + kit.flaws.iron * _direction(random)
    field += sigma * random.normal(size=field.shape)
    if kit.flaws.two_axes:
        field[:, 2] = math.nan
    P = diagonal(*[(1e-6 * sigma) ** 2] * 3)
    sent = _stamped(t, rows(1e-6 * field))
    return received, (MagneticField(stamp, BASE_FRAME, tesla, P) for stamp, tesla in sent)


def _pose(sigma: float, yaw_sigma: float, track: Track, kit: Kit, random: Generator) -> Stream:
    """A pose in the map frame. With no `yaw_sigma` it is a position alone."""
    received, lasts = _receipts(track, _POSE_RATE), kit.flaws.slow_pose_error
    t, half = received - _SOLVING, sigma / math.sqrt(2)
    parts = (half, half, lasts) if lasts else (sigma, 0.0, 1.0)
    error, stated = _position_errors(random, t, kit, *parts)
    turned = disturbed(track.rotation(t), np.outer(random.normal(size=len(t)), [0, 0, yaw_sigma]))
    orientations = turned if yaw_sigma else [_IDENTITY] * len(t)
    angles = [yaw_sigma**2 or UNMEASURED] * 3
    sent = _stamped(t, rows(track.at(t, track.position) + error), orientations, stated**2)
    return received, (
        Pose(stamp, MAP_FRAME, position, q, diagonal(*[variance] * 3, *angles))
        for stamp, position, q, variance in sent
    )


def _first_pose(track: Track, kit: Kit, random: Generator) -> Stream:
    """One pose, as from a dock, just before the IMU's first sample."""
    t = np.array([0.05])
    position, q = *rows(track.at(t, track.position)), *rows(track.rotation(t).as_quat())
    return t + _TRANSPORT, [Pose(EPOCH + t.item(), MAP_FRAME, position, q, diagonal(*[1e-4] * 6))]


def _relative_pose(track: Track, kit: Kit, random: Generator) -> Stream:
    """A lidar or visual odometry in a level frame of its own, which drifts as it travels."""
    received, sigma, angle = _receipts(track, _POSE_RATE), 0.01, 0.003  # m and rad, white
    t = received - _SOLVING
    position = track.at(t, track.position)
    steps = np.diff(position, axis=0, prepend=position[:1])
    drift = np.sqrt(np.linalg.norm(steps, axis=1))[:, None] * random.normal(size=(len(t), 4))
    yaw = np.cumsum(0.001 * drift[:, 3]) - track.planar(t[:1])[0, 2]
    own_from_map = Rotation.from_rotvec(np.outer(yaw, [0, 0, 1]))
    position = np.cumsum(own_from_map.apply(steps + 0.01 * drift[:, :3]), axis=0)
    position += sigma * random.normal(size=position.shape)
    turned = disturbed(own_from_map * track.rotation(t), angle * random.normal(size=position.shape))
    P = diagonal(*[sigma**2] * 3, *[angle**2] * 3)
    return received, (
        Odometry(stamp, "relative_odom", BASE_FRAME, p, q, P, ZERO, ZERO, _UNKNOWN)
        for stamp, p, q in _stamped(t, rows(position), turned)
    )


_SENSORS = {
    "imu": _imu,
    "wheel": _wheel,
    "gnss": _gnss,
    "gnss_velocity": _gnss_velocity,
    "magnetometer": _magnetometer,
    "uwb": partial(_pose, 0.15, 0.0),
    "map_pose": partial(_pose, 0.05, 0.02),
    "first_pose": _first_pose,
    "relative_pose": _relative_pose,
}
