"""Notice a sensor that repeats itself bit for bit."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from itertools import pairwise

_PAST = 12  # changes
_REVERSALS = 4  # of the ten that they can have; noise makes about seven
_ROUNDING = 1e-18  # of two steps' product; less is arithmetic, and not noise
_REPEATS = 4
_FROM_THE_START = 5.0  # s


class Freezing:
    """A simulator without noise repeats itself too, and so do coarse sensors and slow ones behind
    a fast driver. So only a reading that was noisy, and hardly ever the same, counts as frozen."""

    def __init__(self, after: float) -> None:
        """`after` is for how many seconds it must repeat itself."""
        self.past: deque[Sequence[float]] = deque(maxlen=_PAST)
        self._first: Sequence[float] | None = None  # of the repeats
        self._after, self._since, self._repeats, self._was_noisy = after, 0.0, 0, False

    def is_frozen(self, stamp: float, reading: Sequence[float]) -> bool:
        """Take one reading. A caller that knows it to be new may just append it to `past`."""
        past = self.past
        if not past or reading != past[-1]:
            past.append(reading)
            return False
        if past[-1] is not self._first:
            self._first, self._since, self._repeats = past[-1], stamp, 0
            self._was_noisy = self._is_noisy()
            past.append(self._first)
        self._repeats += 1
        return self._was_noisy and self._repeats >= _REPEATS and stamp - self._since >= self._after

    def never_began(self, stamp: float, twin: Freezing) -> bool:
        """Whether it has only ever given one reading, and not zero, though its twin is noisy."""
        past = self.past
        unchanged = len(past) == 2 and past[0] is past[1] and any(past[0])
        return unchanged and stamp - self._since > _FROM_THE_START and twin._is_noisy()

    def _is_noisy(self) -> bool:
        if len(set(map(tuple, self.past))) < 0.75 * _PAST:
            return False
        for axis in zip(*self.past, strict=True):
            steps = [b - a for a, b in pairwise(axis)]
            if sum(a * b < -_ROUNDING for a, b in pairwise(steps)) >= _REVERSALS:
                return True
        return False
