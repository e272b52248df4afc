"""Wheel odometry: the twist of a nav_msgs/Odometry, in its child frame.

Its pose is used only where the driver leaves the twist at zero.
"""

from __future__ import annotations

import math

from kf_ros.models.geometry import (
    IDENTITY,
    Quaternion,
    Vector,
    inverse,
    multiply,
    to_rotation_vector,
)
from kf_ros.models.protocol import Measurement
from kf_ros.sensors.findings import Level
from kf_ros.sensors.messages import Odometry, Twist
from kf_ros.sensors.mounts import unit_quaternion
from kf_ros.sensors.reader import MAX_RATE, MAX_SPEED, Reader, Surroundings
from kf_ros.sensors.relative_pose import NO_COVARIANCE, PoseSteps
from kf_ros.settings import SensorSettings
from kf_ros.settings.components import RATES, VELOCITY
from kf_ros.settings.values import MAX_POSITION, Array

_NAMES = VELOCITY + RATES
_LIMITS = (MAX_SPEED,) * 3 + (MAX_RATE,) * 3
_MOVED = 0.02  # m or rad from the first pose, and beyond that:
_MOVED_STEPS = 5.0  # of the mean step between poses, which is further than noise strays


class _Departure:
    """Tells a pose that travels from one that only jitters."""

    def __init__(self) -> None:
        self._first: tuple[Vector, Quaternion] | None = None
        self._last: tuple[Vector, Quaternion] | None = None
        self._way, self._steps, self._has_left = 0.0, 0, False

    def has_left(self, position: Vector, orientation: Quaternion) -> bool:
        pose = (position, orientation)
        if self._first and self._last and not self._has_left:
            self._way, self._steps = self._way + _distance(self._last, pose), self._steps + 1
            least = _MOVED + _MOVED_STEPS * self._way / self._steps
            self._has_left = _distance(self._first, pose) > least
        self._first, self._last = self._first or pose, pose
        return self._has_left


class WheelReader(Reader):
    """Takes the twist from the changes of the pose, for as long as it has never been filled."""

    def __init__(self, sensor: SensorSettings, surroundings: Surroundings) -> None:
        super().__init__(sensor, surroundings)
        self.turn_rate = 0.0  # the latest, whether or not it is fused
        self.R: Array | None = None  # the latest
        self._twist_seen = False
        self._departure, self._steps = _Departure(), PoseSteps()

    def read(self, message: Odometry | Twist, stamp: float) -> Measurement | str:
        """The velocity of the wheels' frame, along its own axes."""
        twist: Vector = (*message.linear, *message.angular)
        lag = 0.0
        if isinstance(message, Twist):
            frame, covariance = message.frame, message.covariance
        else:
            frame, covariance = message.child_frame, message.twist_covariance
            if not self._twist_seen and (step := self._from_pose(message, stamp)):
                if isinstance(step, str):
                    return step
                twist, lag, covariance = step[0], step[1] / 2, NO_COVARIANCE
        if not lag and (reason := self._frozen(stamp, twist)):
            return reason
        self.turn_rate = twist[5] * self.sensor.turn_scale
        m = self._measurement(
            stamp, self.mount(frame), _NAMES, (*twist[:5], self.turn_rate), _LIMITS, covariance
        )
        if isinstance(m, str):
            return m
        self.R = m.R
        return m._replace(lag=lag) if lag else m

    def _from_pose(self, message: Odometry, stamp: float) -> tuple[Vector, float] | str | None:
        """The pose's step, or why it is skipped. None while the twist may be a true standstill."""
        if any(message.linear) or any(message.angular):
            self._twist_seen = True
            self.withdraw("no_twist")  # the pose moved by less than the driver's twist resolves
            return None
        orientation = unit_quaternion(message.orientation)
        if not math.hypot(*message.position) <= MAX_POSITION:
            return None
        step = orientation and self._steps.step(stamp, message.frame, message.position, orientation)
        if not self._departure.has_left(message.position, orientation or IDENTITY):
            return None
        text = "its pose moves but its twist is always zero"
        if not step:
            text += ", and the pose has no orientation; the driver must fill the twist"
            self.say("no_twist", Level.FAULT, text, enabled=False)
            return "no_twist"
        self.say("no_twist", Level.WARNING, f"{text}, so the changes of the pose are fused instead")
        return step


def _distance(a: tuple[Vector, Quaternion], b: tuple[Vector, Quaternion]) -> float:
    turn = to_rotation_vector(multiply(inverse(a[1]), b[1]))
    return math.hypot(math.dist(a[0], b[0]), *turn)
