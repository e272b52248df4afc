"""sensor_msgs/Imu: samples that drive the inertial model, or components for any model to fuse."""

from __future__ import annotations

import math

import numpy as np

from kf_ros.models.earth import STANDARD_GRAVITY
from kf_ros.models.geometry import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    add,
    inverse,
    multiply,
    rotate,
    rotation_matrix,
    scale,
    to_euler,
    unrotate,
)
from kf_ros.models.protocol import Measurement, Mount
from kf_ros.sensors.findings import Level
from kf_ros.sensors.imu_checks import ImuChecks
from kf_ros.sensors.imu_screen import ImuScreen
from kf_ros.sensors.messages import Floats, Imu
from kf_ros.sensors.mounts import unit_quaternion
from kf_ros.sensors.noise import UNUSED_VARIANCE, covariance_fault
from kf_ros.sensors.orientation_rate import OrientationRate
from kf_ros.sensors.reader import MAX_FORCE, MAX_RATE, Reader, Surroundings, in_map
from kf_ros.settings import SensorSettings
from kf_ros.settings.components import ACCELERATION, ANGLES, FORCE, RATES

_UP_FORCE = (0.0, 0.0, STANDARD_GRAVITY)
_ENU_FROM_NED = (math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)
_CHECK_PERIOD = 0.09  # s; the checks look at about ten samples a second
_MAX_DEGREES = 2000.0  # per second; the range of a MEMS gyro


