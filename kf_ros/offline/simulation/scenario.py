"""What to simulate: the motion, the sensors and their errors."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, fields

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.simulation.earth import Triple
from kf_ros.offline.simulation.trajectories import MOTIONS

_SIGNED = {"datum", "heading", "imu_xyz", "imu_rpy", "antenna_xyz", "gnss_delay", "wheel_scale"}
_SIGNED |= {"magnetic_field", "hard_iron", "barometer_offset", "gnss_heading_offset"}
_LAST_STAMP = 2**31 - 1  # s; a ROS header holds no more


@dataclass(frozen=True)
class Scenario:
    """One simulated run, in SI units and radians. A rate of 0 turns its stream off.

    Each stream draws from its own generator, so changing one leaves the others' noise as it was.
    """

    trajectory: str = "drive"
    duration: float = 120.0
    seed: int = 0
    start: float = 1.7e9  # the first stamp
    datum: Triple = (47.4, 8.5, 450.0)  # degrees, degrees, metres above the ellipsoid
    heading: float | None = None  # initial yaw, anticlockwise from east; None draws one

    imu_rate: float = 100.0
    gyro_noise: float = 0.0015  # rad/s/√Hz, vibration included
    accel_noise: float = 0.03  # m/s²/√Hz, vibration included
    gyro_bias_walk: float = 1e-4  # rad/s/√s
    accel_bias_walk: float = 1e-3  # m/s²/√s
    gyro_bias_sigma: float = 0.003  # of the initial bias
    accel_bias_sigma: float = 0.05
    scale_sigma: float = 0.0  # of the relative scale error of each of the six axes
    imu_xyz: Triple = (0.0, 0.0, 0.0)  # the IMU's pose in the base frame
    imu_rpy: Triple = (0.0, 0.0, 0.0)
    imu_orientation: bool = False  # fill Imu.orientation, against east-north-up at the vehicle
    orientation_sigma: float = 0.02

    gnss_rate: float = 5.0
    antenna_xyz: Triple = (0.0, 0.0, 0.0)  # in the base frame
    gnss_horizontal_sigma: float = 1.0  # white, on each axis
    gnss_vertical_sigma: float = 2.0
    gnss_markov_sigma: float = 0.0  # first-order Gauss-Markov error, on each axis
    gnss_markov_time: float = 60.0
    gnss_reports_covariance: bool = True  # of both errors together
    gnss_delay: float = 0.0  # the stamp is this much later than the truth it measures
    gnss_latency: float = 0.0  # the message is received this much after its stamp
    outages: tuple[tuple[float, float], ...] = ()  # (seconds since the start, length)

    gnss_velocity_rate: float = 0.0  # of the antenna; shares the delay, latency and outages
    gnss_velocity_sigma: float = 0.1

    wheel_rate: float = 0.0
    wheel_scale: float = 1.0  # reported speed over true speed
    wheel_sigma: float = 0.05
    wheel_yaw_rate_sigma: float = 0.02

    pose_rate: float = 0.0
    pose_position_sigma: float = 0.1
    pose_orientation_sigma: float = 0.02

    truth_rate: float = 10.0

    vibration_sigma: float | None = None  # m/s², beyond `accel_noise`; None is the trajectory's own

    magnetometer_rate: float = 0.0  # on the IMU's axes
    magnetometer_sigma: float = 3e-7  # T
    magnetic_field: Triple = (1.2e-6, 21.4e-6, -43.2e-6)  # T: east, north and up
    hard_iron: Triple = (0.0, 0.0, 0.0)  # T, on the IMU's axes

    barometer_rate: float = 0.0
    barometer_sigma: float = 0.2  # m
    barometer_offset: float = 60.0  # m that the weather adds to the standard atmosphere's altitude
    barometer_walk: float = 0.02  # m/√s, of that offset

    relative_pose_rate: float = 0.0  # an odometry in a level frame of its own
    relative_pose_position_sigma: float = 0.01
    relative_pose_orientation_sigma: float = 0.005
    relative_pose_position_walk: float = 0.01  # m/√m of travel, on each axis
    relative_pose_yaw_walk: float = 0.001  # rad/√m
    relative_pose_restart: float = 0.0  # s between its returns to its origin; 0 is never

    gnss_heading_rate: float = 0.0  # from two antennas; shares the delay, latency and outages
    gnss_heading_sigma: float = 0.005
    gnss_heading_offset: float = 0.0  # yaw of the line between the antennas in the base frame

    def __post_init__(self) -> None:
        if self.trajectory not in MOTIONS:
            known = ", ".join(MOTIONS)
            raise InputError(f"unknown trajectory {self.trajectory!r}: choose from {known}")
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, str) or value is None:
                continue
            if field.name == "outages" and any(np.shape(outage) != (2,) for outage in value):
                raise InputError(f"outages must be (start, length) pairs, not {value}")
            if field.type == "Triple" and np.shape(value) != (3,):
                raise InputError(f"{field.name} must be three numbers, not {value}")
            numbers = np.asarray(value, dtype=float)
            if not np.isfinite(numbers).all():
                raise InputError(f"{field.name} must be finite, not {value}")
            if field.name not in _SIGNED and (numbers < 0).any():
                raise InputError(f"{field.name} must not be negative, but is {value}")
        for name in ("duration", "gnss_markov_time"):
            if getattr(self, name) == 0:
                raise InputError(f"{name} must be more than 0 s")
        if abs(self.datum[0]) > 90:
            raise InputError(f"the datum's latitude must be within ±90°, not {self.datum[0]}")
        if self.start + self.duration > _LAST_STAMP:
            raise InputError(f"start plus duration is past the last ROS stamp, {_LAST_STAMP} s")

    @property
    def initial_heading(self) -> float:
        """`heading`, or the one that the seed draws."""
        if self.heading is not None:
            return self.heading
        return float(generator(self, "heading").uniform(-np.pi, np.pi))


def generator(scenario: Scenario, purpose: str) -> np.random.Generator:
    """The scenario's random numbers for one purpose, independent of those for any other."""
    return np.random.default_rng([scenario.seed, zlib.crc32(purpose.encode())])
