"""From the filter's state at its last step to the base frame's estimate a moment later."""

from __future__ import annotations

import numpy as np

from kf_ros.models.geometry import (
    UNIT,
    ZERO,
    Vector,
    add,
    cross,
    multiply,
    rotate,
    scale,
    unrotate,
)
from kf_ros.models.inertial.bank import HEADING_READY, Bank
from kf_ros.models.inertial.layout import GYRO, MOUNT_PITCH, MOUNT_YAW, POSITION, VELOCITY
from kf_ros.models.inertial.motion import GAP_ACCELERATION, GAP_TILT_RATE, GAP_YAW_RATE, strapdown
from kf_ros.models.inertial.observations import View
from kf_ros.models.inertial.track import Point, between
from kf_ros.models.protocol import Estimate
from kf_ros.settings import Settings
from kf_ros.settings.values import Array

_MAX_YAW_VARIANCE = np.pi**2 / 3  # of a heading that could be anything
_YAW, _DIAGONAL = 5, slice(None, None, 13)  # in the 12x12 covariance of pose and twist


class Outlook:
    """Extrapolates one state. The covariance is transformed once, and grown for each output."""

    def __init__(
        self,
        settings: Settings,
        bank: Bank,
        point: Point,
        imu_position: Vector,
        gravity: Vector,
        rate_variance: Vector,
        anchored: bool,
    ) -> None:
        self._leader = bank.hypotheses[0]
        self._point, self._gravity, self._anchored = point, gravity, anchored
        self._lever = scale(imu_position, -1.0) if any(imu_position) else None
        x = self._leader.x
        self._body_from_base = (
            self._leader.body_from_base() if x[MOUNT_PITCH] or x[MOUNT_YAW] else None
        )
        self._gyro = x[GYRO]
        self._terms = _covariance_terms(settings, bank, point, self._lever or ZERO, rate_variance)
        self._heading_ready = bool(self._terms[0, 13 * _YAW] < HEADING_READY**2)

    def at(self, point: Point) -> Estimate:
        """The estimate at a point of the track, shortly after the state's own."""
        increment = between(self._point, point)
        position, velocity, orientation, _, _ = strapdown(self._leader, increment, self._gravity)
        wx, wy, wz = point.rate
        bx, by, bz, sx, sy, sz = self._gyro
        rate: Vector = (wx + sx * wx - bx, wy + sy * wy - by, wz + sz * wz - bz)
        if self._body_from_base:
            orientation = multiply(orientation, self._body_from_base)
            rate = unrotate(self._body_from_base, rate)
        if self._lever:
            position = add(position, rotate(orientation, self._lever))
            velocity = add(velocity, rotate(orientation, cross(rate, self._lever)))
        dt = increment.duration
        gap = dt - increment.covered
        weights = (1.0, dt, dt * dt, gap if gap > 0.0 else 0.0, point.rate is ZERO)
        covariance = np.dot(weights, self._terms).reshape(12, 12)
        return Estimate(
            point.stamp,
            position,
            orientation,
            velocity,
            unrotate(orientation, velocity),
            rate,
            covariance[:6, :6],
            covariance[6:, 6:],
            self._heading_ready,
            self._anchored,
            self._leader.yaw_corrected,
        )


def jacobian(view: View, lever: Vector) -> Array:
    """Of position, rotation about the map's axes, and the twist in the base frame."""
    flat: list[float] = []
    for axis in range(3):
        flat += view.position(axis, lever)[1]
    for direction in UNIT:
        flat += view.rotation(direction)
    for direction in UNIT:
        flat += view.base_velocity(direction, lever)[1]
    for direction in UNIT:
        flat += view.base_rate(direction)[1]
    return np.array(flat).reshape(12, -1)


def _covariance_terms(
    settings: Settings, bank: Bank, point: Point, lever: Vector, rate_variance: Vector
) -> Array:
    """Flat 12x12 terms, for 1, dt, dt², the seconds without IMU, and having no gyro reading."""
    P = bank.P[0]
    J = jacobian(View(bank.hypotheses[0], point.rate), lever)
    JP = J.dot(P)
    terms = np.zeros((5, 12, 12))
    now = JP.dot(J.T)
    if len(bank.hypotheses) > 1:
        _add_rivals(now, bank, settings.platform == "wheeled")
    if now[_YAW, _YAW] > _MAX_YAW_VARIANCE:
        shrink = (_MAX_YAW_VARIANCE / now[_YAW, _YAW]) ** 0.5
        now[_YAW] *= shrink
        now[:, _YAW] *= shrink
    if lever is not ZERO:  # the noise of the gyro's last sample also shakes the base's velocity
        shake = np.array([(*cross(axis, lever), *axis) for axis in UNIT])
        now[6:, 6:] += (shake.T * rate_variance).dot(shake)
    else:
        now.ravel()[9 * 13 :: 13] += rate_variance
    terms[0] = now
    terms[1, :, :3] = JP[:, VELOCITY]
    terms[1] *= 2.0
    terms[2, :3, :3] = P[VELOCITY, VELOCITY]
    terms[:2] = 0.5 * (terms[:2] + terms[:2].swapaxes(1, 2))
    flat = terms.reshape(5, 144)
    tilt, yaw, speed = GAP_TILT_RATE[settings.platform] ** 2, GAP_YAW_RATE**2, GAP_ACCELERATION**2
    flat[3, 39:105:13] = (tilt, tilt, yaw, speed, speed, speed)
    flat[4, 117::13] = (tilt, tilt, yaw)
    return flat


def _add_rivals(covariance: Array, bank: Bank, wheeled: bool) -> None:
    """Add how far the other hypotheses lie from the leader, by their weight."""
    offsets = np.array(
        [
            (*h.x[POSITION], 0.0, 0.0, yaw, *unrotate(h.map_from_body, h.x[VELOCITY]), *ZERO)
            for h, yaw in zip(bank.hypotheses, bank.yaw_offsets(), strict=True)
        ]
    )
    offsets -= offsets[0].copy()
    covariance += (offsets.T * bank.weights(wheeled)).dot(offsets)
