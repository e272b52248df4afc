"""Find which way a wheeled robot's IMU faces, from any starting angle and without the filter.

The robot goes where its nose points. So from one second to the next, the IMU's push is the change
of speed times R e, where R is the gyro's attitude and e is forward in the IMU's axes. A second
difference removes gravity, and leaves a problem that is linear in e.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from kf_ros.models.earth import STANDARD_GRAVITY
from kf_ros.models.geometry import (
    UNIT,
    Quaternion,
    Vector,
    from_yaw,
    multiply,
    rotate,
    rotation_matrix,
    shortest_turn,
)
from kf_ros.models.inertial.track import Track
from kf_ros.settings.values import Array

CROOKED = 0.3  # rad; the filter's own states take care of less
_SIGMAS = 3.0
_WINDOW = 0.95  # s
_LONGEST_WINDOW = 2.5  # s
_STRIDE = 3.0  # m
_FASTEST = 50.0  # m/s
_NOTABLE = 0.15  # m/s; a smaller change of acceleration is lost in the slope of the ground
_MISMATCH = 0.3  # m/s
_SUGGESTIVE, _ENOUGH = 4, 8  # windows with such a change
_EXPLAINED = 0.4  # of the variance
_LENGTH = (0.5, 1.5)  # of e, which is 1 for a robot that drives forwards
_CERTAIN = 0.15  # rad of sigma; from there, the filter's own states find the rest
_BACKWARDS = 2.4  # rad; beyond this, it may just as well be the robot that reverses,
_NEVER_IN_REVERSE = 300.0  # m; but hardly this far
_MEMORY = 0.995  # for each such window


class Found(NamedTuple):
    """The turn that corrects the mounting in use."""

    base_from_body: Quaternion
    yaw: float
    sigma: float
    windows: float

    def is_certain(self, distance: float) -> bool:
        """It is known well, and is not just a robot that reverses."""
        forwards = abs(self.yaw) < _BACKWARDS or distance > _NEVER_IN_REVERSE
        return self.windows >= _ENOUGH and self.sigma < _CERTAIN and forwards

    @property
    def is_crooked(self) -> bool:
        """It differs from the mounting in use by more than the filter's own states can take."""
        least = CROOKED + _SIGMAS * self.sigma
        return abs(self.yaw) > least or self.angle > CROOKED + least

    @property
    def is_sideways(self) -> bool:
        """It is crooked in a way that reversing cannot explain."""
        return self.is_crooked and abs(self.yaw) < _BACKWARDS

    @property
    def angle(self) -> float:
        """Of the whole turn."""
        return 2.0 * math.acos(min(abs(self.base_from_body[3]), 1.0))


class Mounting:
    """Takes fixes, and gives what they show so far."""

    def __init__(self, track: Track) -> None:
        self.found: Found | None = None
        self.distance = 0.0
        self._track = track
        self._last: tuple[float, Vector] | None = None
        self._windows: deque[tuple[float, float, Array, Array]] = deque(maxlen=3)
        self._normal, self._count, self._up = np.zeros((7, 7)), 0.0, np.zeros(3)

    def take(self, stamp: float, position: Vector) -> None:
        """One fix, for which the track has its samples."""
        if self._last and 0.0 <= stamp - self._last[0] < _WINDOW:
            return
        last, self._last = self._last, (stamp, position)
        if not last or not 0.0 < (seconds := stamp - last[0]) < _LONGEST_WINDOW:
            self._windows.clear()
            return
        points = [self._track.at(last[0] + seconds * share) for share in (1 / 6, 0.5, 5 / 6)]
        if not all(point.has_force for point in points):
            self._windows.clear()
            return
        distance = math.dist(position[:2], last[1][:2])
        self.distance += min(distance, _FASTEST * seconds)
        R = np.array(rotation_matrix(points[1].track_from_body))
        push = np.array([point.push for point in points])
        force = (push[2] - push[0]) @ R / (seconds * 2 / 3)
        if abs(np.linalg.norm(force) / STANDARD_GRAVITY - 1.0) > 0.5:
            self._windows.clear()
            return
        # A robot may be parked on any slope, but the ground that it covers is level on the whole.
        self._up += min(distance, _STRIDE) * force
        self._windows.append((points[1].stamp, distance / seconds, R, push.mean(axis=0)))
        if len(self._windows) == 3:
            self._add()

    def _add(self) -> None:
        (t0, s0, R0, p0), (t1, s1, R1, p1), (t2, s2, R2, p2) = self._windows
        a, b = 1.0 / (t1 - t0), 1.0 / (t2 - t1)
        M = R1.T @ (a * s0 * R0 - (a + b) * s1 * R1 + b * s2 * R2)
        if not (_NOTABLE < np.abs(M).max() < 10.0 and self._up.any()):
            return
        y = R1.T @ (a * p0 - (a + b) * p1 + b * p2)
        rows = np.column_stack([M, np.eye(3), y])  # the constant takes the gyro's bias
        # Whichever way e points, y must have this length. Where it has not, a fix has jumped.
        up = self._up / np.linalg.norm(self._up)
        length = math.sqrt(max(np.square(M).sum() - np.square(M @ up).sum(), 0.0) / 2.0)
        weight = 1.0 / (1.0 + ((length - math.hypot(*y)) / _MISMATCH) ** 2)
        self._normal = _MEMORY * self._normal + weight * rows.T @ rows
        self._count = _MEMORY * self._count + weight
        if self._count >= _SUGGESTIVE:
            self.found = self._solved()

    def _solved(self) -> Found | None:
        N, up = self._normal, self._up / np.linalg.norm(self._up)
        # Without the constant, and with e held level: the ground shows its pitch far better.
        level = np.array(rotation_matrix(shortest_turn(UNIT[2], up.tolist())))[:, :2]
        B = np.zeros((7, 3))
        B[:3, :2], B[6, 2] = level, 1.0
        N = B.T @ (N - N[:, 3:6] @ N[3:6] / self._count) @ B
        inverse = np.linalg.pinv(N[:2, :2])
        e = inverse @ N[:2, 2]
        length, unexplained = math.hypot(*e), N[2, 2] - e @ N[:2, 2]
        if not (_LENGTH[0] < length < _LENGTH[1] and unexplained < (1 - _EXPLAINED) * N[2, 2]):
            return None
        sigma = math.sqrt(max(unexplained, 0.0) / self._count * inverse.trace() / 2) / length
        levelling = shortest_turn(up.tolist(), UNIT[2])
        x, y, _ = rotate(levelling, (level @ e).tolist())
        yaw = -math.atan2(y, x)
        return Found(multiply(from_yaw(yaw), levelling), yaw, sigma, self._count)
