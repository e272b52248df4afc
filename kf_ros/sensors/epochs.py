"""Put a receiver's stamps back on its own beat, where they carry the jitter of their arrival.

At 20 m/s, 15 ms of jitter is 0.3 m: far more than such fixes scatter by themselves.
"""

from __future__ import annotations

import math

_MEMORY = 60  # fixes
_SLIP = 0.4  # of the period; a stamp further off the beat starts a new one
_LONGEST = 30  # periods without a fix, over which the beat still holds


class Epochs:
    """A straight line through the stamps, by their count."""

    def __init__(self) -> None:
        self._epoch, self._stamp, self._period, self._count = -math.inf, -math.inf, 0.0, 0

    def on_the_beat(self, stamp: float) -> float:
        """The time of the epoch that this stamp belongs to."""
        if stamp <= self._stamp:
            return self._epoch if stamp == self._stamp else stamp
        interval, self._stamp = stamp - self._epoch, stamp
        if self._count < 2:
            self._epoch, self._period, self._count = stamp, interval, self._count + 1
            return stamp
        beats = round(interval / self._period)
        error = interval - beats * self._period
        if not 1 <= beats <= _LONGEST or abs(error) > _SLIP * self._period:
            # One stray stamp leaves a beat that is well established as it is.
            self._count = self._count // 2 if self._count > 8 else 1
            self._epoch = stamp if self._count == 1 or beats > _LONGEST else self._epoch
            return stamp
        n = self._count = min(self._count + 1, _MEMORY)
        self._epoch += beats * self._period + error * 2.0 * (2 * n - 1) / (n * (n + 1))
        self._period += error / beats * 6.0 / (n * (n + 1))
        return self._epoch
