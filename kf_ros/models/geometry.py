"""Vectors and rotations as plain tuples, which at this size are several times faster than numpy.

Quaternions are (x, y, z, w), as in ROS. `a_from_b` turns coordinates in frame b into frame a.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

Vector = Sequence[float]
Quaternion = Sequence[float]
Axes = tuple[Vector, Vector, Vector]

ZERO: Vector = (0.0, 0.0, 0.0)
UNIT: Axes = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)


def add(a: Vector, b: Vector, factor: float = 1.0) -> Vector:
    """a + factor * b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


def scale(a: Vector, factor: float) -> Vector:
    """factor * a."""
    return factor * a[0], factor * a[1], factor * a[2]


def dot(a: Vector, b: Vector) -> float:
    """The scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    """The vector product."""
    ax, ay, az = a
    bx, by, bz = b
    return ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx


def wrap(angle: float) -> float:
    """The same angle between -pi and pi."""
    return math.remainder(angle, math.tau)


def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    """The rotation b, then a."""
    ax, ay, az, aw = a
    bx, by, bz, bw = b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def inverse(q: Quaternion) -> Quaternion:
    """The opposite rotation."""
    return -q[0], -q[1], -q[2], q[3]


def normalized(q: Quaternion) -> Quaternion:
    """`q` at unit length."""
    x, y, z, w = q
    norm = math.hypot(x, y, z, w)
    return x / norm, y / norm, z / norm, w / norm


def rotate(q: Quaternion, v: Vector) -> Vector:
    """`v` turned by `q`."""
    x, y, z, w = q
    vx, vy, vz = v
    tx, ty, tz = 2.0 * (y * vz - z * vy), 2.0 * (z * vx - x * vz), 2.0 * (x * vy - y * vx)
    return (
        vx + w * tx + y * tz - z * ty,
        vy + w * ty + z * tx - x * tz,
        vz + w * tz + x * ty - y * tx,
    )


def unrotate(q: Quaternion, v: Vector) -> Vector:
    """`v` turned by the inverse of `q`."""
    x, y, z, w = q
    return rotate((x, y, z, -w), v)


def rotation_matrix(q: Quaternion) -> Axes:
    """The rows of the matrix of `q`."""
    x, y, z, w = q
    x2, y2, z2 = x + x, y + y, z + z
    xx, yy, zz, xy, xz, yz = x * x2, y * y2, z * z2, x * y2, x * z2, y * z2
    wx, wy, wz = w * x2, w * y2, w * z2
    return (
        (1.0 - yy - zz, xy - wz, xz + wy),
        (xy + wz, 1.0 - xx - zz, yz - wx),
        (xz - wy, yz + wx, 1.0 - xx - yy),
    )


def from_rotation_vector(v: Vector, factor: float = 1.0) -> Quaternion:
    """The rotation about `v` by `factor` times its length."""
    x, y, z = v
    angle = math.hypot(x, y, z)
    half = 0.5 * factor * angle
    s = math.sin(half) / angle if angle else 0.0
    return s * x, s * y, s * z, math.cos(half)


def to_rotation_vector(q: Quaternion) -> Vector:
    """The shortest rotation vector of `q`."""
    x, y, z, w = q
    sine = math.hypot(x, y, z)
    factor = math.copysign(2.0 * math.atan2(sine, abs(w)) / sine, w) if sine else 0.0
    return factor * x, factor * y, factor * z


def from_yaw(yaw: float) -> Quaternion:
    """The rotation about z."""
    return 0.0, 0.0, math.sin(0.5 * yaw), math.cos(0.5 * yaw)


def from_euler(roll: float, pitch: float, yaw: float) -> Quaternion:
    """The rotation about the fixed x, y and z axes, in that order."""
    sr, cr = math.sin(0.5 * roll), math.cos(0.5 * roll)
    sp, cp = math.sin(0.5 * pitch), math.cos(0.5 * pitch)
    return multiply(from_yaw(yaw), (sr * cp, cr * sp, -sr * sp, cr * cp))


def to_euler(q: Quaternion) -> Vector:
    """Roll, pitch and yaw."""
    x, y, z, w = q
    return (
        math.atan2(2.0 * (w * x + y * z), 1.0 - 2.0 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2.0 * (w * y - z * x)))),
        math.atan2(2.0 * (w * z + x * y), 1.0 - 2.0 * (y * y + z * z)),
    )


def yaw_between(a: Quaternion, b: Quaternion) -> float:
    """The turn about the vertical that brings `a` closest to `b`. It is sound at any pitch."""
    _, _, z, w = multiply(b, inverse(a))
    return wrap(2.0 * math.atan2(z, w))


def shortest_turn(a: Vector, b: Vector) -> Quaternion:
    """The smallest rotation that points `a` along `b`."""
    axis = cross(a, b)
    sine = math.hypot(*axis)
    angle = math.atan2(sine, dot(a, b))
    if sine > 1e-9:
        return from_rotation_vector(axis, angle / sine)
    return from_rotation_vector(UNIT[0], angle)
