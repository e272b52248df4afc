"""From the filter's state at its last step to the base frame's estimate a moment later."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from kf_ros.models.geometry import (
    UNIT,
    ZERO,
    Quaternion,
    Vector,
    add,
    cross,
    dot,
    inverse,
    multiply,
    rotate,
    scale,
    unrotate,
)
from kf_ros.models.inertial.bank import HEADING_READY, Bank
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import (
    ACCEL,
    ATTITUDE,
    GYRO,
    MOUNT_PITCH,
    MOUNT_YAW,
    POSITION,
    TURN_RATE,
    VELOCITY,
)
from kf_ros.models.inertial.motion import (
    COAST_ACCELERATION,
    COAST_TILT_RATE,
    strapdown,
    usable_increment,
)
from kf_ros.models.inertial.patience import COVERED, taken_back
from kf_ros.models.inertial.sources import Rig
from kf_ros.models.inertial.state import State
from kf_ros.models.inertial.track import Point
from kf_ros.models.inertial.view import View
from kf_ros.models.protocol import Estimate
from kf_ros.settings.values import Array

Motion = tuple[Vector, Vector, Quaternion, Vector]  # position, velocity, attitude and turn rate

MAX_YAW_VARIANCE = np.pi**2 / 3  # of a heading that could be anything

_STATES = TURN_RATE + 1  # the output depends on no later ones
_MOUNT = [MOUNT_PITCH, MOUNT_YAW]

# The pose's Jacobian has rows for position and for rotation about the map's axes. Three more give
# the velocity by which the position moves on, and the last is zero.
_YAW, _DRIFT, _NOTHING = 5, 6, 9
POSE_ROWS = np.zeros((10, _STATES))
POSE_ROWS[:3, POSITION] = POSE_ROWS[3:6, ATTITUDE] = np.eye(3)
POSE_ROWS[_DRIFT:_NOTHING, VELOCITY] = np.eye(3)
_POSE_VARYING = np.array([row * _STATES + column for column in _MOUNT for row in (3, 4, 5)])
# The twist's has rows for velocity and for turn rate.
_TWIST_VARYING = np.array(
    [
        row * _STATES + column
        for axis in range(3)
        for row, columns in (
            (axis, [*range(VELOCITY.start, ATTITUDE.stop), *_MOUNT]),
            (3 + axis, [*range(GYRO.start, GYRO.stop), *_MOUNT]),
        )
        for column in columns
    ]
)

# Each entry of a covariance is read from the upper triangle, which makes it exactly symmetric.
_UPPER = [sorted((row, column)) for row in range(6) for column in range(6)]
_SYMMETRIC = np.array([6 * i + j for i, j in _UPPER]).reshape(6, 6)
_RATE_OF = [_DRIFT, _DRIFT + 1, _DRIFT + 2, _NOTHING, _NOTHING, _NOTHING]
POSE_TERMS = np.array(  # for 1, dt, dt and dt²
    [[10 * a + b for a in (i, _RATE_OF[i]) for b in (j, _RATE_OF[j])] for i, j in _UPPER]
)
_LINEAR, _ANGULAR = np.diag([1.0] * 3 + [0.0] * 3), np.diag([0.0] * 3 + [1.0] * 3)


class Origin(NamedTuple):
    """All that carries the motion on from a state, by the IMU."""

    stamp: float
    covered: float  # as in the track's `Point`
    push: Vector
    map_from_track: Quaternion
    position: Vector  # of the IMU
    velocity: Vector
    gyro: Sequence[float]  # its biases and errors of scale
    unsensed: Vector  # gravity, and the accelerometer's errors in the map frame


class OutputPredictor:
    """Extrapolates one state. The covariance is transformed once, and grown for each output."""

    def __init__(self, rig: Rig, state: State, anchored: bool) -> None:
        point, bank = state.point, state.bank
        h, imu_position, gravity = bank.hypotheses[0], rig.imu_position, rig.gravity(state)
        self._rig, self.state, self._gravity = rig, state, gravity
        gyro, accelerometer = state.usable(point)
        self._whole_imu = gyro and accelerometer
        self.lever = scale(imu_position, -1.0) if any(imu_position) else None
        self.body_from_base = h.body_from_base() if h.x[MOUNT_PITCH] or h.x[MOUNT_YAW] else None
        position, self._offsets = h.x[POSITION], None
        if len(bank.hypotheses) > 1:
            shift, self._offsets = _spread(bank, rig.wheeled, anchored, state.last_fused.pivot)
            position = add(position, shift)
        self.back = taken_back(bank, rig.layout)
        position = add(position, self.back)
        # Over so short a time, the accelerometer's errors are a constant in the map frame.
        bx, by, bz, sx, sy, sz = h.x[ACCEL]
        fx, fy, fz = point.force
        error = rotate(h.map_from_body, (sx * fx - bx, sy * fy - by, sz * fz - bz))
        self.origin = Origin(
            point.stamp,
            point.covered,
            point.push,
            multiply(h.map_from_body, inverse(point.track_from_body)),
            position,
            h.x[VELOCITY],
            h.x[GYRO],
            add(gravity, error),
        )
        self.anchored = anchored
        total = sum(h.x) + sum(h.map_from_body) + sum(position) + bank.P.item(0)
        self.may_be_sketched = self._whole_imu and math.isfinite(total)
        self._prepared: tuple[Array, Array, tuple[Any, ...]] | None = None

    def at(self, point: Point) -> Estimate:
        """The estimate at a point of the track, shortly after the state's own."""
        pose_terms, twist, status = self._prepared or self.prepare()
        dt = point.stamp - self.origin.stamp
        pose = pose_terms.dot((1.0, dt, dt, dt * dt)).reshape(6, 6)
        if self._whole_imu and point.force != ZERO:
            position, velocity, orientation, rate = by_imu(self.origin, point)
        else:
            position, velocity, orientation, rate, blind, no_gyro = self._coasting(point)
            turning = COAST_TILT_RATE[self._rig.settings.platform] ** 2 * _ANGULAR
            pose = pose + blind * turning
            twist = twist + blind * COAST_ACCELERATION**2 * _LINEAR + no_gyro * turning
        if self.body_from_base or self.lever:
            position, velocity, orientation, rate = of_the_base(
                (position, velocity, orientation, rate), self.body_from_base, self.lever
            )
        x, y, z, w = orientation
        velocity_base = rotate((x, y, z, -w), velocity)
        fields = (point.stamp, position, orientation, velocity, velocity_base, rate, pose, twist)
        return tuple.__new__(Estimate, fields + status)

    def prepare(self) -> tuple[Array, Array, tuple[Any, ...]]:
        """The terms of the pose's covariance, the twist's covariance, and the last fields."""
        h, raw_rate = self.state.bank.hypotheses[0], self._raw_rate(self.state.point)
        view = View(h, raw_rate)
        terms = self._covariance_of_pose(view)
        status = (terms.item(7 * _YAW, 0) < HEADING_READY**2, self.anchored, h.yaw_corrected, ())
        self._prepared = (terms, self._covariance_of_twist(view, raw_rate), status)
        return self._prepared

    def _raw_rate(self, point: Point) -> Vector | None:
        """The gyro's reading, if there is one that may be used."""
        return point.rate if self.state.usable(point)[0] and point.rate is not ZERO else None

    def _coasting(self, point: Point) -> tuple[Vector, Vector, Quaternion, Vector, float, float]:
        """The motion, the seconds without an IMU, and 1 if there is no gyro reading."""
        state, h = self.state, self.state.bank.hypotheses[0]
        increment = usable_increment(state, state.point, point)
        position, velocity, orientation, *_ = strapdown(
            h, increment, self._gravity, state.invariant
        )
        raw_rate = self._raw_rate(point)
        rate = unrotate(h.map_from_body, View(h, raw_rate).rate)
        position = add(position, add(self.origin.position, h.x, -1.0))
        blind = max(increment.duration - increment.sensed, 0.0)
        return position, velocity, orientation, rate, blind, float(raw_rate is None)

    def _covariance_of_pose(self, view: View) -> Array:
        """For each of its 36 entries, the terms of 1, dt, dt and dt²."""
        J = pose_jacobian(view, self.lever)
        C = J.dot(self.state.bank.P[0, :_STATES, :_STATES]).dot(J.T)
        if self._offsets is not None:
            C[:6, :6] += self._offsets[:6, :6]
        if C.item(_YAW, _YAW) > MAX_YAW_VARIANCE:
            shrink = (MAX_YAW_VARIANCE / C.item(_YAW, _YAW)) ** 0.5
            C[_YAW] *= shrink
            C[:, _YAW] *= shrink
        if self.back is not ZERO:
            C[:3, :3] += COVERED * np.multiply.outer(self.back, self.back)
        terms: Array = C.take(POSE_TERMS)
        return terms

    def _covariance_of_twist(self, view: View, raw_rate: Vector | None) -> Array:
        rig, state = self._rig, self.state
        J = twist_jacobian(state.bank.hypotheses[0], view, raw_rate)
        C = J.dot(state.bank.P[0, :_STATES, :_STATES]).dot(J.T)
        noise = rig.track.sample_variance(state.point, rig.settings.inertial.gyro**2)
        for axis in (3, 4, 5):
            C[axis, axis] += noise[axis - 3]
        if self.lever:
            shift = twist_at(self.lever)
            C = shift.dot(C).dot(shift.T)
        if self._offsets is not None:
            C += self._offsets[6:, 6:]
        covariance: Array = C.take(_SYMMETRIC)
        return covariance


