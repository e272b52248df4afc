"""The running integral of the raw IMU, from which any interval's motion is one subtraction.

Each sample is integrated once, in a frame of the track's own and without biases. So a rewind, or
eight heading hypotheses, cost no more IMU work than one filter does.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator, Sequence
from operator import sub
from typing import NamedTuple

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
    unrotate,
)
from kf_ros.models.spool import Spool

HOLD = 0.3  # s; a sample stands for at most this long, and the rest of an interval is a gap

_THIN_SPACING = 0.0099  # s between the samples that are kept beyond the history
_REPEAT_SPAN = 8  # samples
_new = tuple.__new__  # builds a named tuple in half the time
_NO_JITTER = (0.0,) * 6


class Point(NamedTuple):
    """The integrals up to one time, and the sample in force then."""

    stamp: float
    track_from_body: Quaternion
    push: Vector  # integral of specific force, in the track's frame
    covered: float  # seconds that samples stood for
    jitter: Vector  # the variance that white noise as rough as each axis would put in its integral
    samples: int  # so far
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
        self._thinned = 0  # samples
        self._stamps: list[float] = []
        self._points: list[Point] = []
        self._rate: Vector | None = None  # of the last sample
        self._repeat = 0  # the count of samples at the last one
        self.size = 0
        self.start = math.inf
        self.end = -math.inf

    def has(self, stamp: float) -> bool:
        """There is a sample with this stamp."""
        index = bisect_left(self._stamps, stamp)
        return index < len(self._stamps) and self._stamps[index] == stamp

    def add(self, stamp: float, rate: Vector, force: Vector) -> bool:
        """Insert a sample with a new stamp. False if it precedes them all."""
        if stamp > self.end:
            if rate == self._rate and self._is_lone_repeat(force):
                mean = between(self._points[-_REPEAT_SPAN], self._points[-1])
                rate, force = scale(mean.turn, 1 / mean.covered), scale(mean.push, 1 / mean.covered)
            self._append(stamp, rate, force)
            return True
        index = bisect_left(self._stamps, stamp)
        if index == 0:
            return False
        later = self._points[index:]
        del self._stamps[index:], self._points[index:]
        self.end = self._stamps[-1]
        self._append(stamp, rate, force)
        for point in later:
            self._append(point.stamp, point.rate, point.force)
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
        first, last = self._thinned, bisect_left(self._stamps, thin_before)
        kept, due = [], -math.inf
        for point in self._points[first:last]:
            if point.stamp >= due:
                kept.append(point)
                due = point.stamp + _THIN_SPACING
        self._points[first:last], self._stamps[first:last] = kept, [p.stamp for p in kept]
        count = min(max(bisect_right(self._stamps, before) - 1, 0), first + len(kept))
        if self._spool and count:
            self._parked.append(self._spool.put(self._points[:count]))
        del self._stamps[:count], self._points[:count]
        del self._shocks[: bisect_left(self._shocks, (before,))]
        self._thinned, self.size = first + len(kept) - count, len(self._stamps)

    @property
    def recent(self) -> int:
        """How many samples have not been thinned out yet."""
        return self.size - self._thinned

    def replayed(self, stamps: Sequence[float]) -> Iterator[Point]:
        """`at` for ascending stamps, also for those that were forgotten."""
        window, parked = Track(), iter([*self._parked, None])
        for stamp in stamps:
            while stamp >= window.end and (place := next(parked, -1)) != -1:
                more = self._spool.get(place) if self._spool and place is not None else self._points
                window._points = window._points[-1:] + more
                window._stamps = [point.stamp for point in window._points]
                window.end = window._stamps[-1] if more else math.inf
            yield window.at(stamp)

    def at(self, stamp: float) -> Point:
        """The integrals at any time. Later samples have no say, so a replay gives the same."""
        if not self._points:
            return Point(stamp, IDENTITY, ZERO, 0.0, _NO_JITTER, 0, ZERO, ZERO, ZERO)
        index = -1 if stamp >= self.end else max(bisect_right(self._stamps, stamp) - 1, 0)
        point = self._points[index]
        since, q, push, covered, jitter, count, rate, force, force_track = point
        held = stamp - since
        if held == 0.0:
            return point
        if not 0.0 < held <= HOLD:
            point = _held(point, HOLD) if held > 0.0 else point
            return point._replace(stamp=stamp, rate=ZERO, force=ZERO)
        q = multiply(q, from_rotation_vector(rate, held))
        (x, y, z), (fx, fy, fz) = push, force_track
        push = (x + held * fx, y + held * fy, z + held * fz)
        return _new(
            Point, (stamp, q, push, covered + held, jitter, count, rate, force, force_track)
        )

    def sample_variance(self, point: Point, least: float) -> Vector:
        """The noise of a single sample on each of the six axes, over the second before `point`."""
        earlier = (
            self._points[max(bisect_right(self._stamps, point.stamp - 1.0) - 1, 0)]
            if self._points
            else point
        )
        covered = point.covered - earlier.covered
        per_jitter = (point.samples - earlier.samples) / covered**2 if covered > 0.0 else 0.0
        return [jitter * per_jitter + least + 1e-12 for jitter in jitter_between(earlier, point)]

    def _is_lone_repeat(self, force: Vector) -> bool:
        """A driver that polls a little faster than its chip samples sends a reading twice.

        The copy would count one swing of the vibration twice, so the recent mean takes its place.
        """
        points = self._points
        if points[-1].force != force:
            return False
        recent = points[-_REPEAT_SPAN:]
        brief = 0.0 < recent[-1].covered - recent[0].covered < HOLD / 2
        previous, self._repeat = self._repeat, points[-1].samples
        return brief and len(recent) == _REPEAT_SPAN and self._repeat - previous > _REPEAT_SPAN

    def _append(self, stamp: float, rate: Vector, force: Vector) -> None:
        if stamp - self.end <= HOLD:
            point = _integrate(self._points[-1], stamp, rate, force)
        elif not self._points:
            self.start = stamp
            point = Point(stamp, IDENTITY, ZERO, 0.0, _NO_JITTER, 1, rate, force, force)
        else:
            _, q, push, covered, jitter, count, *_ = _held(self._points[-1], HOLD)
            point = Point(stamp, q, push, covered, jitter, count + 1, rate, force, rotate(q, force))
        self._stamps.append(stamp)
        self._points.append(point)
        self.end, self._rate, self.size = stamp, rate, len(self._stamps)


def between(first: Point, second: Point) -> Increment:
    """The motion from `first` to `second`, which must be less than half a turn apart."""
    x, y, z, w = first.track_from_body
    bx, by, bz, bw = second.track_from_body
    turn = to_rotation_vector(multiply((-x, -y, -z, w), (bx, by, bz, bw)))
    # Halfway between two unit quaternions is their sum, normalised.
    sign = 1.0 if x * bx + y * by + z * bz + w * bw >= 0.0 else -1.0
    x, y, z, w = x + sign * bx, y + sign * by, z + sign * bz, w + sign * bw
    norm = math.hypot(x, y, z, w)
    push = unrotate((x / norm, y / norm, z / norm, w / norm), add(second.push, first.push, -1.0))
    covered = second.covered - first.covered
    return _new(Increment, (second.stamp - first.stamp, covered, covered, turn, push))


def jitter_between(first: Point, second: Point) -> list[float]:
    """The jitter of the three gyro and three accelerometer axes between two points."""
    return list(map(abs, map(sub, second.jitter, first.jitter)))


def _held(point: Point, duration: float) -> Point:
    return point._replace(
        track_from_body=multiply(point.track_from_body, from_rotation_vector(point.rate, duration)),
        push=add(point.push, point.force_track, duration),
        covered=point.covered + duration,
    )


def _integrate(last: Point, stamp: float, rate: Vector, force: Vector) -> Point:
    """One trapezoidal step with the coning term. Written out, since it runs for every sample."""
    since, (x, y, z, w), (px, py, pz), covered, jitter, count, (ux, uy, uz), before, old = last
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
    x, y, z, w = q = (k * x, k * y, k * z, k * w)
    rx, ry, rz = 2.0 * (y * fz - z * fy), 2.0 * (z * fx - x * fz), 2.0 * (x * fy - y * fx)
    ax, ay, az = force_track = (
        fx + w * rx + y * rz - z * ry,
        fy + w * ry + z * rx - x * rz,
        fz + w * rz + x * ry - y * rx,
    )
    push = (px + half * (old[0] + ax), py + half * (old[1] + ay), pz + half * (old[2] + az))

    k = half * dt
    j0, j1, j2, j3, j4, j5 = jitter
    ux, uy, uz = wx - ux, wy - uy, wz - uz
    fx, fy, fz = fx - before[0], fy - before[1], fz - before[2]
    jitter = (
        j0 + k * ux * ux,
        j1 + k * uy * uy,
        j2 + k * uz * uz,
        j3 + k * fx * fx,
        j4 + k * fy * fy,
        j5 + k * fz * fz,
    )
    return _new(Point, (stamp, q, push, covered + dt, jitter, count + 1, rate, force, force_track))
