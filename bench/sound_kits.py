"""A sound robot's sensors, their ordinary imperfections, and what its user tells the filter."""

from __future__ import annotations

from typing import Any, NamedTuple

from kf_ros.offline.simulation.earth import Triple

EPOCH = 1.78e9  # the stamp of each run's start, in May 2026
# Datums, each with its field then, in µT east, north and up. These are from the World Magnetic
# Model 2025, by NOAA's NCEI and the British Geological Survey.
PLACES = {
    (47.4, 8.5, 450.0): (1.35, 21.52, -43.31),
    (37.4, -122.1, 10.0): (5.08, 22.46, -41.21),
    (-33.9, 151.2, 40.0): (5.46, 23.99, 51.41),
    (60.2, 24.9, 30.0): (2.67, 14.51, -50.48),
}


class Receiver(NamedTuple):
    """Horizontal errors in metres. The vertical ones are twice as large."""

    white: float
    slow: float  # lasts a minute
    rate: float  # Hz


RECEIVERS = {
    "RTK": Receiver(0.01, 0.01, 5.0),
    "metre fixes": Receiver(0.2, 1.2, 5.0),
    "metre fixes at 1 Hz": Receiver(0.3, 1.5, 1.0),
}


class Flaws(NamedTuple):
    """The size of each imperfection. Zero is none, and the filter is told of none."""

    late_wheels: float = 0.0  # s by which their twist is older than its stamp
    averaged_wheels: float = 0.0  # s over which it is a rolling mean
    filtered_wheels: float = 0.0  # s, the time constant of its low-pass filter
    coarse_wheels: float = 0.0  # m for each tick of an encoder
    unequal_wheels: float = 0.0  # share by which one wheel is larger than the other
    wheel_scale: float = 0.0  # share by which both are larger or smaller than the driver thinks
    gyro_only: float = 0.0  # 1 if the accelerometer reads zero
    crooked_imu: float = 0.0  # rad between its axes and the stated ones
    clock_ahead: float = 0.0  # s by which the IMU's and the wheels' stamps are ahead
    late_fixes: float = 0.0  # s by which the receiver's stamps are late
    changing_sigma: float = 0.0  # sigma of the logarithm of a position's stated sigma
    unstated_antenna: float = 0.0  # 1 if its place is not in the parameters
    smoothed_velocity: float = 0.0  # s, the time constant of the receiver's velocity
    slow_pose_error: float = 0.0  # s for which half of a pose's variance lasts
    iron: float = 0.0  # µT of the robot's own field at the compass
    two_axes: float = 0.0  # 1 if the compass leaves its z as NaN

    def __str__(self) -> str:
        sizes = ((name.replace("_", " "), size) for name, size in self._asdict().items() if size)
        return ", ".join(name if size == 1 else f"{name} {size:.2g}" for name, size in sizes)


class Kit(NamedTuple):
    """All that decides the messages, beside the motion."""

    seed: int
    sensors: tuple[str, ...]
    flaws: Flaws = Flaws()
    receiver: str = "RTK"
    antenna: Triple = (0.0, 0.0, 0.4)  # m, in the base frame
    datum: Triple = next(iter(PLACES))
    platform: str = "wheeled"
    imu_rate: float = 50.0  # Hz
    wheel_rate: float = 10.0  # Hz
    shake: float = 0.0  # m/s² that the IMU feels on each axis while the robot moves
    turn_scale: float = 1.0  # of the wheels, as the user states it
    fuses_turn: bool = False  # the wheels' turn rate is fused beside a gyro

    def without(self, sensor: str) -> Kit:
        """The same kit, whose other sensors send the same messages."""
        return self._replace(sensors=tuple(name for name in self.sensors if name != sensor))


def parameters(kit: Kit, imu_xyz: Triple) -> dict[str, Any]:
    """What a user would state: the platform, the sensors and their mountings. Nothing is tuned."""
    antenna = {} if kit.flaws.unstated_antenna else {"mount_xyz": kit.antenna}
    turn = {"fuse": "vx wz"} if kit.fuses_turn or "imu" not in kit.sensors else {}
    stated = {
        "imu": {"mount_xyz": imu_xyz},
        "gnss": antenna,
        "gnss_velocity": antenna,
        "wheel": {"turn_scale": kit.turn_scale, **turn},
        "magnetometer": {},
        "relative_pose": {"type": "pose", "differential": True},
        "uwb": {"type": "pose", "fuse": "x y"},
        "map_pose": {"type": "pose", "fuse": "x y yaw"},
        "first_pose": {"type": "pose", "fuse": "x y yaw"},
    }
    given = {"platform": kit.platform, "sensors": " ".join(kit.sensors)}
    given |= {f"{s}.{name}": value for s in kit.sensors for name, value in stated[s].items()}
    return given | {"datum": kit.datum} if "gnss" in kit.sensors else given
