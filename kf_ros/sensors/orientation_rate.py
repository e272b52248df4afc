"""A turn rate for an IMU whose driver fills only the orientation."""

from __future__ import annotations

import math

from kf_ros.models.geometry import (
    ZERO,
    Quaternion,
    Vector,
    from_rotation_vector,
    inverse,
    multiply,
    normalized,
    scale,
    to_rotation_vector,
)

_SMOOTHING = 0.04  # s; spreads the steps of a coarse orientation, at 2° of lag in a brisk turn
_LONGEST = 0.3  # s between two messages; a mean rate over more says little about the present
_FASTEST = 7.0  # rad/s; a faster change is a compass that has realigned itself


class OrientationRate:
    """The rate that steers an attitude after the reported one, so its integral never drifts."""

    def __init__(self) -> None:
        self.has_changed = False  # a dead driver repeats one orientation for ever
        self._stamp = self._changed_at = -math.inf
        self._reported: Quaternion | None = None
        self._lag: Vector = ZERO  # the rotation from the steered attitude to the reported one
        self._rate: Vector = ZERO

    def rate(self, stamp: float, orientation: Quaternion) -> Vector | None:
        """In rad/s, along the axes of `orientation`. None without a recent message before it."""
        dt = stamp - self._stamp
        if -_LONGEST < dt <= 0.0:
            return None
        before, self._reported, self._stamp = self._reported, orientation, stamp
        if before is None or not 0.0 < dt <= _LONGEST:
            self._changed_at, self._lag, self._rate = stamp, ZERO, ZERO
            return None
        lag = from_rotation_vector(self._lag)
        if orientation != before:
            step = multiply(inverse(before), orientation)
            seconds = min(max(stamp - self._changed_at, _SMOOTHING), _LONGEST)
            self.has_changed, self._changed_at = True, stamp
            if math.hypot(*to_rotation_vector(step)) > _FASTEST * seconds:
                return self._rate
            lag = normalized(multiply(lag, step))
        error = to_rotation_vector(lag)
        self._rate = scale(error, 1.0 / max(dt, _SMOOTHING))
        self._lag = scale(error, max(1.0 - dt / _SMOOTHING, 0.0))
        return self._rate