class ImuReader(Reader):
    """Gives everything in the base frame's axes and in SI units."""

    def __init__(self, sensor: SensorSettings, surroundings: Surroundings) -> None:
        super().__init__(sensor, surroundings)
        self.latest: Imu | None = None
        self.rate: Vector = (0.0, 0.0, 0.0)  # a recent one
        self.corrected: tuple[Mount, Mount] | None = None  # as stated, and as found
        self.screen = ImuScreen(self.say)
        self._checks = ImuChecks(self.say)
        self._checked = -math.inf
        # Until the gyro shows a sign of life. Another IMU's real gyro would serve better.
        imus = sum(other.type == "imu" for other in surroundings.settings.sensors)
        self._from_orientation = OrientationRate() if imus == 1 else None

    def sample(self, message: Imu, stamp: float) -> tuple[Vector, Vector, Mount] | str:
        """Angular velocity, specific force and the mounting."""
        mount = self.mount(message.frame)
        rate, force = self._in_base(message, mount, stamp)
        derived = self._derived_rate(message, mount, stamp) if self._from_orientation else None
        if isinstance(derived, str):
            return derived
        if derived is not None:
            self.rate = rate = derived
        if message[5][0] == -1.0 or message[7][0] == -1.0:  # the two covariances
            absent = derived is None and self._is_absent(message, "gyro")
            if message[7][0] == -1.0 and not absent and not _has_data(message.acceleration):
                force = ZERO  # a gyro alone serves
            elif absent | self._is_absent(message, "accelerometer"):
                return "flagged_absent"
        (x, y, z), (fx, fy, fz) = rate, force
        if math.hypot(x, y, z) <= MAX_RATE and math.hypot(fx, fy, fz) <= MAX_FORCE:
            return rate, force, mount
        if MAX_RATE < math.hypot(*rate) < _MAX_DEGREES:
            self._checks.saw_impossible_rate(self.sensor)
        text = "samples skipped: not finite, or beyond any plausible value"
        self.say("invalid_value", Level.WARNING, text)
        return "invalid_value"

    def read(self, message: Imu, stamp: float) -> Measurement | str:
        """The components that `fuse` names."""
        mount = self.mount(message.frame)
        turn, wanted = mount.base_from_sensor, set(self.sensor.fuse)
        rate, force = self._in_base(message, mount, stamp)
        blocks: list[tuple[tuple[str, ...], Vector, float, Vector]] = []
        if wanted.intersection(RATES) and not self._is_absent(message, "gyro"):
            variances = self._variances(message.angular_velocity_covariance, turn)
            blocks.append((RATES, rate, MAX_RATE, scale(variances, self.sensor.gyro_scale**2)))
        orientation = self.orientation(message)
        if orientation and not self._checks.trusts(orientation, force):
            orientation = None
        if orientation is None and wanted.intersection(ANGLES + ACCELERATION):
            self._say_no_orientation(wanted)
        if orientation and wanted.intersection(ANGLES):
            variances = self._variances(message.orientation_covariance, IDENTITY)
            blocks.append((ANGLES, to_euler(orientation), math.tau, variances))
        if wanted.intersection(FORCE + ACCELERATION) and not self._is_absent(
            message, "accelerometer"
        ):
            covariance, factor = message.acceleration_covariance, self.sensor.accel_scale**2
            if wanted.intersection(FORCE):
                variances = self._variances(covariance, turn)
                blocks.append((FORCE, force, MAX_FORCE, scale(variances, factor)))
            if orientation and wanted.intersection(ACCELERATION):
                weight = math.hypot(*self._around.earth.gravity(self._around.position))
                weight = STANDARD_GRAVITY if self.sensor.gravity_removed else weight
                acceleration = add(rotate(orientation, force), (0.0, 0.0, -weight))
                variances = self._variances(covariance, multiply(orientation, turn))
                blocks.append((ACCELERATION, acceleration, MAX_FORCE, scale(variances, factor)))
        return self._from_blocks(stamp, mount, blocks) if blocks else "no_orientation"

    def orientation(self, message: Imu) -> Quaternion | None:
        """The base frame's orientation by the IMU's own word, unless that is absent or refuted."""
        if self._checks.upside_down:
            return None
        return self._stated_orientation(message, self.mount(message.frame))

    def stated_yaw(self) -> float | None:
        """Whether or not it is fused."""
        orientation = self._filled_orientation()
        upside_down = self._checks.upside_down
        return to_euler(orientation)[2] if orientation and not upside_down else None

    def mount(self, frame: str) -> Mount:
        """With the correction that was found for it, if any."""
        stated = self._mount
        if frame != self._frame or self._around.mounts.version != self._version:
            stated = super().mount(frame)
        return self.corrected[1] if self.corrected and self.corrected[0] is stated else stated

    def correct_mount(self, base_from_body: Quaternion) -> None:
        """From now on, turn the samples further by this."""
        assert self.latest
        stated, now = super().mount(self.latest.frame), self.mount(self.latest.frame)
        self.corrected = (
            stated,
            Mount(now.position, multiply(base_from_body, now.base_from_sensor)),
        )

    def _derived_rate(self, message: Imu, mount: Mount, stamp: float) -> Vector | str | None:
        """The turn rate by the orientation, or why there is none yet. None to use the gyro's."""
        assert self._from_orientation
        if _has_data(message.angular_velocity):
            self._from_orientation, self.screen.rate_is_derived = None, False
            self.withdraw("orientation_only")
            return None
        orientation = self._stated_orientation(message, mount)
        if orientation is None or self._checks.upside_down:
            return None
        rate = self._from_orientation.rate(stamp, orientation)
        if not self._from_orientation.has_changed:
            # A simulated robot at rest reads the same, and a driver that fills nothing.
            if _has_data(message.acceleration) or not any(message.orientation[:3]):
                return None
            rate = None
        text = "the gyro reads zero, so the turn rate is taken from the orientation"
        self.say("orientation_only", Level.NOTE, text)
        self.screen.rate_is_derived = True
        return "standby" if rate is None else rate

    def _stated_orientation(self, message: Imu, mount: Mount) -> Quaternion | None:
        q = unit_quaternion(message.orientation)
        if q is None or message.orientation_covariance[0] == -1:
            return None
        if self.sensor.orientation_frame == "ned":
            q = multiply(_ENU_FROM_NED, q)
        return multiply(
            in_map(self.sensor, q, self._around.earth.map_yaw), inverse(mount.base_from_sensor)
        )

    def _in_base(self, message: Imu, mount: Mount, stamp: float) -> tuple[Vector, Vector]:
        sensor, turn = self.sensor, mount.base_from_sensor
        rate: Vector = message.angular_velocity
        force: Vector = message.acceleration
        if sensor.gyro_scale != 1.0 or sensor.accel_scale != 1.0:
            rate, force = scale(rate, sensor.gyro_scale), scale(force, sensor.accel_scale)
        if turn[3] != 1.0:
            rate, force = rotate(turn, rate), rotate(turn, force)
        if sensor.gravity_removed:
            orientation = self._stated_orientation(message, mount)
            force = add(force, unrotate(orientation or IDENTITY, _UP_FORCE))
        self.latest = message
        if not 0.0 <= stamp - self._checked < _CHECK_PERIOD:
            self._checked, self.rate = stamp, rate
            self._check(message, stamp, mount, rate, force)
        return rate, force

    def _check(self, message: Imu, stamp: float, mount: Mount, rate: Vector, force: Vector) -> None:
        if not any(message.acceleration):
            return
        if math.hypot(*rate) <= MAX_RATE and math.hypot(*force) <= MAX_FORCE:
            orientation, speed = self._filled_orientation, self._around.speed
            self._checks.observe(self.sensor, mount, stamp, rate, force, orientation, speed)

    def _filled_orientation(self) -> Quaternion | None:
        """The latest. A driver that never fills it leaves the identity, which shows nothing."""
        if not self.latest or not any(self.latest.orientation[:3]):
            return None
        return self._stated_orientation(self.latest, self.mount(self.latest.frame))

    def _is_absent(self, message: Imu, part: str) -> bool:
        """A covariance that starts with -1 means that the driver has no such data."""
        values, covariance = message[4:6] if part == "gyro" else message[6:8]
        if covariance[0] != -1 or self.sensor.use_flagged_data:
            return False
        if _has_data(values):
            text = f"the {part} carries data, but its covariance starts with -1, so it is not used"
            self.say(f"flagged_{part}", Level.FAULT, text, use_flagged_data=True)
        elif not set(self.sensor.fuse) or not set(self.sensor.fuse) <= set(ANGLES):
            self.say(f"no_{part}", Level.FAULT, f"messages carry no {part} data")
        return True

    def _say_no_orientation(self, wanted: set[str]) -> None:
        text = "messages carry no usable orientation"
        if wanted.intersection(ACCELERATION):
            text += (
                ", without which acceleration cannot be put in the map frame; "
                f"{self.sensor.name}.fuse can take the raw fx, fy and fz instead"
            )
        self.say("no_orientation", Level.FAULT, text)

    def _variances(self, covariance: Floats, turn: Quaternion) -> Vector:
        """The variances along the turned axes. Zeros mean unknown."""
        if covariance[0] == -1:
            return (0.0, 0.0, 0.0)
        variances = covariance[::4]
        if any(covariance[1:4]) or any(covariance[5:8]) or not min(variances) >= 0.0:
            capped = np.minimum(np.reshape(covariance, (3, 3)), UNUSED_VARIANCE)
            if fault := covariance_fault(capped):
                text = f"its covariance {fault}, so {self.sensor.name}.R is used"
                self.say("bad_covariance", Level.FAULT, text, force_R=True)
                return (0.0, 0.0, 0.0)
        if turn == IDENTITY:
            return variances
        return [
            sum(r * r * v for r, v in zip(row, variances, strict=True) if abs(r) > 1e-3)
            for row in rotation_matrix(turn)
        ]

    def _from_blocks(
        self,
        stamp: float,
        mount: Mount,
        blocks: list[tuple[tuple[str, ...], Vector, float, Vector]],
    ) -> Measurement | str:
        names = tuple(name for block in blocks for name in block[0])
        values = [value for block in blocks for value in block[1]]
        limits = [block[2] for block in blocks for _ in range(3)]
        covariance = [0.0] * len(names) ** 2
        covariance[:: len(names) + 1] = [variance for block in blocks for variance in block[3]]
        return self._measurement(stamp, mount, names, values, limits, covariance)


def _has_data(values: Floats) -> bool:
    """False for zeros and NaN, which drivers leave in what they do not measure."""
    return any(abs(value) > 0.0 for value in values)
