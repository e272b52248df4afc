"""Wheel odometry: the twist of a nav_msgs/Odometry, in its child frame. Its pose is not used."""

from __future__ import annotations

import math

from kf_ros.models.geometry import Vector
from kf_ros.models.protocol import Measurement
from kf_ros.sensors.findings import Level
from kf_ros.sensors.messages import Odometry, Twist
from kf_ros.sensors.reader import MAX_RATE, MAX_SPEED, Reader
from kf_ros.settings.components import RATES, VELOCITY
from kf_ros.settings.values import Array

_NAMES = VELOCITY + RATES
_LIMITS = (MAX_SPEED,) * 3 + (MAX_RATE,) * 3
_MOVED = 0.5  # m


class WheelReader(Reader):
    """Also notices a driver that fills only the pose."""

    turn_rate = 0.0  # the latest, whether or not it is fused
    R: Array | None = None  # the latest
    _twist_seen = False
    _first_position: Vector | None = None

    def read(self, message: Odometry | Twist, stamp: float) -> Measurement | str:
        """The velocity of the wheels' frame, along its own axes."""
        twist = (*message.linear, *message.angular)
        if isinstance(message, Twist):
            frame, covariance = message.frame, message.covariance
        else:
            frame, covariance = message.child_frame, message.twist_covariance
            self._twist_seen = self._twist_seen or any(twist)
            self._first_position = self._first_position or message.position
            if not self._twist_seen and math.dist(message.position, self._first_position) > _MOVED:
                text = "its pose moves but its twist is always zero; the driver must fill the twist"
                self.say("no_twist", Level.FAULT, text, enabled=False)
                return "no_twist"
        if reason := self._frozen(stamp, twist):
            return reason
        self.turn_rate = twist[5] * self.sensor.turn_scale
        m = self._measurement(
            stamp, self.mount(frame), _NAMES, (*twist[:5], self.turn_rate), _LIMITS, covariance
        )
        if not isinstance(m, str):
            self.R = m.R
        return m