def by_imu(origin: Origin, point: Point) -> Motion:
    """The IMU's motion at a later point."""
    since, before, (ax, ay, az), map_from_track, (px, py, pz), (ux, uy, uz), gyro, unsensed = origin
    stamp, track_from_body, (fx, fy, fz), covered, _, _, (wx, wy, wz), _, _ = point
    covered = covered - before
    bx, by, bz, sx, sy, sz = gyro
    ex, ey, ez = sx * wx - bx, sy * wy - by, sz * wz - bz
    half = 0.5 * covered  # the gyro's errors add up to a small angle
    norm = (1.0 + half * half * (ex * ex + ey * ey + ez * ez)) ** -0.5
    half = half * norm
    orientation = multiply(
        multiply(map_from_track, track_from_body), (half * ex, half * ey, half * ez, norm)
    )
    fx, fy, fz = rotate(map_from_track, (fx - ax, fy - ay, fz - az))
    gx, gy, gz = unsensed
    vx, vy, vz = ux + fx + gx * covered, uy + fy + gy * covered, uz + fz + gz * covered
    half = 0.5 * (stamp - since)
    position = (px + half * (ux + vx), py + half * (uy + vy), pz + half * (uz + vz))
    return position, (vx, vy, vz), orientation, (wx + ex, wy + ey, wz + ez)


