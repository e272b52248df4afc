"""What outlasts a fault of the prediction.

A wrong sign or scale shows only in manoeuvres, so its row leads for a few seconds at a time. In
between, the filter is sure of a heading that it has learnt through that very sensor.
"""

from __future__ import annotations

import math

from kf_ros.estimator.integrity.explanation import NAMED, Explanation
from kf_ros.models.geometry import wrap

_MEMORY = 40.0  # s; longer than most straights between two turns
_TURN_MEMORY = 10.0  # s; a heading that needs no more correction is soon ready again
_MOST = 3.0 * NAMED  # nats, so that a long fault is forgotten as soon as a short one
_LEAST = 2.0  # nats; less is chance


class Distrust:
    """Follows the published leader, and changes nothing in the filter."""

    def __init__(self) -> None:
        self._stamp, self._yaw_corrected = -math.inf, 0.0
        self._nats = 0.0  # the evidence for such a fault, fading
        self._turned = self._furthest = 0.0  # rad of corrections meanwhile: their sum, and its peak
        self._sources: set[str] = set()

    @property
    def suspects(self) -> set[str]:
        """The sources that have lately been at fault in the prediction."""
        return self._sources if self._nats > _LEAST else set()

    @property
    def yaw_sigma(self) -> float:
        """How far the heading has had to be corrected, in full once a source could be named."""
        return self._furthest * min(self._nats / NAMED, 1.0) ** 2

    def follow(self, leader: Explanation, yaw_corrected: float, now: float) -> None:
        """Take the leader as it is now, with the sum of all corrections of its heading."""
        seconds, turn = abs(now - self._stamp), wrap(yaw_corrected - self._yaw_corrected)
        self._stamp, self._yaw_corrected = now, yaw_corrected
        held = {f.source: s.evidence for f, s in leader.faults.items() if f.bends_the_prediction}
        if not (held or self.suspects):
            self._turned = self._furthest = 0.0
            return
        self._sources = set(held) or self._sources
        self._nats = max(math.exp(-seconds / _MEMORY) * self._nats, min(sum(held.values()), _MOST))
        fading = math.exp(-seconds / _TURN_MEMORY)
        self._turned = fading * self._turned + turn
        self._furthest = max(fading * self._furthest, min(abs(self._turned), math.pi / 2))
