"""From the filter's state at its last step to the base frame's estimate a moment later."""

from __future__ import annotations

import math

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
from kf_ros.models.inertial.patience import taken_back
from kf_ros.models.inertial.sources import Rig
from kf_ros.models.inertial.state import State
from kf_ros.models.inertial.track import Point
from kf_ros.models.inertial.view import View
from kf_ros.models.protocol import Estimate
from kf_ros.settings.values import Array

_MAX_YAW_VARIANCE = np.pi**2 / 3  # of a heading that could be anything

# The output has 12 components: position, rotation about the map's axes, velocity and turn rate.
_YAW = 5
_STATES = TURN_RATE + 1  # it depends on no later ones
_MOUNT = [MOUNT_PITCH, MOUNT_YAW]
_FIXED = np.zeros((12, _STATES))
_FIXED[:3, POSITION] = _FIXED[3:6, ATTITUDE] = np.eye(3)
_VARYING = np.array(
    [
        row * _STATES + column
        for axis in range(3)
        for row, columns in (
            (3 + axis, _MOUNT),
            (6 + axis, [*range(VELOCITY.start, ATTITUDE.stop), *_MOUNT]),
            (9 + axis, [*range(GYRO.start, GYRO.stop), *_MOUNT]),
        )
        for column in columns
    ]
)

# From the five 12x12 terms of the covariance to a row of five for each entry that is published.
_BLOCKS = np.arange(144).reshape(12, 12)
_PUBLISHED = np.add.outer(np.append(_BLOCKS[:6, :6], _BLOCKS[6:, 6:]), 144 * np.arange(5))
_POSITION_TERMS = np.arange(36).reshape(6, 6)[:3, :3].ravel()


def _blind_terms(tilt_rate: float) -> Array:
    """Covariance terms for 1, dt, dt², the seconds without an IMU, and having no gyro reading."""
    turning = [tilt_rate**2, tilt_rate**2, tilt_rate**2]
    terms = np.zeros((5, 12, 12))
    terms[3] = np.diag([*ZERO, *turning, *[COAST_ACCELERATION**2] * 3, *ZERO])
    terms[4] = np.diag([*ZERO, *ZERO, *ZERO, *turning])
    return terms


_BLIND_TERMS = {platform: _blind_terms(rate) for platform, rate in COAST_TILT_RATE.items()}


class OutputPredictor:
    """Extrapolates one state. The covariance is transformed once, and grown for each output."""

    def __init__(self, rig: Rig, state: State, anchored: bool) -> None:
        point, bank = state.point, state.bank
        h, imu_position, gravity = bank.hypotheses[0], rig.imu_position, rig.gravity(state)
        self._state, self._gravity = state, gravity
        gyro, accelerometer = state.usable(point)
        self._whole_imu = gyro and accelerometer
        self._point = point
        self._lever = scale(imu_position, -1.0) if any(imu_position) else None
        self._body_from_base = h.body_from_base() if h.x[MOUNT_PITCH] or h.x[MOUNT_YAW] else None
        self._motion, self._gyro = h.x[:6], h.x[GYRO]
        self._map_from_track = multiply(h.map_from_body, inverse(point.track_from_body))
        # Over so short a time, the accelerometer's errors are a constant in the map frame.
        bx, by, bz, sx, sy, sz = h.x[ACCEL]
        fx, fy, fz = point.force
        error = rotate(h.map_from_body, (sx * fx - bx, sy * fy - by, sz * fz - bz))
        self._unsensed = add(gravity, error)
        raw_rate = point.rate if gyro and point.rate is not ZERO else None
        noise = rig.track.sample_variance(point, rig.settings.inertial.gyro**2)[:3]
        spread = None
        if len(bank.hypotheses) > 1:
            shift, spread = _spread(bank, rig.wheeled, anchored, state.last_fused.pivot)
            self._motion = [*add(h.x[POSITION], shift), *h.x[VELOCITY]]
        if (back := taken_back(bank, rig.layout.stated)) is not ZERO:
            self._motion = [*add(self._motion, back), *h.x[VELOCITY]]
        self._terms = _covariance_terms(
            rig.settings.platform, bank, raw_rate, self._lever, noise, spread
        )
        if back is not ZERO:
            self._terms[_POSITION_TERMS, 0] += [a * b for a in back for b in back]
        heading_ready = self._terms.item(7 * _YAW, 0) < HEADING_READY**2
        self._status = (heading_ready, anchored, h.yaw_corrected, ())

    def at(self, point: Point) -> Estimate:
        """The estimate at a point of the track, shortly after the state's own."""
        dt = point.stamp - self._point.stamp
        if self._whole_imu and point.force != ZERO:
            position, velocity, orientation, rate = self._by_imu(point)
            blind = no_gyro = 0.0
        else:
            position, velocity, orientation, rate, blind, no_gyro = self._coasting(point)
        if self._body_from_base:
            orientation = multiply(orientation, self._body_from_base)
            rate = unrotate(self._body_from_base, rate)
        if self._lever:
            position = add(position, rotate(orientation, self._lever))
            velocity = add(velocity, rotate(orientation, cross(rate, self._lever)))
        covariance = self._terms.dot((1.0, dt, dt * dt, blind, no_gyro))
        fields = (
            point.stamp,
            position,
            orientation,
            velocity,
            unrotate(orientation, velocity),
            rate,
            covariance[:36].reshape(6, 6),
            covariance[36:].reshape(6, 6),
        )
        return tuple.__new__(Estimate, fields + self._status)

    def _by_imu(self, point: Point) -> tuple[Vector, Vector, Quaternion, Vector]:
        start = self._point
        dt, covered = point.stamp - start.stamp, point.covered - start.covered
        wx, wy, wz = point.rate
        bx, by, bz, sx, sy, sz = self._gyro
        ex, ey, ez = sx * wx - bx, sy * wy - by, sz * wz - bz
        rate: Vector = (wx + ex, wy + ey, wz + ez)
        half = 0.5 * covered  # the gyro's errors add up to a small angle
        norm = 1.0 / math.hypot(half * ex, half * ey, half * ez, 1.0)
        half *= norm
        orientation = multiply(
            multiply(self._map_from_track, point.track_from_body),
            (half * ex, half * ey, half * ez, norm),
        )
        (ax, ay, az), (fx, fy, fz) = start.push, point.push
        fx, fy, fz = rotate(self._map_from_track, (fx - ax, fy - ay, fz - az))
        px, py, pz, ux, uy, uz = self._motion
        gx, gy, gz = self._unsensed
        vx, vy, vz = ux + fx + gx * covered, uy + fy + gy * covered, uz + fz + gz * covered
        half = 0.5 * dt
        position = (px + half * (ux + vx), py + half * (uy + vy), pz + half * (uz + vz))
        return position, (vx, vy, vz), orientation, rate

    def _coasting(self, point: Point) -> tuple[Vector, Vector, Quaternion, Vector, float, float]:
        state, h = self._state, self._state.bank.hypotheses[0]
        increment = usable_increment(state, self._point, point)
        position, velocity, orientation, *_ = strapdown(
            h, increment, self._gravity, state.invariant
        )
        raw_rate = point.rate if state.usable(point)[0] and point.rate is not ZERO else None
        rate = unrotate(h.map_from_body, View(h, raw_rate).rate)
        position = add(position, add(self._motion, h.x, -1.0))
        blind = max(increment.duration - increment.sensed, 0.0)
        return position, velocity, orientation, rate, blind, float(raw_rate is None)


