"""The prediction over one increment, its Jacobian A and its noise Q: docs/equations.md."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kf_ros.models.geometry import (
    ZERO,
    Quaternion,
    Vector,
    add,
    from_rotation_vector,
    from_yaw,
    multiply,
    rotate,
    rotation_matrix,
)
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import (
    ACCEL,
    ATTITUDE,
    GYRO,
    IMU_ERRORS,
    MOTION,
    POSITION,
    TURN_RATE,
    UNKNOWN_TURN_RATE,
    VELOCITY,
    YAW,
    Layout,
)
from kf_ros.models.inertial.smoothing import Steps
from kf_ros.models.inertial.state import FRESH, State
from kf_ros.models.inertial.track import Increment, Point, Track, between, jitter_between
from kf_ros.settings import Settings
from kf_ros.settings.values import Array

# Without an IMU the robot coasts, and these densities cover what it may really be doing.
COAST_ACCELERATION = 2.0  # m/s²/√Hz
COAST_TILT_RATE = {"wheeled": 0.05, "generic": 0.2}  # rad/s/√Hz
_COAST_SIDEWAYS = 0.1  # of the acceleration, for a robot that rolls
_TURN_LIFETIME = 3.0  # s; how long a turn lasts
_NOISELESS = 1e-4  # m/s²/√Hz
_SPEED_STEPS = 0.5  # m/s/√s
_VAGUE_YAW = 0.05  # rad
_CURVATURE_TIME = 5.0  # s; how long the error of a linearised yaw keeps its direction


def usable_increment(state: State, start: Point, end: Point) -> Increment:
    """The motion between two points, without the parts of the IMU that cannot be used."""
    gyro, accelerometer = state.usable(end)
    if not gyro:
        return Increment(end.stamp - start.stamp, 0.0, 0.0, ZERO, ZERO)
    increment = between(start, end)
    if accelerometer and start.has_force:
        return increment
    return increment._replace(sensed=0.0, push=ZERO)


def calibrated(x: Sequence[float], increment: Increment) -> tuple[Vector, Vector]:
    """The turn and the push of an increment, with the estimated IMU errors taken out."""
    _, covered, sensed, (rx, ry, rz), (fx, fy, fz) = increment
    gx, gy, gz, sx, sy, sz, ax, ay, az, kx, ky, kz = x[IMU_ERRORS]
    return (
        (rx + sx * rx - gx * covered, ry + sy * ry - gy * covered, rz + sz * rz - gz * covered),
        (fx + kx * fx - ax * sensed, fy + ky * fy - ay * sensed, fz + kz * fz - az * sensed),
    )


def strapdown(
    h: Hypothesis, increment: Increment, gravity: Vector, invariant: bool
) -> tuple[Vector, Vector, Quaternion, Quaternion, Vector, float]:
    """Position, velocity and attitude at the end; the attitude halfway; the push in the map; and
    how far the velocity was turned, for want of an accelerometer."""
    dt, covered, sensed, _, _ = increment
    turn, push = calibrated(h.x, increment)
    half_turn = from_rotation_vector(turn, 0.5)
    halfway = multiply(h.map_from_body, half_turn)
    attitude = multiply(halfway, half_turn)
    px, py, pz, ux, uy, uz = h.x[:6]
    fx, fy, fz = push_map = rotate(halfway, push)
    vx = ux + fx + gravity[0] * sensed
    vy = uy + fy + gravity[1] * sensed
    vz = uz + fz + gravity[2] * sensed
    swing = 0.0
    if dt - sensed > 1e-5:
        coasted = h.x[TURN_RATE] * _fading(dt - covered) * (dt - covered)
        attitude = multiply(from_yaw(coasted), attitude)
        if invariant:
            swing = coasted + (0.0 if sensed else rotate(halfway, turn)[2])
            vx, vy, vz = rotate(from_yaw(swing), (vx, vy, vz))
    half = 0.5 * dt
    position = (px + half * (ux + vx), py + half * (uy + vy), pz + half * (uz + vz))
    return position, (vx, vy, vz), attitude, halfway, push_map, swing


class Motion:
    """Predicts a bank of hypotheses together."""

    def __init__(
        self, settings: Settings, layout: Layout, track: Track, steps: Steps | None = None
    ) -> None:
        self._noise, self._platform = settings.inertial, settings.platform
        self._track, self._steps, self._delay = track, steps, layout.delay
        self._identity = np.eye(layout.size)[None]
        self._identity[0, TURN_RATE, TURN_RATE] = 0.0
        self._slope = np.zeros_like(self._identity)  # the part of A that is the same times dt
        self._slope[0, POSITION, VELOCITY] = np.eye(3)
        self._fading: list[tuple[int, float]] = []
        walk = np.zeros(layout.size)
        for states, block in layout.blocks:
            walk[states] = block.walk**2 * bool(block.sigma) + 2.0 * block.sigma**2 / block.lifetime
            if math.isfinite(block.lifetime):
                self._fading += [(i, 1 / block.lifetime) for i in range(states.start, states.stop)]
        for state, rate in self._fading:
            self._slope[0, state, state] = -rate
        self._walk = np.diag(walk)[None]

    def predict(self, state: State, end: Point, gravity: Vector) -> Bank:
        """The bank at `end`."""
        start, bank, grid = state[:3]
        increment, invariant = usable_increment(state, start, end), state.invariant
        moved, A = self.linearize(
            bank.hypotheses, increment, gravity, invariant, grid.manoeuvre.felt
        )
        Q = self._process_noise(state, end, increment, A)
        if increment.duration - increment.sensed > 1e-5:
            self._add_coasting(Q, A, moved, increment, invariant)
        elif not invariant and (variance := bank.P.item(0, YAW, YAW)) > _VAGUE_YAW**2:
            # A is linear in the yaw error. What that leaves out shortens every horizontal push.
            push = math.hypot(A.item(0, 5, 6), A.item(0, 5, 7)) * grid.manoeuvre.felt
            Q[:, (3, 4), (3, 4)] += (variance * push) ** 2 * _CURVATURE_TIME / increment.duration
        if self._steps:
            moved = self._steps.recorded(start, bank, A, Q, moved)
        if len(moved) == 1:
            single = A[0]
            return Bank(moved, single.dot(bank.P[0]).dot(single.T)[None] + Q)
        return Bank(moved, A @ bank.P @ A.swapaxes(1, 2).copy() + Q)

    def linearize(
        self,
        hypotheses: Sequence[Hypothesis],
        increment: Increment,
        gravity: Vector,
        invariant: bool,
        manoeuvring: bool,
    ) -> tuple[list[Hypothesis], Array]:
        """Each hypothesis after the increment, and the stack of their Jacobians."""
        dt, covered, sensed, (rx, ry, rz), (px, py, pz) = increment
        gap = dt - covered if dt - covered > 1e-5 else 0.0
        moved: list[Hypothesis] = []
        entries: list[float] = []
        swings: list[float] = []
        for h in hypotheses:
            position, velocity, attitude, halfway, (fx, fy, fz), swing = strapdown(
                h, increment, gravity, invariant
            )
            x = [*position, *velocity, *h.x[6:]]
            for state, rate in self._fading:
                x[state] *= 1.0 - rate * dt
            if gap:
                x[TURN_RATE] *= _fading(gap)
            elif covered:
                x[TURN_RATE] = rz / covered
            moved.append(Hypothesis(x, attitude, h.log_weight, h.yaw_corrected))
            # Without a manoeuvre the horizontal push is noise, which must not show the heading.
            ex, ey = (fx, fy) if manoeuvring or invariant else (0.0, 0.0)
            rows = (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation_matrix(halfway)
            tilt_to_velocity = (0.0, fz, -ey), (-fz, 0.0, ex), (fy, -fx, 0.0)
            for (a, b, c), (tx, ty, tz) in zip(rows, tilt_to_velocity, strict=True):
                # A gyro's error acts on the velocity through the tilt that it makes by halfway.
                u = 0.5 * (tx * xx + ty * yx + tz * zx)
                v = 0.5 * (tx * xy + ty * yy + tz * zy)
                w = 0.5 * (tx * xz + ty * yz + tz * zz)
                entries += (
                    tx, ty, tz,
                    -covered * u, -covered * v, -covered * w, rx * u, ry * v, rz * w,
                    -sensed * a, -sensed * b, -sensed * c, px * a, py * b, pz * c,
                    -covered * a, -covered * b, -covered * c, rx * a, ry * b, rz * c,
                )  # fmt: skip
            swings.append(swing)

        A = self._slope * dt + self._identity
        if len(moved) > 1:
            A = A.repeat(len(moved), 0)
        A.put(_places(*A.shape[:2]), np.fromiter(entries, float, len(entries)))
        if dt - sensed > 1e-5:
            _linearize_coasting(A, moved, swings, increment, invariant)
        A[:, POSITION, 6 : TURN_RATE + 1] = A[:, VELOCITY, 6 : TURN_RATE + 1] * (0.5 * dt)
        if self._delay and not manoeuvring:
            # Nor must it show the delay: fixes place the robot a delay ago, whatever its velocity.
            A[:, POSITION, self._delay] = [
                add(new.x[VELOCITY], old.x[VELOCITY], -1.0)
                for new, old in zip(moved, hypotheses, strict=True)
            ]
        return moved, A

    def _process_noise(self, state: State, end: Point, increment: Increment, A: Array) -> Array:
        start, dt = state.point, increment.duration
        Q = self._walk * dt
        if state.supposed.walk is not None:
            Q += state.supposed.walk * dt
        if len(A) > 1:
            Q = Q.repeat(len(A), 0)
        if increment.covered > 0.0:
            # White noise on an axis acts on the motion as a bias that lasts for this step alone.
            jitter = jitter_between(start, end)
            gx, gy, gz, ax, ay, az = state.grid.roughness.of_step(self._noise, increment, jitter)
            variances = (gx, gy, gz, 0.0, 0.0, 0.0, ax, ay, az)
            if len(A) == 1:  # the same, by the quicker calls that only matrices allow
                effect = A[0, MOTION, 9:18]
                Q[0, MOTION, MOTION] += (effect * variances).dot(effect.T)
            else:
                effect = A[:, MOTION, 9:18]
                Q[:, MOTION, MOTION] += (effect * variances) @ effect.swapaxes(1, 2)
            Q[:, TURN_RATE, TURN_RATE] = (0.2 * UNKNOWN_TURN_RATE) ** 2
            odometry = start.stamp - state.last_fused.odometry < FRESH
            if odometry and sum(jitter[3:]) < _NOISELESS**2 * increment.sensed:
                # Only a simulator is this quiet, and its speed may step between two samples.
                Q[:, (3, 4), (3, 4)] += _SPEED_STEPS**2 * dt
        if shock := self._track.shock_between(start.stamp, end.stamp):
            Q[:, MOTION, MOTION] += np.diag(np.square([0.0, *shock]).repeat(3))
        return Q

    def _add_coasting(
        self, Q: Array, A: Array, moved: Sequence[Hypothesis], increment: Increment, invariant: bool
    ) -> None:
        dt, covered, sensed, _, _ = increment
        blind, gap = dt - sensed, max(dt - covered, 0.0)
        rolling = invariant and self._platform == "wheeled"
        for q, h in zip(Q, moved, strict=True):
            forward = rotation_matrix(h.map_from_body)
            along = np.array(forward)[:, 0]
            shape = (
                np.outer(along, along) + _COAST_SIDEWAYS**2 * np.eye(3) if rolling else np.eye(3)
            )
            shape *= COAST_ACCELERATION**2 * blind
            q[:6, :6] += np.kron([[dt * dt / 3.0, dt / 2.0], [dt / 2.0, 1.0]], shape)
        # A yaw gyro shows no tilt either.
        Q[:, (6, 7), (6, 7)] += COAST_TILT_RATE[self._platform] ** 2 * blind
        effect = A[:, :, TURN_RATE]
        Q += (
            effect[:, :, None] * effect[:, None] * (2 * UNKNOWN_TURN_RATE**2 * gap / _TURN_LIFETIME)
        )


@lru_cache(maxsize=64)
def _places(count: int, size: int) -> NDArray[np.intp]:
    """Where in a stack of A each axis has its velocity's entries, and then its attitude's."""
    index = np.arange(count * size * size).reshape(count, size, size)
    of_velocity = index[:, VELOCITY, ATTITUDE.start : ACCEL.stop]
    return np.concatenate([of_velocity, index[:, ATTITUDE, GYRO]], 2).ravel()


def _fading(gap: float) -> float:
    """What is left of the turn rate after some seconds without a gyro. The heading turns by the
    faded rate, so that it is exactly the sum of the rates that wheels then measure."""
    return 1.0 - gap / _TURN_LIFETIME if gap < _TURN_LIFETIME else 0.0


def _linearize_coasting(
    A: Array,
    moved: Sequence[Hypothesis],
    swings: Sequence[float],
    increment: Increment,
    invariant: bool,
) -> None:
    dt, covered, sensed, _, _ = increment
    if (gap := dt - covered) > 1e-5:
        A[:, YAW, TURN_RATE] = _fading(gap) * gap
        A[:, TURN_RATE, TURN_RATE] = _fading(gap)
    if not invariant:
        return
    causes = slice(TURN_RATE if sensed else GYRO.start, TURN_RATE + 1)
    for a, h, swing in zip(A, moved, swings, strict=True):
        east, north, _ = h.x[VELOCITY]
        a[VELOCITY, VELOCITY] = rotation_matrix(from_yaw(swing))
        a[VELOCITY, causes] += np.outer((-north, east, 0.0), a[YAW, causes])
