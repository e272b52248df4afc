"""For how long the IMU's readings have stayed the same, within their own noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_ros.models.inertial.track import Increment

STEADY_FOR = 1.0  # s, before a stretch counts
_RECENT = 0.3  # s; the time constant of the means that are compared with the stretch's
_NOISE_SIGMAS = 4.0
_FORCE_TOLERANCE = (0.03, 0.2)  # m/s²; the least and the most, whatever the noise
_RATE_TOLERANCE = (0.002, 0.015)  # rad/s; a hovering multirotor wobbles far more


class Steadiness(NamedTuple):
    """Readings are the three gyro and then the three accelerometer axes."""

    seconds: float = 0.0
    mean: Sequence[float] = (0.0,) * 6  # over the stretch
    recent: Sequence[float] = (0.0,) * 6
    density: Sequence[float] = (0.0,) * 6  # squared noise density of each axis, lately

    @property
    def vibration(self) -> float:
        """The accelerometer's noise density."""
        return math.sqrt(sum(self.density[3:]) / 3.0)

    def observed(self, step: Increment, jitter: Sequence[float]) -> Steadiness:
        """After one more step."""
        dt = step.covered
        if dt < 0.5 * step.duration or dt <= 0.0:
            return Steadiness()
        readings = [value / dt for value in (*step.turn, *step.push)]
        seconds = self.seconds + dt
        recent = _blend(self.recent, readings, dt / min(seconds, _RECENT))
        density = _blend(self.density, [j / dt for j in jitter], dt / min(seconds, STEADY_FOR))
        mean = _blend(self.mean, readings, dt / seconds)
        if _agree(recent, mean, density):
            return Steadiness(seconds, mean, recent, density)
        return Steadiness(dt, recent, recent, density)


def _blend(old: Sequence[float], new: Sequence[float], gain: float) -> list[float]:
    return [a + gain * (b - a) for a, b in zip(old, new, strict=True)]


def _agree(recent: Sequence[float], mean: Sequence[float], density: Sequence[float]) -> bool:
    for axis in range(6):
        least, most = _RATE_TOLERANCE if axis < 3 else _FORCE_TOLERANCE
        noise = _NOISE_SIGMAS * math.sqrt(density[axis] / (2.0 * _RECENT))
        if abs(recent[axis] - mean[axis]) > min(least + noise, most):
            return False
    return True
