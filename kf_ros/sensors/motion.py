"""What the estimates of the last seconds say of the robot's motion."""

from __future__ import annotations

import math
from collections import deque

from kf_ros.models.geometry import to_euler, wrap
from kf_ros.models.protocol import Estimate

MEMORY = 1.5  # s; longer than the interval of a slow pose, and than that of the reviews
_SPACING = 0.045  # s between the yaws that are kept
_SETTLE = 1.0  # s without motion, after which the robot counts as parked
_CREEP = 0.05  # m/s beyond three sigma; a parked robot rocks by less
_DRIVING = 0.3  # m/s; a robot that has set off must be seen slower, however uncertain its speed
_TURN = 0.02  # rad within `MEMORY`; more than a calibrated gyro drifts


class Motion:
    """The recent turns, without the filter's corrections, and whether the robot is parked."""

    def __init__(self) -> None:
        self.is_parked = True
        self._yaws: deque[tuple[float, float]] = deque()
        self._latest: Estimate | None = None
        self._moved_at = -math.inf

    def add(self, estimate: Estimate) -> None:
        """Take the newest estimate."""
        self._latest, now, yaws = estimate, estimate.stamp, self._yaws
        if yaws and now - yaws[-1][0] < _SPACING:
            return
        yaws.append((now, uncorrected_yaw(estimate)))
        while len(yaws) > 2 and now - yaws[1][0] >= MEMORY:
            yaws.popleft()
        least = _CREEP + 3.0 * math.sqrt(abs(estimate.twist_covariance.item(0)))
        if math.hypot(*estimate.velocity_map[:2]) > (
            least if self.is_parked else min(least, _DRIVING)
        ):
            self._moved_at = now
        turned = abs(wrap(yaws[-1][1] - yaws[0][1])) > _TURN
        self.is_parked = not turned and now - self._moved_at >= _SETTLE

    def turn_since(self, stamp: float) -> float | None:
        """Radians turned between `stamp` and the newest estimate. None if that is too long ago."""
        if self._latest is None or self._latest.stamp - stamp > MEMORY:
            return None
        _, then = min(self._yaws, key=lambda entry: abs(entry[0] - stamp))
        return wrap(uncorrected_yaw(self._latest) - then)


def uncorrected_yaw(estimate: Estimate) -> float:
    """The yaw that motion alone has led to."""
    return to_euler(estimate.orientation)[2] - estimate.yaw_corrected
