"""Where each quantity lies in the state, and what is believed of it before any data."""

from __future__ import annotations

import numpy as np

from kf_ros.models.protocol import UNKNOWN_VARIANCE
from kf_ros.settings import SensorSettings, Settings

POSITION = slice(0, 3)  # of the IMU, map frame
VELOCITY = slice(3, 6)
ATTITUDE = slice(6, 9)  # error only: the attitude itself is a quaternion
GYRO_BIAS = slice(9, 12)
GYRO_SCALE = slice(12, 15)
ACCEL_BIAS = slice(15, 18)
ACCEL_SCALE = slice(18, 21)
MOUNT_PITCH = 21  # of the base frame in the body frame
MOUNT_YAW = 22
AXLE = 23  # how far ahead of the base the point lies that does not slide sideways
SQUAT = 24  # the pitch of the body on its springs, per m/s² of forward force
_FIXED_STATES = 25

TILT = slice(6, 8)
YAW = 8
MOTION = slice(0, 9)
GYRO = slice(9, 15)
ACCEL = slice(15, 21)
IMU_ERRORS = slice(9, 21)

MAX_DELAY = 1.5  # s
UNKNOWN_SPEED = 30.0  # m/s
UNKNOWN_TILT = 0.6  # rad
_GYRO_BIAS_SIGMA = 0.02  # rad/s; an uncalibrated MEMS gyro is within a few of these
_ACCEL_BIAS_SIGMA = 0.15  # m/s²
_GYRO_SCALE_SIGMA = 0.006
_ACCEL_SCALE_SIGMA = 0.01
_MOUNT_SIGMA = 0.07  # rad; an IMU that was fixed by eye
_AXLE_SIGMA = 0.5  # m; the base frame is seldom put exactly on the rear axle
_SQUAT_SIGMA = 0.005  # rad per m/s²; a car's is about one of these
_WHEEL_SCALE_SIGMA = 0.05  # tyre wear and pressure, or a radius taken from a drawing
_COMPASS_SIGMA = 0.12  # rad; declination and iron, on a compass that the user asked to fuse


class Layout:
    """The indices of the states that each sensor adds, and the prior of the whole state."""

    def __init__(self, settings: Settings) -> None:
        self.delay: dict[str, int] = {}
        self.wander: dict[str, int] = {}  # the first of three: slow GNSS error, in its sigmas
        self.wheel_scale: dict[str, int] = {}  # reported speed over true speed, less one
        self.compass: dict[str, int] = {}  # reported yaw less true yaw

        self._sigmas = [UNKNOWN_VARIANCE**0.5] * 3 + [UNKNOWN_SPEED] * 3 + [UNKNOWN_TILT] * 3
        for sigma in (_GYRO_BIAS_SIGMA, _GYRO_SCALE_SIGMA, _ACCEL_BIAS_SIGMA, _ACCEL_SCALE_SIGMA):
            self._sigmas += [sigma] * 3
        wheeled = settings.platform == "wheeled"
        self._sigmas += [
            wheeled * s for s in (_MOUNT_SIGMA, _MOUNT_SIGMA, _AXLE_SIGMA, _SQUAT_SIGMA)
        ]
        self.initial = [0.0] * _FIXED_STATES
        for sensor in settings.sensors:
            self._add_sensor(sensor)
        self.size = len(self.initial)
        self.prior = np.diag(np.square(self._sigmas))

    def _add_sensor(self, sensor: SensorSettings) -> None:
        if sensor.type in ("gnss", "gnss_velocity"):
            self.delay[sensor.name] = self._add(1, sensor.delay_sigma, sensor.delay)
        if sensor.type == "gnss":
            self.wander[sensor.name] = self._add(3, 1.0)
        if sensor.type == "wheel":
            self.wheel_scale[sensor.name] = self._add(1, _WHEEL_SCALE_SIGMA)
        if sensor.type == "imu" and "yaw" in sensor.fuse:
            self.compass[sensor.name] = self._add(1, _COMPASS_SIGMA)

    def _add(self, count: int, sigma: float, value: float = 0.0) -> int:
        self._sigmas += [sigma] * count
        self.initial += [value] * count
        return len(self.initial) - count
