"""How noisy the IMU is, from the parameters and from its own samples.

Vibration differs from axis to axis, and most of it cancels in the integral. The sensor's own noise
is alike on all axes and does not cancel, so the quietest axis is a bound on it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_ros.models.earth import STANDARD_GRAVITY
from kf_ros.models.inertial.track import Increment
from kf_ros.settings.inertial import InertialSettings

_MEMORY = 5.0  # s
_MOST = (0.02**2,) * 3 + (0.3**2,) * 3  # no IMU is noisier; a burst of garbage must fade soon
_TURN_NOISE = 0.001  # √s; cross-axis error and timing make a gyro noisier the faster it turns
_FORCE_NOISE = 0.004  # √s; and an accelerometer noisier the further it is from one g


class Roughness(NamedTuple):
    """The recent squared noise density of the three gyro and three accelerometer axes."""

    seconds: float = 0.0
    density: Sequence[float] = (0.0,) * 6

    def observed(self, covered: float, jitter: Sequence[float]) -> Roughness:
        """After one more step."""
        if covered <= 0.0:
            return self
        seconds = min(self.seconds + covered, _MEMORY)
        axes = zip(self.density, jitter, _MOST, strict=True)
        density = [min(old + (new - old * covered) / seconds, most) for old, new, most in axes]
        return Roughness(seconds, density)

    def of_step(
        self, settings: InertialSettings, increment: Increment, jitter: Sequence[float]
    ) -> list[float]:
        """The variance of each axis's mean over an increment that has samples."""
        covered = increment.covered
        gyro, accel = settings.gyro**2, settings.accel**2
        if settings.measure_noise:
            gyro, accel = max(gyro, min(self.density[:3])), max(accel, min(self.density[3:]))
        gyro += (_TURN_NOISE * math.hypot(*increment.turn) / covered) ** 2
        accel += (_FORCE_NOISE * (math.hypot(*increment.push) / covered - STANDARD_GRAVITY)) ** 2
        share = settings.vibration**2 / covered
        white = (gyro, gyro, gyro, accel, accel, accel)
        return [(w + share * j) / covered for w, j in zip(white, jitter, strict=True)]
