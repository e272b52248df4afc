"""What each type of sensor can measure, and each component's default variance."""

from __future__ import annotations

POSITION = ("x", "y", "z")
ANGLES = ("roll", "pitch", "yaw")
VELOCITY = ("vx", "vy", "vz")
RATES = ("wx", "wy", "wz")
ACCELERATION = ("ax", "ay", "az")  # in the map frame, without gravity
FORCE = ("fx", "fy", "fz")  # specific force in the base frame, as an accelerometer reads it
FIELD = ("mx", "my", "mz")  # magnetic, in the base frame


def _sigmas(components: tuple[str, ...], *sigmas: float) -> dict[str, float]:
    return {name: sigma**2 for name, sigma in zip(components, sigmas, strict=True)}


# Typical of a MEMS IMU on a moving vehicle, a single-band receiver and wheels on firm ground.
DEFAULT_VARIANCE: dict[str, dict[str, float]] = {
    "imu": _sigmas(ACCELERATION, 0.2, 0.2, 0.2)
    | _sigmas(FORCE, 0.2, 0.2, 0.2)
    | _sigmas(RATES, 0.02, 0.02, 0.02)
    | _sigmas(ANGLES, 0.05, 0.05, 0.1),
    "gnss": _sigmas(POSITION, 1.5, 1.5, 3.0),
    "gnss_velocity": _sigmas(VELOCITY, 0.2, 0.2, 0.4),
    "wheel": _sigmas(VELOCITY, 0.1, 0.1, 0.1) | _sigmas(RATES, 0.1, 0.1, 0.1),
    "pose": _sigmas(POSITION, 0.2, 0.2, 0.2) | _sigmas(ANGLES, 0.03, 0.03, 0.03),
    "magnetometer": _sigmas(FIELD, 5e-7, 5e-7, 5e-7),
    "barometer": {"altitude": 0.5**2},
}

# Wheel drivers fill the fields they do not measure with zeros, so only forward speed is safe.
DEFAULT_FUSE = {
    "imu": "",
    "gnss": "x y z",
    "gnss_velocity": "vx vy vz",
    "wheel": "vx",
    "pose": "x y z roll pitch yaw",
    "magnetometer": "mx my mz",
    "barometer": "altitude",
}

DEFAULT_TOPIC = {
    "imu": "imu/data",
    "gnss": "gps/fix",
    "gnss_velocity": "gps/vel",
    "wheel": "wheel/odom",
    "pose": "pose",
    "magnetometer": "imu/mag",
    "barometer": "baro",
}
