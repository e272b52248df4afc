"""The messages of a magnetometer, a barometer, a drifting odometry and a dual-antenna heading."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.transform import Rotation

from kf_ros.offline.simulation import earth
from kf_ros.offline.simulation.earth import Array
from kf_ros.offline.simulation.sampling import (
    BASE_FRAME,
    UNMEASURED,
    ZERO,
    Stream,
    blocks,
    diagonal,
    disturbed,
    gnss_lag,
    gnss_rows,
    imu_frame,
    rows,
)
from kf_ros.offline.simulation.scenario import Scenario, generator
from kf_ros.offline.simulation.truth import Kinematics
from kf_ros.sensors.messages import Heading, MagneticField, Odometry, Pressure

_RELATIVE_FRAME = "relative_odom"
# The troposphere of the standard atmosphere: p = p0 (1 - h / ceiling) ^ exponent.
_SEA_LEVEL_PRESSURE, _CEILING, _EXPONENT = 101325.0, 44330.77, 5.25588  # Pa, m


def pressure_at(altitude: Array) -> Array:
    """Pascals in the standard atmosphere."""
    return np.asarray(_SEA_LEVEL_PRESSURE * np.maximum(1 - altitude / _CEILING, 0.0) ** _EXPONENT)


def altitude_at(pressure: Array) -> Array:
    """The inverse of `pressure_at`."""
    return np.asarray(_CEILING * (1 - (pressure / _SEA_LEVEL_PRESSURE) ** (1 / _EXPONENT)))


def magnetometer(s: Scenario) -> Stream:
    """The Earth's field and the hard iron's, on the IMU's axes."""
    random, frame = generator(s, "magnetometer"), imu_frame(s)
    base_from_imu = Rotation.from_euler("xyz", s.imu_rpy)
    covariance = diagonal(*[s.magnetometer_sigma**2] * 3)
    for elapsed, k in blocks(s, s.magnetometer_rate):
        field = (_local_from_base(s, k) * base_from_imu).inv().apply(s.magnetic_field) + s.hard_iron
        field += s.magnetometer_sigma * random.normal(size=field.shape)
        for stamp, row in zip((s.start + elapsed).tolist(), rows(field), strict=True):
            yield stamp, "/imu/mag", MagneticField(stamp, frame, row, covariance)


def barometer(s: Scenario) -> Stream:
    """The pressure at the base frame, whose altitude the weather offsets."""
    random, offset = generator(s, "barometer"), s.barometer_offset
    for elapsed, k in blocks(s, s.barometer_rate):
        white, steps = random.normal(size=(len(elapsed), 2)).T
        offsets = offset + np.cumsum(steps) * s.barometer_walk / math.sqrt(s.barometer_rate)
        offset = offsets[-1]
        altitude = earth.geodetic(k.position, s.datum)[:, 2] + offsets
        pressure = pressure_at(altitude + s.barometer_sigma * white)
        variance = (pressure_at(altitude + s.barometer_sigma) - pressure_at(altitude)) ** 2
        for stamp, *values in rows(np.column_stack([s.start + elapsed, pressure, variance])):
            yield stamp, "/baro", Pressure(stamp, BASE_FRAME, *values)


def relative_pose(s: Scenario) -> Stream:
    """A lidar or visual odometry: level, zero where it starts, and drifting as it travels.

    Its covariance states the white noise alone, as most such odometries do.
    """
    random = generator(s, "relative_pose")
    sigma = np.repeat([s.relative_pose_position_sigma, s.relative_pose_orientation_sigma], 3)
    walk = np.array([s.relative_pose_position_walk] * 3 + [s.relative_pose_yaw_walk])
    covariance, no_twist = diagonal(*sigma**2), (ZERO, ZERO, diagonal(*[UNMEASURED] * 6))
    life, last, position, turn = -1.0, np.zeros(3), np.zeros(3), 0.0
    for elapsed, k in blocks(s, s.relative_pose_rate):
        noise = random.normal(size=(len(elapsed), 10))
        steps, last = np.diff(k.position, axis=0, prepend=[last]), k.position[-1]
        drifts = walk * noise[:, 6:] * np.sqrt(np.linalg.norm(steps, axis=1, keepdims=True))
        lives = elapsed // (s.relative_pose_restart or math.inf)
        yaws = _yaw(k.rotation_map_from_base)
        positions, turns = np.empty_like(steps), np.empty_like(elapsed)
        for i, (east, north, up) in enumerate(steps + drifts[:, :3]):
            if lives[i] == life:
                cos, sin = math.cos(turn), math.sin(turn)
                position += (cos * east - sin * north, sin * east + cos * north, up)
                turn += drifts[i, 3]
            else:
                life, position, turn = lives[i], np.zeros(3), -yaws[i]
            positions[i], turns[i] = position, turn
        error = sigma * noise[:, :6]
        rotation = _about_z(turns) * k.rotation_map_from_base
        poses = rows(positions + error[:, :3]), disturbed(rotation, error[:, 3:])
        for stamp, p, q in zip((s.start + elapsed).tolist(), *poses, strict=True):
            odometry = Odometry(stamp, _RELATIVE_FRAME, BASE_FRAME, p, q, covariance, *no_twist)
            yield stamp, "/relative_pose", odometry


def gnss_heading(s: Scenario) -> Stream:
    """A level orientation along the line between two antennas, anticlockwise from east."""
    random = generator(s, "gnss_heading")
    base_from_line = Rotation.from_rotvec([0.0, 0.0, s.gnss_heading_offset])
    for elapsed, k in blocks(s, s.gnss_heading_rate, gnss_lag(s)):
        yaw = _yaw(_local_from_base(s, k) * base_from_line)
        yaw += s.gnss_heading_sigma * random.normal(size=len(yaw))
        for received, stamp, q in gnss_rows(s, elapsed, _about_z(yaw).as_quat()):
            yield received, "/gps/heading", Heading(stamp, BASE_FRAME, q)


def _local_from_base(s: Scenario, k: Kinematics) -> Rotation:
    map_from_local = earth.rotation_map_from_local(earth.geodetic(k.position, s.datum), s.datum)
    return map_from_local.inv() * k.rotation_map_from_base


def _yaw(rotation: Rotation) -> Array:
    east, north, _ = rotation.apply([1.0, 0.0, 0.0]).T
    return np.asarray(np.arctan2(north, east))


def _about_z(angles: Array) -> Rotation:
    return Rotation.from_rotvec(np.outer(angles, [0.0, 0.0, 1.0]))
