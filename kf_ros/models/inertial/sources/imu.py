"""What can go wrong with the IMU that drives the prediction."""

from __future__ import annotations

import dataclasses

from kf_ros.models.faults import IDLE, Axes, Fault, Price, Wakes
from kf_ros.models.inertial.layout import (
    ACCEL_BIAS,
    GYRO_BIAS,
    GYRO_SCALE,
    MOUNT_YAW,
    TILT,
    VELOCITY,
    YAW,
)
from kf_ros.models.inertial.sources.source import Rig, Source
from kf_ros.models.inertial.state import SLOW, State

IMU = "(imu)"
_MOTION = ("motion",)


class Imu(Source):
    """It gives no measurement, so its faults change the prediction."""

    faults = (
        Fault(
            "shaken",
            _MOTION,
            Price(9.0, 0.5),
            loosens=(("velocity", 0.3), ("tilt", 0.003), ("yaw", 0.01)),
        ),
        Fault(
            "lift",
            _MOTION,
            Price(12.0, 0.8),
            loosens=(("climb", 0.3), ("lift_bias", 0.2)),
            axes=Axes.VERTICAL,
        ),
        Fault(
            "yaw rate",
            _MOTION,
            Price(9.0, 0.45),
            loosens=(("yaw", 0.03), ("yaw_bias", 0.01)),
        ),
        Fault(
            "biases",
            _MOTION,
            Price(12.0, 0.6),
            loosens=(
                ("velocity", 0.3),
                ("tilt", 0.02),
                ("yaw", 0.1),
                ("gyro_bias", 0.02),
                ("accel_bias", 0.2),
            ),
        ),
        Fault(
            "accelerometer",
            _MOTION,
            Price(17.0, 0.9),
            ignores=("accelerometer",),
            axes=Axes.ALL,
            wakes=Wakes.IN_PLACE,
        ),
        Fault(
            "dead",
            _MOTION,
            Price(18.0, 1.0),
            ignores=("gyro", "accelerometer"),
            axes=Axes.ALL,
            wakes=Wakes.ON_REJECTION,
        ),
        Fault("missed turn", _MOTION, Price(19.0, IDLE), reopens="heading", wakes=Wakes.IN_PLACE),
    )

    def __init__(self, rig: Rig) -> None:
        like = next(sensor for sensor in rig.settings.sensors if sensor.type == "imu")
        super().__init__(dataclasses.replace(like, name=IMU, fuse=()), rig)
        self.states = {"velocity": VELOCITY, "tilt": TILT, "yaw": YAW, "accel_bias": ACCEL_BIAS}
        self.states |= {"gyro_bias": GYRO_BIAS, "yaw_bias": GYRO_BIAS.stop - 1}
        self.states |= {"climb": VELOCITY.stop - 1, "lift_bias": ACCEL_BIAS.stop - 1}

    def needs_reference(self, state: State) -> tuple[int, ...]:
        """The gyro's scale about the vertical, and on a slow robot the yaw of its mounting."""
        slow = state.bank.speed()[0] < SLOW
        return (GYRO_SCALE.stop - 1, MOUNT_YAW) if slow else (GYRO_SCALE.stop - 1,)
