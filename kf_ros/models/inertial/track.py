"""The running integral of the raw IMU, from which any interval's motion is one subtraction.

Each sample is integrated once, in a frame of the track's own and without biases. So a rewind, or
eight heading hypotheses, cost no more IMU work than one filter does.
"""

from __future__ import annotations

import math
import struct
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator, Sequence
from itertools import chain
from operator import sub
from typing import Any, NamedTuple

import numpy as np

from kf_ros.models.geometry import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    add,
    from_rotation_vector,
    multiply,
    rotate,
    scale,
    to_rotation_vector,
)
from kf_ros.models.spool import Spool
from kf_ros.settings.values import Array

HOLD = 0.3  # s; a sample stands for at most this long, and the rest of an interval is a gap

_THIN_SPACING = 0.0099  # s between the samples that are kept beyond the history
_REPEAT_SPAN = 8  # samples
_new = tuple.__new__  # builds a named tuple in half the time
_NO_JITTER = (0.0,) * 6

# A `Point` as one flat row. The history keeps rows as bytes: as tuples they take five times the
# memory, and making and freeing those costs as much as integrating.
_Row = tuple[float, ...]
_ROW = struct.Struct("25d")
_pack, _unpack = _ROW.pack, _ROW.unpack


class Point(NamedTuple):
    """The integrals up to one time, and the sample in force then."""

    stamp: float
    track_from_body: Quaternion
    push: Vector  # integral of specific force, in the track's frame
    covered: float  # seconds that samples stood for
    jitter: Vector  # the variance that white noise as rough as each axis would put in its integral
    samples: float  # so far
    rate: Vector  # rad/s, body frame
    force: Vector  # m/s², body frame
    force_track: Vector

    @property
    def has_force(self) -> bool:
        """An accelerometer is at work. Samples without one have a force of exactly zero."""
        return self.force != ZERO


class Increment(NamedTuple):
    """Raw motion between two points."""

    duration: float
    covered: float  # seconds for which there is a gyro
    sensed: float  # and an accelerometer
    turn: Vector  # rotation vector, body frame
    push: Vector  # integral of specific force, in the body frame halfway through the turn


