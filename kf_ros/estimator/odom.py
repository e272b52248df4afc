"""The odom frame: the robot's motion without any of the filter's corrections (REP-105)."""

from __future__ import annotations

import math

import numpy as np

from kf_ros.models.geometry import (
    ZERO,
    Quaternion,
    Vector,
    add,
    from_yaw,
    inverse,
    multiply,
    rotate,
    scale,
    to_euler,
    yaw_between,
)
from kf_ros.models.protocol import Estimate

_MAX_STEP = 5.0  # s; across a longer pause, motion is not guessed
# Errors of speed and turn rate are taken to last this long, which sets how fast odom's own
# uncertainty grows. It is a rough guide; the map frame's covariance is the exact one.
_ERROR_TIME = 5.0  # s
_JUMP = 0.1  # m; a larger correction is a pose that was set, or a fault that was undone
_CATCH_UP = 0.5  # s
_COVARIANCE_PERIOD = 0.1  # s
_TURN_RATE_VARIANCE = 1e-3**2  # (rad/s)²


class OdomFrame:
    """Integrates velocity, so a correction can change the pose's slope but never its value."""

    def __init__(self, follows_heading: bool = False, follows_position: bool = False) -> None:
        """With `follows_heading`, its axes are the estimate's own, as a compass holds them.

        `follows_position` is for a filter that only reckons, whose small corrections of the
        position are motion that the velocity missed.
        """
        self._follows_heading, self._follows_position = follows_heading, follows_position
        self._last_in_map = ZERO  # the last estimate's position
        self._owed = ZERO  # its corrections that are not yet followed
        self._placed: tuple[Vector, float] | None = (ZERO, 0.0)  # for the next estimate
        self._last: Estimate | None = None
        self._run = -1
        self._yaw = 0.0  # of odom in the map frame, less the estimate's `yaw_corrected`
        self._elapsed = 0.0  # s since the covariance last grew
        self._covariance = 1e-9 * np.eye(6)

    def place(self, position: Vector, yaw: float) -> None:
        """Move the frame, so that the base is here at the next estimate."""
        self._placed, self._covariance, self._elapsed = (position, yaw), 1e-9 * np.eye(6), 0.0

    def follow(self, estimate: Estimate, run: int) -> Estimate:
        """`estimate` in the odom frame. `run` changes when the filter starts afresh."""
        stamp, _, orientation, velocity, in_base, rate, _, twist, ready, anchored, corrected, _ = (
            estimate
        )
        last = None if self._placed else self._last
        position, yaw = self._placed or (last.position if last else ZERO, 0.0)
        self._placed = None
        if self._follows_heading:
            self._yaw = -corrected
        elif last is None:
            self._yaw = to_euler(orientation)[2] - yaw - corrected
        elif run != self._run:
            self._yaw = yaw_between(last.orientation, orientation) - corrected
        odom_from_map = from_yaw(-self._yaw - corrected)
        orientation, velocity = (
            multiply(odom_from_map, orientation),
            rotate(odom_from_map, velocity),
        )
        if last and run == self._run and 0.0 < (dt := stamp - last.stamp) < _MAX_STEP:
            position = add(position, add(velocity, last.velocity_map), 0.5 * dt)
            if self._follows_position:
                way = rotate(odom_from_map, add(estimate.position, self._last_in_map, -1.0))
                position = add(position, self._caught_up(add(last.position, way), position, dt))
            self._elapsed += dt
        if last is None or self._elapsed >= _COVARIANCE_PERIOD:
            self._grow_covariance(estimate)
        motion = (stamp, position, orientation, velocity, in_base, rate)
        local = tuple.__new__(
            Estimate, (*motion, self._covariance, twist, ready, anchored, 0.0, ())
        )
        self._run, self._last, self._last_in_map = run, local, estimate.position
        return local

    def _caught_up(self, reckoned: Vector, integrated: Vector, dt: float) -> Vector:
        """The part of the corrections so far that this step takes on."""
        east, north, _ = add(reckoned, integrated, -1.0)
        if math.hypot(east, north) < _JUMP:
            self._owed = add(self._owed, (east, north, 0.0))
        part = scale(self._owed, min(dt / _CATCH_UP, 1.0))
        self._owed = add(self._owed, part, -1.0)
        return part

    def _grow_covariance(self, estimate: Estimate) -> None:
        twist, pose, seconds = estimate.twist_covariance, estimate.pose_covariance, self._elapsed
        level, _, height, _, _, yaw = self._covariance.diagonal().tolist()
        growth = 2.0 * _ERROR_TIME * seconds
        level += 0.5 * (twist.item(0, 0) + twist.item(1, 1)) * growth
        height += twist.item(2, 2) * growth
        tilt = 0.5 * (pose.item(3, 3) + pose.item(4, 4))
        self._covariance, self._elapsed = np.zeros((6, 6)), 0.0
        self._covariance.flat[::7] = (
            level,
            level,
            height,
            tilt,
            tilt,
            yaw + _TURN_RATE_VARIANCE * growth,
        )


class LoneOdom:
    """The output of a lone odom filter that no position holds: as continuous as `OdomFrame`.

    A heading and a height that sensors measure are the filter's own. The covariance is the
    filter's too, widened by the corrections that were kept out.
    """

    def __init__(self, has_heading: bool, has_height: bool) -> None:
        self.frame = OdomFrame(follows_heading=has_heading, follows_position=True)
        self._has_heading, self._has_height = has_heading, has_height

    def follow(self, estimate: Estimate, run: int) -> Estimate:
        """The output for one estimate. `run` changes when the filter starts afresh."""
        local = self.frame.follow(estimate, run)
        height = (estimate if self._has_height else local).position[2]
        position = (*local.position[:2], height)
        turn = yaw_between(estimate.orientation, local.orientation)
        offset = np.array([*add(position, estimate.position, -1.0), 0.0, 0.0, turn])
        return estimate._replace(
            position=position,
            orientation=local.orientation,
            velocity_map=local.velocity_map,
            pose_covariance=estimate.pose_covariance + offset[:, None] * offset,
            yaw_corrected=estimate.yaw_corrected * self._has_heading,
        )


def map_from_odom(
    estimate: Estimate, odom_position: Vector, odom_orientation: Quaternion
) -> tuple[Vector, Quaternion]:
    """The transform that composes with this pose of the base in odom to give `estimate`."""
    rotation = multiply(estimate.orientation, inverse(odom_orientation))
    return add(estimate.position, rotate(rotation, odom_position), -1.0), rotation
