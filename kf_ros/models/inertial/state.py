"""Everything about the inertial filter that a rewind puts back."""

from __future__ import annotations

import math
from typing import NamedTuple

from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.manoeuvre import Manoeuvre
from kf_ros.models.inertial.noise import Roughness
from kf_ros.models.inertial.standstill import Standstill
from kf_ros.models.inertial.track import Point
from kf_ros.models.protocol import Measurement

FRESH = 1.0  # s; how long a measured speed counts as current
_WHEEL_MEMORY = 0.3  # s


class Heard(NamedTuple):
    """When each kind of aid last came."""

    position: float = -math.inf
    height: float = -math.inf
    velocity: float = -math.inf
    wheel: float = -math.inf
    wheel_speed: float = 0.0  # averaged over a few messages
    velocity_lost: float = -math.inf  # when fixes last proved the velocity badly wrong

    def after(self, m: Measurement, accepted: bool) -> Heard:
        """With one more measurement."""
        position, height, velocity, wheel, wheel_speed, velocity_lost = self
        names = m.components
        if m.sensor.type == "wheel" and "vx" in names:
            speed = m.z[names.index("vx")]
            gain = min((m.stamp - wheel) / _WHEEL_MEMORY, 1.0) if speed else 1.0
            wheel, wheel_speed = m.stamp, wheel_speed + gain * (speed - wheel_speed)
        if accepted:
            position = m.stamp if "x" in names or "y" in names else position
            height = m.stamp if "z" in names or "vz" in names else height
            velocity = m.stamp if "vx" in names else velocity
        return Heard(position, height, velocity, wheel, wheel_speed, velocity_lost)


class Grid(NamedTuple):
    """What changes only at the whole steps."""

    point: Point  # of the last one
    steps: int = 0
    levelled: bool = False  # roll and pitch have been taken from the accelerometer
    manoeuvre: Manoeuvre = Manoeuvre()
    roughness: Roughness = Roughness()
    misfit: float = 0.0  # the recent share of steps that broke the wheeled constraint


class State(NamedTuple):
    """The filter at `point`."""

    point: Point
    bank: Bank
    grid: Grid
    standstill: Standstill = Standstill()
    heard: Heard = Heard()