class Track:
    """IMU samples in stamp order, each with the integrals up to it."""

    def __init__(self, keep_all: bool = False) -> None:
        """`keep_all` parks what is forgotten in a file, for `replayed`."""
        self._spool, self._parked = Spool() if keep_all else None, list[int]()
        self._shocks: list[tuple[float, float, float]] = []
        self._stamps: list[float] = []
        self._rows: list[bytes] = []
        self._last: _Row = ()
        self._rate: Vector | None = None  # of the last sample
        self._repeat = 0.0  # the count of samples at the last one
        self.size = 0
        self.recent = 0  # samples that have not been thinned out yet
        self.start = math.inf
        self.end = -math.inf

    def has(self, stamp: float) -> bool:
        """There is a sample with this stamp."""
        index = bisect_left(self._stamps, stamp)
        return index < len(self._stamps) and self._stamps[index] == stamp

    def add(self, stamp: float, rate: Vector, force: Vector) -> bool:
        """Insert a sample with a new stamp. False if it precedes them all."""
        if stamp <= self.end:
            return self._insert(stamp, rate, force)
        if rate == self._rate and self._is_lone_repeat(force):
            mean = between(self._point(-_REPEAT_SPAN), self._point(-1))
            rate, force = scale(mean.turn, 1 / mean.covered), scale(mean.push, 1 / mean.covered)
        self._append(stamp, rate, force)
        return True

    def add_shock(self, stamp: float, velocity: float, angle: float) -> None:
        """Note that the samples may have missed this much, in m/s and rad."""
        insort(self._shocks, (stamp, velocity, angle))

    def shock_between(self, start: float, end: float) -> tuple[float, float] | None:
        """What the samples may have missed in an interval, if anything."""
        if not self._shocks or self._shocks[-1][0] <= start:
            return None
        first, last = (bisect_right(self._shocks, (t, math.inf)) for t in (start, end))
        shocks = self._shocks[first:last]
        return (sum(s[1] for s in shocks), sum(s[2] for s in shocks)) if shocks else None

    def forget(self, before: float, thin_before: float) -> None:
        """Drop the samples that no look-up from `before` on needs, and thin out the older rest."""
        stamps, rows = self._stamps, self._rows
        first, last = self.size - self.recent, bisect_left(stamps, thin_before)
        kept, due = [], -math.inf
        for index in range(first, last):
            if stamps[index] >= due:
                kept.append(index)
                due = stamps[index] + _THIN_SPACING
        if len(kept) < last - first:
            rows[first:last], stamps[first:last] = (
                [rows[i] for i in kept],
                [stamps[i] for i in kept],
            )
        count = min(max(bisect_right(stamps, before) - 1, 0), first + len(kept))
        if self._spool and count:
            self._parked.append(self._spool.put((stamps[:count], rows[:count])))
        del stamps[:count], rows[:count]
        del self._shocks[: bisect_left(self._shocks, (before,))]
        self.size, self.recent = len(stamps), len(stamps) - (first + len(kept) - count)

    def replayed(self, stamps: Sequence[float]) -> Iterator[Point]:
        """`at` for ascending stamps, also for those that were forgotten."""
        parked = map(self._spool.get, self._parked) if self._spool else ()
        window, pieces = Track(), chain(parked, [(self._stamps, self._rows)])
        for stamp in stamps:
            while stamp >= window.end and (piece := next(pieces, None)):
                window._stamps = window._stamps[-1:] + piece[0]
                window._rows = window._rows[-1:] + piece[1]
                if window._rows:
                    window.end, window._last = window._stamps[-1], _unpack(window._rows[-1])
            yield window.at(stamp)

    def at(self, stamp: float) -> Point:
        """The integrals at any time. Later samples have no say, so a replay gives the same."""
        if not self._rows:
            return Point(stamp, IDENTITY, ZERO, 0.0, _NO_JITTER, 0, ZERO, ZERO, ZERO)
        row = self._last if stamp >= self.end else _unpack(self._rows[self._index(stamp)])
        held = stamp - row[0]
        if 0.0 < held <= HOLD:
            return _moved_on(row, stamp, from_rotation_vector(row[16:19], held))
        point = _as_point(row)
        if held == 0.0:
            return point
        point = _held(point, HOLD) if held > 0.0 else point
        return point._replace(stamp=stamp, rate=ZERO, force=ZERO)

    def sample_at(self, stamp: float) -> bytes | None:
        """For `point_after`: the sample in force at `stamp`, if there is one and it has a force."""
        if not self.start <= stamp <= self.end + HOLD:
            return None
        sample = self._rows[-1 if stamp >= self.end else self._index(stamp)]
        row = self._last if stamp >= self.end else _unpack(sample)
        return sample if 0.0 <= stamp - row[0] <= HOLD and row[19:22] != ZERO else None

    def sample_variance(self, point: Point, least: float) -> Vector:
        """The noise of a single sample on each of the six axes, over the second before `point`."""
        earlier = self._point(self._index(point.stamp - 1.0)) if self._rows else point
        covered = point.covered - earlier.covered
        per_jitter = (point.samples - earlier.samples) / covered**2 if covered > 0.0 else 0.0
        return [jitter * per_jitter + least + 1e-12 for jitter in jitter_between(earlier, point)]

    def _index(self, stamp: float) -> int:
        """Of the sample that is in force at `stamp`, or else of the first."""
        return (bisect_right(self._stamps, stamp) or 1) - 1

    def _point(self, index: int) -> Point:
        return _as_point(_unpack(self._rows[index]))

    def _is_lone_repeat(self, force: Vector) -> bool:
        """A driver that polls a little faster than its chip samples sends a reading twice.

        The copy would count one swing of the vibration twice, so the recent mean takes its place.
        """
        if self._last[19:22] != force:
            return False
        last = self._point(-1)
        previous, self._repeat = self._repeat, last.samples
        if self.size < _REPEAT_SPAN or self._repeat - previous <= _REPEAT_SPAN:
            return False
        return 0.0 < last.covered - self._point(-_REPEAT_SPAN).covered < HOLD / 2

    def _insert(self, stamp: float, rate: Vector, force: Vector) -> bool:
        """Integrate again from a sample that came out of order."""
        index = bisect_left(self._stamps, stamp)
        if index == 0:
            return False
        later = [self._point(i) for i in range(index, self.size)]
        del self._stamps[index:], self._rows[index:]
        self.size, self.recent = index, self.recent - len(later)
        self.end, self._last = self._stamps[-1], _unpack(self._rows[-1])
        self._append(stamp, rate, force)
        for point in later:
            self._append(point.stamp, point.rate, point.force)
        return True

    def _append(self, stamp: float, rate: Vector, force: Vector) -> None:
        if stamp - self.end <= HOLD:
            row = _integrate(self._last, stamp, rate, force)
        elif not self._rows:
            self.start = stamp
            row = (stamp, *IDENTITY, *ZERO, 0.0, *_NO_JITTER, 1.0, *rate, *force, *force)
        else:
            _, q, push, covered, jitter, count, *_ = _held(self._point(-1), HOLD)
            row = (stamp, *q, *push, covered, *jitter, count + 1, *rate, *force, *rotate(q, force))
        self._stamps.append(stamp)
        self._rows.append(_pack(*row))
        self.end, self._rate, self._last = stamp, rate, row
        self.size += 1
        self.recent += 1


def point_after(sample: bytes, stamp: float) -> Point:
    """What `Track.at` gave when `Track.sample_at` gave this sample."""
    row = _unpack(sample)
    return _moved_on(row, stamp, from_rotation_vector(row[16:19], stamp - row[0]))


