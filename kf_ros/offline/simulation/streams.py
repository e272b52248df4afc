"""A run's messages, made a block at a time: those of the IMU, receiver, wheels, pose and truth."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from operator import itemgetter

import numpy as np
from scipy.spatial.transform import Rotation

from kf_ros.offline.simulation import aids, earth
from kf_ros.offline.simulation.sampling import (
    BASE_FRAME,
    MAP_FRAME,
    ODOM_FRAME,
    UNMEASURED,
    ZERO,
    Stream,
    antenna_frame,
    blocks,
    diagonal,
    disturbed,
    gnss_lag,
    gnss_rows,
    imu_frame,
    rows,
)
from kf_ros.offline.simulation.scenario import Scenario, generator
from kf_ros.offline.simulation.vibration import Vibration
from kf_ros.sensors.messages import Fix, Floats, Imu, Odometry, Pose, Transform, Twist

_IDENTITY = (0.0, 0.0, 0.0, 1.0)
_STATUS_FIX = 0
_COVARIANCE_UNKNOWN, _COVARIANCE_DIAGONAL = 0, 2


def simulate(scenario: Scenario) -> Stream:
    """`(received_seconds, topic, message)` for every message, lazily and in order of receipt."""
    sources = (
        (scenario.imu_rate, _imu),
        (scenario.gnss_rate, _fixes),
        (scenario.gnss_velocity_rate, _gnss_velocity),
        (scenario.wheel_rate, _wheels),
        (scenario.pose_rate, _poses),
        (scenario.magnetometer_rate, aids.magnetometer),
        (scenario.barometer_rate, aids.barometer),
        (scenario.relative_pose_rate, aids.relative_pose),
        (scenario.gnss_heading_rate, aids.gnss_heading),
        (scenario.truth_rate, _truth),
    )
    yield from heapq.merge(*(make(scenario) for rate, make in sources if rate), key=itemgetter(0))


def mountings(s: Scenario) -> list[Transform]:
    """The poses of the IMU and the antenna in the base frame, where they differ from it."""
    imu_rotation = tuple(Rotation.from_euler("xyz", s.imu_rpy).as_quat().tolist())
    transforms = (
        Transform(s.start, BASE_FRAME, imu_frame(s), s.imu_xyz, imu_rotation),
        Transform(s.start, BASE_FRAME, antenna_frame(s), s.antenna_xyz, _IDENTITY),
    )
    return [transform for transform in transforms if transform.child_frame != BASE_FRAME]


def _imu(s: Scenario) -> Stream:
    random, frame = generator(s, "imu"), imu_frame(s)
    base_from_imu, arm = Rotation.from_euler("xyz", s.imu_rpy), np.array(s.imu_xyz)
    white = np.repeat([s.gyro_noise, s.accel_noise], 3) * math.sqrt(s.imu_rate)
    walk = np.repeat([s.gyro_bias_walk, s.accel_bias_walk], 3) / math.sqrt(s.imu_rate)
    bias = np.repeat([s.gyro_bias_sigma, s.accel_bias_sigma], 3) * random.normal(size=6)
    scale = 1 + s.scale_sigma * random.normal(size=6)
    gyro_covariance, accel_covariance = diagonal(*white[:3] ** 2), diagonal(*white[3:] ** 2)
    variances = (s.orientation_sigma**2,) * 3 if s.imu_orientation else (-1.0, 0.0, 0.0)
    covariance = diagonal(*variances)
    vibration = Vibration(s)

    for elapsed, k in blocks(s, s.imu_rate):
        place, omega = earth.geodetic(k.position, s.datum), k.angular_velocity
        force_map = k.acceleration_map - earth.gravity(place, s.datum)
        force = k.rotation_map_from_base.inv().apply(force_map)
        force += np.cross(k.angular_acceleration, arm) + np.cross(omega, np.cross(omega, arm))
        exact = np.hstack([base_from_imu.inv().apply(vector) for vector in (omega, force)])

        noise = random.normal(size=(len(elapsed), 15))
        biases = bias + np.cumsum(walk * noise[:, :6], axis=0)
        bias = biases[-1]
        measured = scale * exact + biases + white * noise[:, 6:12]
        if vibration.sigma:
            measured += vibration.at(elapsed, k)

        orientations: Iterator[Floats] = iter([_IDENTITY] * len(elapsed))
        if s.imu_orientation:
            local_from_map = earth.rotation_map_from_local(place, s.datum).inv()
            local_from_imu = local_from_map * k.rotation_map_from_base * base_from_imu
            orientations = disturbed(local_from_imu, s.orientation_sigma * noise[:, 12:])
        columns = orientations, rows(measured[:, :3]), rows(measured[:, 3:])
        for stamp, q, gyro, accel in zip((s.start + elapsed).tolist(), *columns, strict=True):
            imu = Imu(stamp, frame, q, covariance, gyro, gyro_covariance, accel, accel_covariance)
            yield stamp, "/imu/data", imu


def _fixes(s: Scenario) -> Stream:
    random, frame = generator(s, "fix"), antenna_frame(s)
    white = np.array([s.gnss_horizontal_sigma, s.gnss_horizontal_sigma, s.gnss_vertical_sigma])
    decay = math.exp(-1 / (s.gnss_rate * s.gnss_markov_time))
    markov = s.gnss_markov_sigma * random.normal(size=3)
    covariance, kind = diagonal(*ZERO), _COVARIANCE_UNKNOWN
    if s.gnss_reports_covariance:
        covariance, kind = diagonal(*white**2 + s.gnss_markov_sigma**2), _COVARIANCE_DIAGONAL

    for elapsed, k in blocks(s, s.gnss_rate, gnss_lag(s)):
        noise = random.normal(size=(len(elapsed), 6))
        error = white * noise[:, :3]
        if s.gnss_markov_sigma:
            for row, kick in enumerate(s.gnss_markov_sigma * noise[:, 3:]):
                markov = decay * markov + math.sqrt(1 - decay**2) * kick
                error[row] += markov
        antenna = k.position + k.rotation_map_from_base.apply(s.antenna_xyz)
        map_from_local = earth.rotation_map_from_local(earth.geodetic(antenna, s.datum), s.datum)
        places = earth.geodetic(antenna + map_from_local.apply(error), s.datum)
        for received, stamp, (latitude, longitude, height) in gnss_rows(s, elapsed, places):
            fix = Fix(stamp, frame, _STATUS_FIX, latitude, longitude, height, covariance, kind)
            yield received, "/gps/fix", fix


def _gnss_velocity(s: Scenario) -> Stream:
    """The antenna's velocity in east-north-up where it is, as a receiver gives it."""
    random, frame = generator(s, "gnss_velocity"), antenna_frame(s)
    covariance = diagonal(*[s.gnss_velocity_sigma**2] * 3, *[UNMEASURED] * 3)
    for elapsed, k in blocks(s, s.gnss_velocity_rate, gnss_lag(s)):
        swing = k.rotation_map_from_base.apply(np.cross(k.angular_velocity, s.antenna_xyz))
        map_from_local = earth.rotation_map_from_local(earth.geodetic(k.position, s.datum), s.datum)
        velocity = map_from_local.inv().apply(k.velocity_map + swing)
        velocity += s.gnss_velocity_sigma * random.normal(size=velocity.shape)
        for received, stamp, linear in gnss_rows(s, elapsed, velocity):
            yield received, "/gps/vel", Twist(stamp, frame, linear, ZERO, covariance)


