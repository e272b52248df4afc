"""What became of a sensor's messages: each is accepted, rejected for a reason, or waiting."""

from __future__ import annotations

import math
from collections import Counter

from kf_ros.estimator.integrity.gate import ACCEPTED

__all__ = ["ACCEPTED", "Tally"]

_GAIN = 0.05  # of the running means, per message


class Tally:
    """Counts and running means for one sensor."""

    def __init__(self) -> None:
        self.received = 0
        self.outcomes: Counter[str] = Counter()  # by `ACCEPTED` or the reason for rejection
        self.last_received = -math.inf
        self.latency = 0.0  # s from stamp to receipt
        self.rate = 0.0  # Hz
        self.nis = 1.0  # of each component: near 1 when the covariances are honest
        self._counted_at: tuple[float, int] | None = None

    @property
    def rejected(self) -> dict[str, int]:
        """Counts by reason."""
        return {why: count for why, count in self.outcomes.items() if count and why != ACCEPTED}

    @property
    def waiting(self) -> int:
        """Messages that are not due yet."""
        return self.received - self.outcomes.total()

    def saw_innovation(self, nis_per_component: float) -> None:
        """Take the size of one innovation. A wild one counts as seven sigma."""
        self.nis += _GAIN * (min(nis_per_component, 49.0) - self.nis)

    def measure_rate(self, now: float) -> None:
        """Update `rate` from the messages since the last call."""
        if self._counted_at and now > self._counted_at[0]:
            rate = (self.received - self._counted_at[1]) / (now - self._counted_at[0])
            self.rate += (0.5 if self.rate else 1.0) * (rate - self.rate)
        self._counted_at = (now, self.received)
