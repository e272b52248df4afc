"""The prediction: strapdown motion over one increment, its Jacobian A and its noise Q."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kf_ros.kalman import propagate
from kf_ros.models.geometry import (
    ZERO,
    Quaternion,
    Vector,
    add,
    from_rotation_vector,
    multiply,
    rotate,
    rotation_matrix,
    scale,
)
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.hypothesis import Hypothesis, Step
from kf_ros.models.inertial.layout import (
    ACCEL,
    ACCEL_BIAS,
    ATTITUDE,
    GYRO,
    GYRO_BIAS,
    IMU_ERRORS,
    MOTION,
    POSITION,
    TILT,
    VELOCITY,
    YAW,
    Layout,
)
from kf_ros.models.inertial.noise import Roughness
from kf_ros.models.inertial.state import Grid
from kf_ros.models.inertial.track import Increment, Point, between, jitter_between
from kf_ros.settings import Settings
from kf_ros.settings.values import Array

# Without IMU samples the robot coasts, and these densities cover what it may really be doing.
GAP_ACCELERATION = 2.0  # m/s²/√Hz
GAP_YAW_RATE = 0.4  # rad/s/√Hz
GAP_TILT_RATE = {"wheeled": 0.05, "generic": 0.2}  # rad/s/√Hz

_DELAY_WALK = 3e-4  # s/√s; clocks drift apart
_WHEEL_SCALE_WALK = 2e-4  # 1/√s; load and ground change
_COMPASS_WALK = 2e-3  # rad/√s; iron nearby changes
_NOTABLE_TURN = 1e-3  # rad
_VAGUE_YAW = 0.05  # rad
_CURVATURE_TIME = 5.0  # s; how long that error keeps its direction
_FOUR_TIMES = np.tile(np.arange(3), 4)


def calibrated(x: Sequence[float], increment: Increment) -> tuple[Vector, Vector]:
    """The turn and the push of an increment, with the estimated IMU errors taken out."""
    _, covered, (rx, ry, rz), (fx, fy, fz) = increment
    gx, gy, gz, sx, sy, sz, ax, ay, az, kx, ky, kz = x[IMU_ERRORS]
    return (
        (rx + sx * rx - gx * covered, ry + sy * ry - gy * covered, rz + sz * rz - gz * covered),
        (fx + kx * fx - ax * covered, fy + ky * fy - ay * covered, fz + kz * fz - az * covered),
    )


def strapdown(
    h: Hypothesis, increment: Increment, gravity: Vector
) -> tuple[Vector, Vector, Quaternion, Quaternion, Vector]:
    """Position, velocity and attitude at the end; the attitude halfway; the push in the map."""
    turn, push = calibrated(h.x, increment)
    half_turn = from_rotation_vector(turn, 0.5)
    halfway = multiply(h.map_from_body, half_turn)
    px, py, pz, ux, uy, uz = h.x[:6]
    fx, fy, fz = push_map = rotate(halfway, push)
    covered, half = increment.covered, 0.5 * increment.duration
    vx = ux + fx + gravity[0] * covered
    vy = uy + fy + gravity[1] * covered
    vz = uz + fz + gravity[2] * covered
    position = (px + half * (ux + vx), py + half * (uy + vy), pz + half * (uz + vz))
    return position, (vx, vy, vz), multiply(halfway, half_turn), halfway, push_map


class Motion:
    """Predicts a bank of hypotheses together."""

    def __init__(self, settings: Settings, layout: Layout, smoothing: bool) -> None:
        self._noise = settings.inertial
        self._smoothing = smoothing
        self._identity = np.eye(layout.size)[None]
        self._delay = next((layout.delay[name] for name in layout.wander), None)
        self._wander = [
            (slice(first, first + 3), sensor.correlation_time)
            for sensor in settings.sensors
            if (first := layout.wander.get(sensor.name)) and sensor.correlation_time
        ]
        walk, gap = np.zeros((2, layout.size))
        walk[GYRO_BIAS] = self._noise.gyro_bias
        walk[ACCEL_BIAS] = self._noise.accel_bias
        walk[list(layout.delay.values())] = _DELAY_WALK
        walk[list(layout.wheel_scale.values())] = _WHEEL_SCALE_WALK
        walk[list(layout.compass.values())] = _COMPASS_WALK
        walk[layout.prior.diagonal() == 0.0] = 0.0
        variance = walk**2
        for states, correlation_time in self._wander:
            variance[states] = 2.0 / max(correlation_time, 1.0)
        gap[VELOCITY] = GAP_ACCELERATION
        gap[TILT] = GAP_TILT_RATE[settings.platform]
        gap[YAW] = GAP_YAW_RATE
        self._walk, self._gap = np.diag(variance)[None], np.diag(gap**2)[None]
        self._slope = np.zeros_like(self._identity)  # the part of A that is the same times dt
        self._slope[0, POSITION, VELOCITY] = np.eye(3)
        for states, correlation_time in self._wander:
            self._slope[0, states, states] = -np.eye(3) / max(correlation_time, 1.0)

    def predict(self, bank: Bank, start: Point, end: Point, gravity: Vector, grid: Grid) -> Bank:
        """The bank at `end`."""
        increment = between(start, end)
        moved, A = self.linearize(bank.hypotheses, increment, gravity, grid.manoeuvre.felt)
        Q = self._process_noise(A, increment, jitter_between(start, end), grid.roughness)
        yaw_variance = bank.P.item(0, YAW, YAW)
        if yaw_variance > _VAGUE_YAW**2 and increment.covered > 0.0:
            # A is linear in the yaw error. What that leaves out shortens every horizontal push.
            push = math.hypot(A.item(0, 5, 6), A.item(0, 5, 7)) * grid.manoeuvre.felt
            Q[:, (3, 4), (3, 4)] += (yaw_variance * push) ** 2 * _CURVATURE_TIME / increment.covered
        if self._smoothing:
            moved = [
                new._replace(step=Step(start, old, P.copy(), a.copy(), q.copy(), new))
                for new, old, P, a, q in zip(moved, bank.hypotheses, bank.P, A, Q, strict=True)
            ]
        return Bank(moved, propagate(bank.P, A, Q))

    def linearize(
        self,
        hypotheses: Sequence[Hypothesis],
        increment: Increment,
        gravity: Vector,
        manoeuvring: bool,
    ) -> tuple[list[Hypothesis], Array]:
        """Each hypothesis after the increment, and the stack of their Jacobians."""
        dt, covered = increment.duration, increment.covered
        moved: list[Hypothesis] = []
        blocks: list[float] = []
        delay_effects: list[Vector] = []
        for h in hypotheses:
            position, velocity, attitude, halfway, push = strapdown(h, increment, gravity)
            x = [*position, *velocity, *h.x[6:]]
            for states, correlation_time in self._wander:
                decay = 1.0 - dt / max(correlation_time, 1.0)
                x[states] = scale(x[states], decay)
            moved.append(Hypothesis(x, attitude, h.log_weight, h.yaw_corrected))
            # A velocity correction that came through the robot's own axes turns with the attitude
            # just as the push does. Leaving it out would let the filter learn heading from wheels.
            fx, fy, fz = add(push, h.base_velocity_corrected)
            # Fixes place the robot a delay ago. A change of velocity that was no real manoeuvre
            # moves the present position by that delay, and teaches nothing about it.
            unreal = h.velocity_corrected
            if not manoeuvring:
                unreal = add(unreal, add(velocity, h.x[VELOCITY], -1.0))
            ex, ey = (fx, fy) if manoeuvring else ZERO[:2]
            first, second, third = rotation_matrix(halfway)
            blocks += (*first, *second, *third, 0.0, fz, -ey, -fz, 0.0, ex, fy, -fx, 0.0)
            delay_effects.append(unreal)

        matrices = np.array(blocks).reshape(-1, 2, 3, 3)
        rotation, tilt_to_velocity = matrices[:, 0], matrices[:, 1]
        bias = (-covered,) * 3
        effect = rotation.take(_FOUR_TIMES, 2) * (*bias, *increment.turn, *bias, *increment.push)
        A = self._slope * dt + self._identity
        if len(moved) > 1:
            A = A.repeat(len(moved), 0)
        A[:, ATTITUDE, GYRO] = effect[:, :, :6]
        A[:, VELOCITY, ATTITUDE] = tilt_to_velocity
        A[:, VELOCITY, GYRO] = tilt_to_velocity @ effect[:, :, :6] * 0.5
        A[:, VELOCITY, ACCEL] = effect[:, :, 6:]
        A[:, POSITION, 6:21] = A[:, VELOCITY, 6:21] * (0.5 * dt)
        turns = [h.turn_corrected for h in hypotheses]
        if max(map(abs, turns)) > _NOTABLE_TURN:
            # Tilt errors are tied to biases in the body, so they turn with a corrected heading.
            pairs = [(math.cos(turn), math.sin(turn)) for turn in turns]
            A[:, MOTION, TILT] = A[:, MOTION, TILT] @ np.array(
                [((c, -s), (s, c)) for c, s in pairs]
            )
        if self._delay:
            A[:, POSITION, self._delay] = delay_effects
        return moved, A

    def _process_noise(
        self, A: Array, increment: Increment, jitter: Sequence[float], roughness: Roughness
    ) -> Array:
        dt, covered = increment.duration, increment.covered
        Q = self._walk * dt
        if dt - covered > 1e-5:
            Q += self._gap * (dt - covered)
        if len(A) > 1:
            Q = Q.repeat(len(A), 0)
        if covered > 0.0:
            # White noise on an axis acts on the motion as a bias that lasts for this step alone.
            gx, gy, gz, ax, ay, az = roughness.of_step(self._noise, increment, jitter)
            effect = A[:, MOTION, 9:18]
            Q[:, MOTION, MOTION] += (
                effect * (gx, gy, gz, 0.0, 0.0, 0.0, ax, ay, az)
            ) @ effect.swapaxes(1, 2)
        return Q