def _wheels(s: Scenario) -> Stream:
    """Forward speed and yaw rate, and the level pose that a driver would integrate from them."""
    random = generator(s, "wheel")
    unmeasured = diagonal(*[UNMEASURED] * 6)
    variances = [s.wheel_sigma**2] * 2 + [UNMEASURED] * 3 + [s.wheel_yaw_rate_sigma**2]
    covariance = diagonal(*variances)
    x = y = yaw = 0.0
    for elapsed, k in blocks(s, s.wheel_rate):
        twist = np.column_stack([s.wheel_scale * k.velocity_base[:, 0], k.angular_velocity[:, 2]])
        twist += random.normal(size=twist.shape) * [s.wheel_sigma, s.wheel_yaw_rate_sigma]
        for stamp, (speed, rate) in zip((s.start + elapsed).tolist(), rows(twist), strict=True):
            pose = (x, y, 0.0), (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)), unmeasured
            motion = (speed, 0.0, 0.0), (0.0, 0.0, rate), covariance
            yield stamp, "/wheel/odom", Odometry(stamp, ODOM_FRAME, BASE_FRAME, *pose, *motion)
            x += speed * math.cos(yaw) / s.wheel_rate
            y += speed * math.sin(yaw) / s.wheel_rate
            yaw += rate / s.wheel_rate


def _poses(s: Scenario) -> Stream:
    random = generator(s, "pose")
    sigma = np.repeat([s.pose_position_sigma, s.pose_orientation_sigma], 3)
    covariance = diagonal(*sigma**2)
    for elapsed, k in blocks(s, s.pose_rate):
        error = sigma * random.normal(size=(len(elapsed), 6))
        poses = rows(k.position + error[:, :3]), disturbed(k.rotation_map_from_base, error[:, 3:])
        for stamp, position, q in zip((s.start + elapsed).tolist(), *poses, strict=True):
            yield stamp, "/pose", Pose(stamp, MAP_FRAME, position, q, covariance)


def _truth(s: Scenario) -> Stream:
    exact = (0.0,) * 36
    for elapsed, k in blocks(s, s.truth_rate):
        pose = rows(k.position), rows(k.rotation_map_from_base.as_quat())
        twist = rows(k.velocity_base), rows(k.angular_velocity)
        for stamp, p, q, v, omega in zip((s.start + elapsed).tolist(), *pose, *twist, strict=True):
            truth = Odometry(stamp, MAP_FRAME, BASE_FRAME, p, q, exact, v, omega, exact)
            yield stamp, "/truth", truth