def points_after(samples: Sequence[bytes], stamps: Array) -> Point:
    """`point_after` for many at once: a point with an array for each of its numbers."""
    rows = np.frombuffer(b"".join(samples)).reshape(len(samples), -1).T
    half_turn = rows[16:19] * (0.5 * (stamps - rows[0]))
    angle = np.linalg.norm(half_turn, axis=0)
    return _moved_on(rows, stamps, (*half_turn * np.sinc(angle / np.pi), np.cos(angle)))


def between(first: Point, second: Point) -> Increment:
    """The motion from `first` to `second`, which must be less than half a turn apart."""
    since, (x, y, z, w), (px, py, pz), before = first[:4]
    stamp, last, (qx, qy, qz), covered = second[:4]
    turn = to_rotation_vector(multiply((-x, -y, -z, w), last))
    # Halfway between two unit quaternions is their sum, normalised.
    bx, by, bz, bw = last
    sign = 1.0 if x * bx + y * by + z * bz + w * bw >= 0.0 else -1.0
    x, y, z, w = x + sign * bx, y + sign * by, z + sign * bz, w + sign * bw
    norm = math.hypot(x, y, z, w)
    push = rotate((x / norm, y / norm, z / norm, -w / norm), (qx - px, qy - py, qz - pz))
    return _new(Increment, (stamp - since, covered - before, covered - before, turn, push))


def jitter_between(first: Point, second: Point) -> list[float]:
    """The jitter of the three gyro and three accelerometer axes between two points."""
    return list(map(abs, map(sub, second.jitter, first.jitter)))


def _as_point(r: _Row) -> Point:
    return _new(Point, (r[0], r[1:5], r[5:8], r[8], r[9:15], r[15], r[16:19], r[19:22], r[22:]))


def _moved_on(r: Any, stamp: Any, turn: Quaternion) -> Point:
    """A row's point, with its sample held until `stamp`, in which time that makes this turn."""
    held, q = stamp - r[0], multiply(r[1:5], turn)
    push = (r[5] + held * r[22], r[6] + held * r[23], r[7] + held * r[24])
    return _new(Point, (stamp, q, push, r[8] + held, r[9:15], r[15], r[16:19], r[19:22], r[22:]))


def _held(point: Point, duration: float) -> Point:
    return point._replace(
        track_from_body=multiply(point.track_from_body, from_rotation_vector(point.rate, duration)),
        push=add(point.push, point.force_track, duration),
        covered=point.covered + duration,
    )


def _integrate(last: _Row, stamp: float, rate: Vector, force: Vector) -> _Row:
    """One trapezoidal step with the coning term. Written out, since it runs for every sample."""
    (
        since, x, y, z, w, px, py, pz, covered, j0, j1, j2, j3, j4, j5, count,
        ux, uy, uz, ex, ey, ez, ax, ay, az,
    ) = last  # fmt: skip
    wx, wy, wz = rate
    fx, fy, fz = force
    dt = stamp - since
    half, coning = 0.5 * dt, dt * dt / 12.0

    rx = half * (ux + wx) + coning * (uy * wz - uz * wy)
    ry = half * (uy + wy) + coning * (uz * wx - ux * wz)
    rz = half * (uz + wz) + coning * (ux * wy - uy * wx)
    # The tangent of the half angle, to third order; normalising then gives sine and cosine.
    k = 0.5 + (rx * rx + ry * ry + rz * rz) / 24.0
    rx, ry, rz = k * rx, k * ry, k * rz
    x, y, z, w = (
        x + w * rx + y * rz - z * ry,
        y + w * ry + z * rx - x * rz,
        z + w * rz + x * ry - y * rx,
        w - x * rx - y * ry - z * rz,
    )
    k = 1.0 / math.hypot(x, y, z, w)
    x, y, z, w = k * x, k * y, k * z, k * w
    rx, ry, rz = 2.0 * (y * fz - z * fy), 2.0 * (z * fx - x * fz), 2.0 * (x * fy - y * fx)
    bx = fx + w * rx + y * rz - z * ry
    by = fy + w * ry + z * rx - x * rz
    bz = fz + w * rz + x * ry - y * rx

    k = half * dt
    ux, uy, uz = wx - ux, wy - uy, wz - uz
    ex, ey, ez = fx - ex, fy - ey, fz - ez
    return (
        stamp, x, y, z, w,
        px + half * (ax + bx), py + half * (ay + by), pz + half * (az + bz),
        covered + dt,
        j0 + k * ux * ux, j1 + k * uy * uy, j2 + k * uz * uz,
        j3 + k * ex * ex, j4 + k * ey * ey, j5 + k * ez * ez,
        count + 1.0, wx, wy, wz, fx, fy, fz, bx, by, bz,
    )  # fmt: skip
