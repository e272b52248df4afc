"""The parameters of the inertial model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from kf_ros.settings.parameter import parameter


def _density(default: float, what: str, unit: str, key: str) -> Any:
    return parameter(default, what, unit=unit, limits=(0.0, 100.0), live=True, key=f"Q.{key}")


@dataclass(frozen=True)
class InertialSettings:
    """`inertial.*`. Noise is given as a density, as in a datasheet: not squared."""

    accel: float = _density(0.012, "Accelerometer noise.", "m/s²/√Hz", "accel")
    gyro: float = _density(0.0005, "Gyro noise.", "rad/s/√Hz", "gyro")
    accel_bias: float = _density(1e-3, "Accelerometer bias walk.", "m/s³/√Hz", "accel_bias")
    gyro_bias: float = _density(1e-4, "Gyro bias walk.", "rad/s²/√Hz", "gyro_bias")
    vibration: float = _density(
        0.2, "Share of the IMU's measured vibration that is added to its noise.", "", "vibration"
    )
    measure_noise: bool = parameter(
        True,
        "Raise Q.accel and Q.gyro to the noise that the IMU shows on its quietest axis.",
        live=True,
    )
    sideslip: float = parameter(
        0.2,
        "Sideways and upward speed that a wheeled platform may have; less below 1 m/s.",
        unit="m/s",
        limits=(0.001, 10.0),
        live=True,
    )
    motion_prior: bool = parameter(
        True,
        "Through an outage, assume that the robot moves much as it did before.",
        live=True,
    )
    standstill: bool = parameter(
        True, "Hold velocity and heading while the data shows a standstill.", live=True
    )
