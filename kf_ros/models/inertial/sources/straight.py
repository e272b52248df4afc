"""The assumption that a slow wheeled robot goes straight on the whole, unless it plainly turns.

It is a prior for the gyro's bias, for a robot that starts in motion: over a few metres, poor fixes
bend the track by far more than any bias does.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kf_ros.models.inertial.layout import GYRO_BIAS
from kf_ros.models.inertial.sources.source import Assumption, Expectation, Rig, direct
from kf_ros.models.inertial.state import SLOW, State
from kf_ros.models.inertial.track import Increment
from kf_ros.models.protocol import Measurement

_BIAS = GYRO_BIAS.stop - 1
_SPAN = 2.0  # s
_WEAVING = 0.004  # rad/s, over that time
_ENOUGH = 0.0015  # rad/s; it could not tell a smaller bias from a wide bend


class Straight(Assumption):
    """The mean yaw rate that the gyro reads is its bias."""

    def __init__(self, rig: Rig) -> None:
        super().__init__("straight", rig, gate=0.9999)

    def propose(
        self, state: State, step: Increment, jitter: Sequence[float]
    ) -> tuple[State, Measurement | None]:
        """Every few seconds, while the bias is still vague."""
        bank = state.bank
        if bank.P.item(0, _BIAS, _BIAS) < _ENOUGH**2 or state.grid.steps > 2000:
            return state, None
        seconds, turn, before = state.notes.get(self.name, (0.0, 0.0, math.inf))
        seconds, turn = seconds + step.covered, turn + step.turn[2]
        if seconds < _SPAN:
            return state.noting(self.name, (seconds, turn, before)), None
        rate = turn / seconds
        state = state.noting(self.name, (0.0, 0.0, rate))
        # A robot that steers does so unevenly.
        sigma = math.hypot(_WEAVING, rate - before)
        far = abs(rate - bank.x[_BIAS]) > 2.0 * math.hypot(bank.sigma(_BIAS), sigma)
        if far or math.isinf(sigma) or bank.speed()[0] > SLOW:
            return state, None
        R = np.array([[sigma**2]])
        return state, Measurement(state.point.stamp, self.sensor, ("rate_z",), (rate,), R)

    def expected(self, state: State, m: Measurement) -> Expectation:
        """z = the bias."""
        return lambda h: [direct(h, _BIAS)]
