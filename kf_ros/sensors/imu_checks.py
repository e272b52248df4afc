"""Mistakes in an IMU's units, mounting and orientation, judged a second at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from kf_ros.models.earth import STANDARD_GRAVITY
from kf_ros.models.geometry import (
    UNIT,
    ZERO,
    Quaternion,
    Vector,
    add,
    cross,
    dot,
    multiply,
    rotate,
    scale,
    shortest_turn,
    to_euler,
)
from kf_ros.models.protocol import Mount
from kf_ros.sensors.findings import Level
from kf_ros.settings import SensorSettings

_WINDOW = 1.0  # s
_SUSTAINED = 2  # windows in a row
_MEMORY = 20  # windows; outlasts any loop, roll or free fall
_WEAK_GRAVITY = 4.0  # m/s²
_STRONG_GRAVITY = 60.0  # m/s²
_NEAR_ONE_G = 0.12
_TILTED = math.radians(50.0)  # steeper than any slope that a robot stays on
_FAST_TURN = 7.0  # rad/s; more than a turn a second
_FALSE_TILT_RATE = 0.6  # rad/s, while gravity stays put
_STEADY_GRAVITY = 0.97  # the mean force's length over the mean of its lengths
_FALSE_CORNERING = 25.0  # m/s² that speed times turn rate implies, beyond three times what is felt
_CONFIRMED = 0.45  # of a mean agreement between -1 and 1


@dataclass(slots=True)
class _Window:
    """Sums over the samples of about a second."""

    start: float
    samples: int = 0
    rate: Vector = ZERO
    force: Vector = ZERO
    strength: float = 0.0  # of the force


class ImuChecks:
    """Looks at samples that are already scaled and turned by the user's parameters."""

    def __init__(self, say: Callable[..., None]) -> None:
        self.upside_down = False
        self._say = say
        self._window: _Window | None = None
        self._basis: tuple[SensorSettings, Mount] | None = None
        self._windows = 0
        self._force, self._strength, self._unsteadiness = ZERO, 0.0, 0.0  # long means
        self._odd_rates = self._impossible_rates = 0
        self._upright = 0.0  # a long mean of +1 where orientation agrees, else -1

    def observe(
        self,
        sensor: SensorSettings,
        mount: Mount,
        stamp: float,
        rate: Vector,
        force: Vector,
        orientation: Callable[[], Quaternion | None],
        speed: float,
    ) -> None:
        """Take one sample. Its `orientation` is asked for once a second."""
        if self._basis != (sensor, mount):
            self._basis, self._window, self._windows = (sensor, mount), None, 0
            self._upright = 0.0
        w = self._window
        if w is None or not 0.0 <= stamp - w.start < 2.0 * _WINDOW:
            w = self._window = _Window(stamp)
        w.samples += 1
        w.rate, w.force = add(w.rate, rate), add(w.force, force)
        w.strength += math.hypot(*force)
        if stamp - w.start < _WINDOW:
            return
        self._window = None
        rate, force = scale(w.rate, 1.0 / w.samples), scale(w.force, 1.0 / w.samples)
        self._remember(force, w.strength / w.samples)
        self._check_gyro(sensor, rate, force, w.strength / w.samples, speed)
        if self._windows >= _SUSTAINED and self._check_strength(sensor):
            self._check_mounting(mount)
        if stated := orientation():
            self._check_orientation(sensor, stated, force)

    def trusts(self, orientation: Quaternion, force: Vector) -> bool:
        """Until the orientation is confirmed, each sample of it must have gravity down."""
        return self._upright > _CONFIRMED or not rotate(orientation, force)[2] < -_WEAK_GRAVITY

    def saw_impossible_rate(self, sensor: SensorSettings) -> None:
        """Take a sample that is too fast in radians, but not in degrees."""
        self._impossible_rates += 1
        if self._impossible_rates >= 20:
            self._say_degrees(sensor)

    def _remember(self, force: Vector, strength: float) -> None:
        self._windows += 1
        gain = 1.0 / min(self._windows, _MEMORY)
        self._force = add(self._force, add(force, self._force, -1.0), gain)
        self._strength += gain * (strength - self._strength)
        self._unsteadiness += gain * (abs(strength - 1.0) - self._unsteadiness)

    def _check_strength(self, sensor: SensorSettings) -> bool:
        """True if the accelerometer feels about as much gravity as there is."""
        felt = f"the accelerometer reads {self._strength:.3g} where gravity is 9.8"
        steady = math.hypot(*self._force) > _STEADY_GRAVITY * self._strength
        if self._unsteadiness < _NEAR_ONE_G and steady:
            factor = sensor.accel_scale * STANDARD_GRAVITY
            self._say("accel_units", Level.FAULT, f"{felt}: it is in g", accel_scale=factor)
        elif self._strength < _WEAK_GRAVITY:
            text = f"{felt}: gravity is already removed"
            self._say("gravity_removed", Level.FAULT, text, gravity_removed=True)
        elif self._strength > _STRONG_GRAVITY:
            factor = float(f"{sensor.accel_scale * STANDARD_GRAVITY / self._strength:.3g}")
            self._say("accel_units", Level.FAULT, f"{felt}: it is not in m/s²", accel_scale=factor)
        else:
            return True
        return False

    def _check_mounting(self, mount: Mount) -> None:
        length = math.hypot(*self._force)
        tilt = math.atan2(math.hypot(*self._force[:2]), self._force[2])
        if tilt < _TILTED or length < _WEAK_GRAVITY:
            return
        # Robots are built square, so propose the nearest right angles.
        axis = max(range(3), key=lambda index: abs(self._force[index]))
        up = scale(UNIT[axis], math.copysign(1.0, self._force[axis]))
        angles = to_euler(multiply(shortest_turn(up, UNIT[2]), mount.base_from_sensor))
        pose = "upside down" if axis == 2 else "on its side"
        text = (
            f"the IMU is {pose}: gravity is {math.degrees(tilt):.0f}° from the base's z axis. "
            "Publish its mounting on /tf_static, or give it here; gravity cannot show the yaw"
        )
        self._say("mounting", Level.FAULT, text, mount_rpy=[round(a, 4) + 0.0 for a in angles])

    def _check_gyro(
        self, sensor: SensorSettings, rate: Vector, force: Vector, strength: float, speed: float
    ) -> None:
        length = math.hypot(*force)
        if length == 0.0:
            return
        tilt_rate = math.hypot(*cross(rate, force)) / length
        turn_rate = abs(dot(rate, force)) / length
        at_one_g = abs(strength - STANDARD_GRAVITY) < 1.0 and length > _STEADY_GRAVITY * strength
        odd = (
            math.hypot(*rate) > _FAST_TURN
            or (at_one_g and tilt_rate > _FALSE_TILT_RATE)
            or turn_rate * speed > _FALSE_CORNERING + 3.0 * abs(strength - STANDARD_GRAVITY)
        )
        self._odd_rates = self._odd_rates + 1 if odd else 0
        self._impossible_rates //= 2
        if self._odd_rates > _SUSTAINED:
            self._say_degrees(sensor)

    def _say_degrees(self, sensor: SensorSettings) -> None:
        text = "the gyro reports far more turning than happens: it is in degrees per second"
        factor = round(math.radians(sensor.gyro_scale), 7)
        self._say("gyro_units", Level.FAULT, text, gyro_scale=factor)

    def _check_orientation(
        self, sensor: SensorSettings, orientation: Quaternion, force: Vector
    ) -> None:
        length = math.hypot(*force)
        if length < _WEAK_GRAVITY:
            return
        self._upright += 0.3 * (rotate(orientation, force)[2] / length - self._upright)
        self.upside_down = self._upright < -_CONFIRMED
        if self.upside_down:
            other = "enu" if sensor.orientation_frame == "ned" else "ned"
            text = (
                f"its orientation has gravity upside down: it is in {other.upper()}, and not used"
            )
            level = Level.FAULT if sensor.fuse else Level.NOTE
            self._say("orientation_frame", level, text, orientation_frame=other)
