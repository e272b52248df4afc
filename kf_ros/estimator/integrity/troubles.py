"""Notice when no single fault explains the data."""

from __future__ import annotations

import math
from collections.abc import Set

_RELATED = 20.0  # s; troubles this close together are taken to have one cause
_LASTS = 12.0  # s after the last of them


class Troubles:
    """Each exclusion, slip of the IMU and unexplained drift should be the last for a while.

    Those of the height are kept apart, since they say little of the track.
    """

    def __init__(self) -> None:
        self.scapegoats: set[str] = set()  # excluded sensors whose absence brought no peace
        self._last: list[tuple[float, Set[str]]] = [(-math.inf, frozenset())] * 2
        self._until = [-math.inf] * 2

    def note(self, now: float, vertical: bool, blamed: Set[str], excluded: Set[str]) -> None:
        """One more, which was put down to the `blamed`, if any. They are among the `excluded`."""
        then, before = self._last[vertical]
        if len(blamed) > 1 or self.persist(now, vertical):
            self.scapegoats |= excluded
        else:
            self.scapegoats = (self.scapegoats | excluded) - blamed
        if len(blamed) > 1 or (now - then < _RELATED and not (blamed and blamed == before)):
            self._until[vertical] = now + _LASTS
        self._last[vertical] = (now, blamed)

    def persist(self, now: float, vertical: bool = False) -> bool:
        """They keep coming, so the filter's own covariance means little."""
        return now < self._until[vertical]
