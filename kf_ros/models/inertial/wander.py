"""How fast a receiver's fixes stray beyond their stated error, as a random walk.

A poor receiver among buildings moves by metres in seconds. The position follows it, so that the
heading and the biases need not. How far it did so is kept, and counts against the receiver.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from kf_ros.models.protocol import Innovation

_RATES = (1e-3, 2.0)  # the least and the most, in stated variances per second
_MEMORY = 2.0  # s, of the mean residual
_CLIP = 3.0  # sigmas
# E-foldings per second, for each time that the mean is as large as expected. A receiver that has
# wandered will again, so the rate falls more slowly than it rises.
_RISE, _FALL = 1.2, 0.2
STRAY_MEMORY = 30.0  # s


class Wander(NamedTuple):
    """Grows while the residuals keep to one side, and shrinks while they do not."""

    rate: float = 0.02  # stated variances per second
    mean: complex = 0j  # east and north, in sigmas
    strayed: complex = 0j  # m; a fading sum
    stamp: float = -math.inf

    def observed(self, stamp: float, innovation: Innovation, variance: float) -> Wander:
        """After a fix, for which the position was given `variance` more."""
        dt, S, (east, north, *_) = min(stamp - self.stamp, 1.0), innovation.S, innovation.residual
        variances = S.item(0, 0), S.item(1, 1)
        sigmas = complex(east / math.sqrt(variances[0]), north / math.sqrt(variances[1]))
        sigmas *= _CLIP / max(abs(sigmas), _CLIP)
        gain = max(dt / _MEMORY, 1e-3)
        mean = self.mean + gain * (sigmas - self.mean)
        excess = abs(mean) ** 2 * (2.0 - gain) / (2.0 * gain) - 1.0
        rate = self.rate * math.exp((_RISE if excess > 0.0 else _FALL) * dt * excess)
        rate = min(max(rate, _RATES[0]), _RATES[1])
        step = variance * complex(east / variances[0], north / variances[1])
        return Wander(rate, mean, self.strayed * (1.0 - dt / STRAY_MEMORY) + step, stamp)
