"""Where each quantity lies in the state, and what is believed of it before any data."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kf_ros.models.protocol import UNKNOWN_VARIANCE
from kf_ros.settings import Settings
from kf_ros.settings.values import Array

POSITION = slice(0, 3)  # of the IMU, map frame
VELOCITY = slice(3, 6)
ATTITUDE = slice(6, 9)  # error only: the attitude itself is a quaternion
GYRO_BIAS = slice(9, 12)
GYRO_SCALE = slice(12, 15)
ACCEL_BIAS = slice(15, 18)
ACCEL_SCALE = slice(18, 21)
MOUNT_PITCH = 21  # of the base frame in the body frame
MOUNT_YAW = 22
TURN_RATE = 23  # about the vertical; it moves the heading only while there is no gyro

TILT = slice(6, 8)
YAW = 8
MOTION = slice(0, 9)
GYRO = slice(9, 15)
ACCEL = slice(15, 21)
IMU_ERRORS = slice(9, 21)
MOUNT = slice(21, 23)

MAX_DELAY = 1.5  # s
UNKNOWN_SPEED = 30.0  # m/s
UNKNOWN_TILT = 0.6  # rad
UNKNOWN_TURN_RATE = 0.5  # rad/s
_GYRO_BIAS_SIGMA = 0.02  # rad/s; an uncalibrated MEMS gyro is within a few of these
_ACCEL_BIAS_SIGMA = 0.15  # m/s²
_GYRO_SCALE_SIGMA = 0.006
_ACCEL_SCALE_SIGMA = 0.01
_MOUNT_SIGMA = 0.07  # rad; an IMU that was fixed by eye
_ALIGNMENT_SIGMA = 0.012  # rad; of wheels that may move sideways, so that nothing shows it


class Block(NamedTuple):
    """Neighbouring states that are alike: constants, random walks or Gauss-Markov processes."""

    sigma: float  # before any data
    size: int = 1
    value: float = 0.0
    walk: float = 0.0  # per √s
    lifetime: float = math.inf  # s; if finite, the state fades and is renewed to keep `sigma`


class Layout:
    """The filter's own states, followed by those that its sources add."""

    def __init__(self, settings: Settings) -> None:
        noise, wheeled = settings.inertial, settings.platform == "wheeled"
        has_wheels = any(sensor.type == "wheel" for sensor in settings.sensors)
        self.sensors = {sensor.name for sensor in settings.sensors}
        self.has_imu = any(sensor.type == "imu" for sensor in settings.sensors)
        self.initial: list[float] = []
        self.blocks: list[tuple[slice, Block]] = []
        self.delay: int | None = None  # how long ago the robot was where its fixes place it
        self.lever: int | None = None  # the first of two: where on the robot they place it
        for block in (
            Block(UNKNOWN_VARIANCE**0.5, 3),
            Block(UNKNOWN_SPEED, 3),
            Block(UNKNOWN_TILT, 2),
            Block(math.pi),
            Block(_GYRO_BIAS_SIGMA, 3, walk=noise.gyro_bias),
            Block(_GYRO_SCALE_SIGMA, 3),
            Block(_ACCEL_BIAS_SIGMA, 3, walk=noise.accel_bias),
            Block(_ACCEL_SCALE_SIGMA, 3),
            Block(_MOUNT_SIGMA if wheeled else _ALIGNMENT_SIGMA * has_wheels, 2),
            Block(UNKNOWN_TURN_RATE),
        ):
            self.add(block)

    def add(self, block: Block) -> slice:
        """Append states, and give their place."""
        states = slice(self.size, self.size + block.size)
        self.blocks.append((states, block))
        self.initial += [block.value] * block.size
        return states

    @property
    def size(self) -> int:
        """How many states there are."""
        return len(self.initial)

    @property
    def variances(self) -> Array:
        """Of each state, before any data."""
        return np.concatenate([[block.sigma**2] * block.size for _, block in self.blocks])
