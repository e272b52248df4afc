"""How much fixes scatter from one to the next, measured on the fixes alone."""

from __future__ import annotations

import math
from collections import deque
from itertools import islice
from statistics import median

from kf_ros.models.geometry import Vector

_MEMORY = 30  # fixes
_ENOUGH = 10
_OUTLIER = 25.0  # of the variance so far; a fix further off counts as this much
_AT_FIRST = 0.2**2  # m²
_MEDIANS = (0.693, 0.455)  # of chi-squared over its mean, with two degrees and with one
_CALM_SPELL = 8  # fixes
_CALM = 4.0  # the variance is at most this times their largest
_FLOOR = 1e-4  # m²; lets the estimate grow from nothing
_MAX_SPAN = 6.5  # s for four fixes; beyond it they show the motion and not the noise
_JERK = 5.0  # m/s³; hard driving
_NEW_QUALITY = 4.0  # a stated variance that changes by this factor means another kind of solution


class Scatter:
    """A third difference of positions cancels steady acceleration, and leaves the white noise."""

    def __init__(self) -> None:
        self.horizontal = self.vertical = 0.0  # m², on each axis
        self.motion = 0.0  # m²; how much of that manoeuvres might explain
        self.speed = 0.0  # m/s, less what noise could make of it
        self._fixes: deque[tuple[float, Vector]] = deque(maxlen=4)
        self._recent: list[deque[float]] = [deque(maxlen=_MEMORY) for _ in range(2)]
        self._count = 0
        self._stated = 0.0

    @property
    def known(self) -> bool:
        """Enough fixes have been seen."""
        return self._count >= _ENOUGH

    def typical(self, vertical: bool) -> float:
        """The same variance by the median, which one wild fix does not move."""
        return median(self._recent[vertical]) / _MEDIANS[vertical]

    def add(self, stamp: float, position: Vector, stated_variance: float) -> None:
        """Take one fix."""
        if not self._stated / _NEW_QUALITY <= stated_variance <= self._stated * _NEW_QUALITY:
            self._fixes.clear()
            self._count, self._stated = 0, stated_variance
        if self._fixes and (stamp < self._fixes[-1][0] + 1e-3 or position == self._fixes[-1][1]):
            return
        self._fixes.append((stamp, position))
        if len(self._fixes) < 4:
            return
        (t0, p0), (t1, p1), (t2, p2), (t3, p3) = self._fixes
        if t3 - t0 > _MAX_SPAN or max(t1 - t0, t2 - t1, t3 - t2) > 0.8 * (t3 - t0):
            return
        w1 = 1.0 / ((t1 - t0) * (t1 - t2) * (t1 - t3))
        w2 = 1.0 / ((t2 - t0) * (t2 - t1) * (t2 - t3))
        w3 = 1.0 / ((t3 - t0) * (t3 - t1) * (t3 - t2))
        norm = w1 * w1 + w2 * w2 + w3 * w3 + (w1 + w2 + w3) ** 2
        (x0, y0, z0), (x1, y1, z1), (x2, y2, z2), (x3, y3, z3) = p0, p1, p2, p3
        east = (w1 * (x1 - x0) + w2 * (x2 - x0) + w3 * (x3 - x0)) ** 2 / norm
        north = (w1 * (y1 - y0) + w2 * (y2 - y0) + w3 * (y3 - y0)) ** 2 / norm
        up = (w1 * (z1 - z0) + w2 * (z2 - z0) + w3 * (z3 - z0)) ** 2 / norm
        self._count += 1
        self.horizontal = self._averaged(self.horizontal, (east + north) / 2.0, self._recent[0])
        self.vertical = self._averaged(self.vertical, up, self._recent[1])
        self.motion = (_JERK / 6.0) ** 2 / norm
        distance = math.hypot(x3 - x0, y3 - y0) - 4.0 * math.sqrt(self.horizontal)
        self.speed = max(distance, 0.0) / (t3 - t0)

    def _averaged(self, mean: float, sample: float, recent: deque[float]) -> float:
        most = _OUTLIER * (mean + _FLOOR if self.known else max(mean, self._stated, _AT_FIRST))
        mean += (min(sample, most) - mean) / min(self._count, _MEMORY)
        recent.append(sample)
        # A mean takes minutes to forget a burst of wild fixes; a calm spell ends it at once.
        if len(recent) < _CALM_SPELL or mean <= _CALM * sample:
            return mean
        return min(mean, _CALM * max(islice(reversed(recent), _CALM_SPELL)))
