"""Whether a robot moves as a wheeled one does, judged from estimates that do not assume it."""

from __future__ import annotations

import math
from array import array

import numpy as np

from kf_ros.estimator import Estimate
from kf_ros.models.earth import STANDARD_GRAVITY
from kf_ros.models.geometry import (
    UNIT,
    Quaternion,
    from_yaw,
    multiply,
    rotate,
    shortest_turn,
    unrotate,
)
from kf_ros.settings.values import Array

_CLEAR = 3.0  # sigmas of speed, for its direction to mean something
_SLOWEST = 0.2  # m/s
_SURELY = 1.0  # m/s that are motion even while an unknown heading makes the sigma large
_TURNING = 0.05  # rad/s; less may be noise
_SPACING = 0.15  # s between samples at least, which leaves five a second
_LEAST_SAMPLES = 50
_SPAN = 5  # samples over which acceleration is taken
_WIDTH = 14  # numbers for each sample
_MOSTLY = 0.8  # of the time in motion
# An IMU ahead of the axle moves sideways in a tight turn. A robot that slides by less than this is
# found out by the filter, once that takes it for wheeled.
_SLIP = math.radians(25.0)
_TILT = math.radians(15.0)  # roads and lawns slope less
_LEANS = 0.5  # of its acceleration comes from tilting: all for what flies, none on the ground


class Motion:
    """The attitude and velocity while the robot clearly moves."""

    def __init__(self) -> None:
        self._rows = array("d")
        self.turned = 0.0  # rad, left and right together
        self._count = self._moving = 0
        self._last_stamp = math.inf

    @property
    def share_moving(self) -> float:
        """The share of the time in which the robot travels."""
        return self._moving / max(self._count, 1)

    def add(self, estimate: Estimate) -> None:
        """Take the next estimate. Only those of the generic platform can show wheels."""
        if 0.0 <= estimate.stamp - self._last_stamp < _SPACING:
            return
        speed = math.hypot(*estimate.velocity_base)
        sigma = math.sqrt(abs(estimate.twist_covariance[:3, :3].trace()))
        rate = abs(rotate(estimate.orientation, estimate.angular_velocity)[2])
        self.turned += rate * (rate > _TURNING) * min(max(estimate.stamp - self._last_stamp, 0), 1)
        self._last_stamp = estimate.stamp
        self._count += 1
        self._moving += speed > max(min(sigma, _SURELY), _SLOWEST)
        if estimate.heading_ready and speed > max(_CLEAR * sigma, _SLOWEST):
            travel = [v / speed for v in estimate.velocity_base]
            up = unrotate(estimate.orientation, UNIT[2])
            self._rows.extend((estimate.stamp, *travel, *up, *estimate.velocity_map))
            self._rows.extend(estimate.orientation)

    def is_wheeled(self) -> bool | None:
        """Whether it keeps level and to one axis, under any mounting. None if it hardly moves."""
        if len(self._rows) < _WIDTH * _LEAST_SAMPLES:
            return None
        rows = np.frombuffer(self._rows).reshape(-1, _WIDTH)
        t, travel, up, velocity, orientation = np.hsplit(rows, [1, 4, 7, 10])
        if _off_axis(travel) > _SLIP or _off_axis(up) > _TILT:
            return False
        mast = up.mean(axis=0).tolist()
        lean = np.array([rotate(q, mast) for q in orientation.tolist()])[:, :2]
        lean = 0.5 * (lean[_SPAN:] + lean[:-_SPAN])
        acceleration = ((velocity[_SPAN:] - velocity[:-_SPAN]) / (t[_SPAN:] - t[:-_SPAN]))[:, :2]
        return bool(
            STANDARD_GRAVITY * np.sum(lean * acceleration) < _LEANS * np.sum(acceleration**2)
        )

    def straightening(self) -> Quaternion:
        """The turn that puts gravity along z, and the way that the robot mostly goes along x."""
        rows = np.frombuffer(self._rows).reshape(-1, _WIDTH)
        levelling = shortest_turn(_main_axis(rows[:, 4:7]).tolist(), UNIT[2])
        x, y, _ = rotate(levelling, _main_axis(rows[:, 1:4]).tolist())
        return multiply(from_yaw(-math.atan2(y, x)), levelling)


def _main_axis(directions: Array) -> Array:
    axis: Array = np.linalg.eigh(directions.T @ directions)[1][:, -1]
    return axis if (directions @ axis).sum() > 0.0 else -axis


def _off_axis(directions: Array) -> float:
    """The angle from their main axis, forwards or backwards, within which they mostly stay."""
    axis = _main_axis(directions)
    return math.acos(min(float(np.quantile(np.abs(directions @ axis), 1.0 - _MOSTLY)), 1.0))