def of_the_base(imu: Motion, body_from_base: Quaternion | None, lever: Vector | None) -> Motion:
    """The base frame's motion from the IMU's."""
    position, velocity, orientation, rate = imu
    if body_from_base is not None:
        orientation, rate = multiply(orientation, body_from_base), unrotate(body_from_base, rate)
    if lever is not None:
        position = add(position, rotate(orientation, lever))
        velocity = add(velocity, rotate(orientation, cross(rate, lever)))
    return position, velocity, orientation, rate


def pose_jacobian(view: View, lever: Vector | None) -> Array:
    """From the first states to the pose at `lever` from the IMU, which is in the first six rows."""
    J = POSE_ROWS.copy()
    J.put(_POSE_VARYING, (*view.axes[1], *view.body_up))
    if lever:
        arm = rotate(view.map_from_base, lever)
        J[:3] += np.dot([cross(arm, direction) for direction in UNIT], J[3:6])
    return J


def twist_jacobian(h: Hypothesis, view: View, raw_rate: Vector | None) -> Array:
    """From the first states to the twist at the IMU, along the base frame's axes."""
    left, up, (wx, wy, wz) = view.axes[1], view.body_up, raw_rate or ZERO
    values: list[float] = []
    for along in view.axes:
        swing, spin = cross(along, view.velocity), cross(along, view.rate)
        x, y, z = unrotate(h.map_from_body, along)
        values += (*along, *swing, dot(swing, left), dot(swing, up))
        values += (-x, -y, -z, x * wx, y * wy, z * wz, dot(spin, left), dot(spin, up))
    J = np.zeros((6, _STATES))
    J.put(_TWIST_VARYING, values)
    if raw_rate is None:
        J[3:, GYRO], J[3:, TURN_RATE] = 0.0, [along[2] for along in view.axes]
        J[3:, ATTITUDE] = [cross(along, view.rate) for along in view.axes]
    return J


@lru_cache(maxsize=4)
def twist_at(lever: Vector) -> Array:
    """From the twist at the IMU to that at `lever`."""
    shift = np.eye(6)
    shift[:3, 3:] = [cross(lever, direction) for direction in UNIT]
    return shift


def _spread(bank: Bank, wheeled: bool, anchored: bool, pivot: Vector) -> tuple[Vector, Array]:
    """From the leader's position to the mean one, and how far the hypotheses lie from the output.

    A robot that sets off in an unknown direction is best placed where it started. The mean is that
    of the antenna, so that the published pose still puts the antenna where the fixes do.
    """
    offsets = np.array(
        [
            (*h.x[POSITION], 0.0, 0.0, yaw, *unrotate(h.map_from_body, h.x[VELOCITY]), *ZERO)
            for h, yaw in zip(bank.hypotheses, bank.yaw_offsets(), strict=True)
        ]
    )
    offsets = offsets - offsets[0]
    weights = np.array(bank.weights(wheeled))
    pivots = np.array([add(h.x, rotate(h.map_from_body, pivot)) for h in bank.hypotheses])
    shift = weights.dot(pivots - pivots[0]) * anchored
    offsets[:, :3] -= shift
    return shift.tolist(), (offsets.T * weights).dot(offsets)
