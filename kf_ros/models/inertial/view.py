"""What one hypothesis expects a sensor to read, with the row of H for each reading."""

from __future__ import annotations

import math
from collections.abc import Iterable

from kf_ros.models.geometry import (
    UNIT,
    ZERO,
    Vector,
    add,
    cross,
    dot,
    multiply,
    rotate,
    rotation_matrix,
    scale,
    to_euler,
    unrotate,
    wrap,
)
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import (
    ACCEL,
    ATTITUDE,
    GYRO_BIAS,
    GYRO_SCALE,
    MOUNT_PITCH,
    MOUNT_YAW,
    POSITION,
    TURN_RATE,
    VELOCITY,
)

Reading = tuple[float, list[float]]  # the expected value, and its gradient

_MIN_COS_PITCH = 0.05  # roll and yaw lose their meaning when the nose points straight up


def imu_acceleration(h: Hypothesis, raw_force: Vector, gravity: Vector) -> Vector:
    """The IMU's acceleration in the map frame, from a specific force in the body frame."""
    (fx, fy, fz), (bx, by, bz, kx, ky, kz) = raw_force, h.x[ACCEL]
    force = (fx + kx * fx - bx, fy + ky * fy - by, fz + kz * fz - bz)
    return add(rotate(h.map_from_body, force), gravity)


class View:
    """The base frame according to one hypothesis.

    `lever` arguments run from the IMU to the sensor, in the base frame. `raw_rate` is the gyro's
    reading, in the body frame, or None without a gyro.
    """

    __slots__ = ("_h", "_raw_rate", "_x", "axes", "body_up", "map_from_base", "rate", "velocity")

    def __init__(self, h: Hypothesis, raw_rate: Vector | None) -> None:
        x = self._x = h.x
        self._h, self._raw_rate = h, raw_rate
        q = h.map_from_body
        self.map_from_base = (
            multiply(q, h.body_from_base()) if x[MOUNT_PITCH] or x[MOUNT_YAW] else q
        )
        a, b, c, w = self.map_from_base
        self.axes = rotation_matrix((a, b, c, -w))  # forward, left and up, in the map frame
        self.body_up = rotate(q, UNIT[2])
        self.velocity = x[VELOCITY]
        self.rate: Vector = (0.0, 0.0, x[TURN_RATE])  # map frame
        if raw_rate:
            wx, wy, wz = raw_rate
            bx, by, bz, sx, sy, sz = x[9:15]
            self.rate = rotate(q, (wx + sx * wx - bx, wy + sy * wy - by, wz + sz * wz - bz))

    def place(self, lever: Vector) -> Vector:
        """The position of a point in the map frame."""
        return add(self._x[POSITION], rotate(self.map_from_base, lever))

    def acceleration(self, raw_force: Vector, gravity: Vector) -> Vector:
        """In the map frame, from a specific force in the body frame."""
        return imu_acceleration(self._h, raw_force, gravity)

    def along_map_axes(
        self,
        axes: Iterable[int],
        lever: Vector,
        weights: Vector,
        raw_force: Vector | None = None,
        gravity: Vector = ZERO,
    ) -> list[tuple[Vector, list[float]]]:
        """For each axis: a point's position, velocity and acceleration, and the gradient of their
        sum under `weights`. The acceleration is that of `raw_force`, or zero."""
        x, (of_position, of_velocity, of_acceleration) = self._x, weights
        arm = rotate(self.map_from_base, lever) if any(lever) else None
        if raw_force:
            force, rows = self.acceleration(raw_force, ZERO), rotation_matrix(self._h.map_from_body)
        results: list[tuple[Vector, list[float]]] = []
        for axis in axes:
            row, unit = [0.0] * len(x), UNIT[axis]
            position, velocity, acceleration = x[axis], self.velocity[axis], 0.0
            row[POSITION.start + axis], row[VELOCITY.start + axis] = of_position, of_velocity
            if raw_force:
                acceleration = force[axis] + gravity[axis]
                a, b, c = scale(rows[axis], of_acceleration)
                row[ATTITUDE] = scale(cross(force, unit), of_acceleration)
                row[ACCEL] = (-a, -b, -c, a * raw_force[0], b * raw_force[1], c * raw_force[2])
            if arm:
                moment = mx, my, mz = cross(arm, unit)
                (wx, wy, wz), (sx, sy, sz) = self.rate, cross(arm, cross(unit, self.rate))
                position, velocity = position + arm[axis], velocity + wx * mx + wy * my + wz * mz
                p, v = of_position, of_velocity
                self._turn_base(row, (p * mx + v * sx, p * my + v * sy, p * mz + v * sz))
                self._spin(row, scale(moment, v))
            results.append(((position, velocity, acceleration), row))
        return results

    def base_velocity(self, direction: Vector, lever: Vector) -> Reading:
        """The velocity of a point along a direction in the base frame."""
        row = [0.0] * len(self._x)
        along = row[VELOCITY] = rotate(self.map_from_base, direction)
        self._turn_base(row, cross(along, self.velocity))
        value = dot(along, self.velocity)
        if any(lever):
            value += self._base_rate(row, cross(lever, direction))
        return value, row

    def base_rate(self, direction: Vector) -> Reading:
        """The angular velocity about a direction in the base frame."""
        row = [0.0] * len(self._x)
        return self._base_rate(row, direction), row

    def rotation(self, direction: Vector) -> list[float]:
        """The gradient of the base frame's turn about a direction in the map frame."""
        row = [0.0] * len(self._x)
        self._turn_base(row, direction)
        return row

    def angle(self, axis: int, near: float) -> Reading:
        """Roll, pitch or yaw, within half a turn of `near`."""
        angles = to_euler(self.map_from_base)
        cos_pitch = max(math.cos(angles[1]), _MIN_COS_PITCH)
        c, s = math.cos(angles[2]), math.sin(angles[2])
        tan_pitch = math.sin(angles[1]) / cos_pitch
        gradients = (
            (c / cos_pitch, s / cos_pitch, 0.0),
            (-s, c, 0.0),
            (c * tan_pitch, s * tan_pitch, 1.0),
        )
        return near + wrap(angles[axis] - near), self.rotation(gradients[axis])

    def _turn_base(self, row: list[float], gradient: Vector) -> None:
        """Add a dependence on a turn of the base frame about the map's axes."""
        (x, y, z), (lx, ly, lz), (ux, uy, uz) = gradient, self.axes[1], self.body_up
        row[6] += x
        row[7] += y
        row[8] += z
        row[MOUNT_PITCH] += x * lx + y * ly + z * lz
        row[MOUNT_YAW] += x * ux + y * uy + z * uz

    def _spin(self, row: list[float], gradient: Vector) -> None:
        """Add a dependence on the angular velocity in the map frame."""
        if not self._raw_rate:
            row[TURN_RATE] = gradient[2]
            return
        row[ATTITUDE] = add(row[ATTITUDE], cross(self.rate, gradient))
        x, y, z = unrotate(self._h.map_from_body, gradient)
        row[GYRO_BIAS] = (-x, -y, -z)
        row[GYRO_SCALE] = (x * self._raw_rate[0], y * self._raw_rate[1], z * self._raw_rate[2])

    def _base_rate(self, row: list[float], direction: Vector) -> float:
        about = rotate(self.map_from_base, direction)
        self._turn_base(row, cross(about, self.rate))
        self._spin(row, about)
        return dot(about, self.rate)