def jacobians(
    h: Hypothesis, raw_rate: Vector | None, lever: Vector | None
) -> tuple[Array, Array | None]:
    """From the first states to the output at the IMU, and from there to the output at `lever`."""
    view = View(h, raw_rate)
    left, up, (wx, wy, wz) = view.axes[1], view.body_up, raw_rate or ZERO
    values: list[float] = []
    for axis, along in enumerate(view.axes):
        swing, spin = cross(along, view.velocity), cross(along, view.rate)
        x, y, z = unrotate(h.map_from_body, along)
        values += (left[axis], up[axis], *along, *swing, dot(swing, left), dot(swing, up))
        values += (-x, -y, -z, x * wx, y * wy, z * wz, dot(spin, left), dot(spin, up))
    J = _FIXED.copy()
    J.put(_VARYING, values)
    if raw_rate is None:
        J[9:, GYRO], J[9:, TURN_RATE] = 0.0, [along[2] for along in view.axes]
        J[9:, ATTITUDE] = [cross(along, view.rate) for along in view.axes]
    if lever is None:
        return J, None
    arm = rotate(view.map_from_base, lever)
    shift = np.eye(12)
    shift[:3, 3:6] = [cross(arm, direction) for direction in UNIT]
    shift[6:9, 9:] = [cross(lever, direction) for direction in UNIT]
    return J, shift


def _covariance_terms(
    platform: str,
    bank: Bank,
    raw_rate: Vector | None,
    lever: Vector | None,
    rate_variance: Vector,
    spread: Array | None,
) -> Array:
    P = bank.P[0, :_STATES, :_STATES]
    J, shift = jacobians(bank.hypotheses[0], raw_rate, lever)
    JP = J.dot(P)
    now, with_velocity = JP.dot(J.T), JP[:, VELOCITY]
    for axis, variance in enumerate(rate_variance, 9):
        now[axis, axis] += variance
    if shift is not None:
        now, with_velocity = shift.dot(now).dot(shift.T), shift.dot(with_velocity)
    if spread is not None:
        now += spread
    if now.item(_YAW, _YAW) > _MAX_YAW_VARIANCE:
        shrink = (_MAX_YAW_VARIANCE / now.item(_YAW, _YAW)) ** 0.5
        now[_YAW] *= shrink
        now[:, _YAW] *= shrink
        with_velocity[_YAW] *= shrink
    terms = _BLIND_TERMS[platform].copy()
    now *= 0.5
    np.add(now, now.T, out=terms[0])
    terms[1, :, :3] = with_velocity
    terms[1, :3] += with_velocity.T
    terms[2, :3, :3] = P[VELOCITY, VELOCITY]
    return terms.take(_PUBLISHED)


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
