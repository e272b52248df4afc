"""How fast a receiver's fixes stray beyond their stated error, as a random walk.

A poor receiver among buildings moves by metres in seconds. The position follows it, so that the
heading and the biases need not. How far it did so is kept, and counts against the receiver.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from kf_ros.models.protocol import Innovation

_RATES = (1e-3, 1.0)  # the least and the most, in stated variances per second
_MEMORY = 2.0  # s, of the mean residual
_CLIP = 3.0  # sigmas
_ADAPTATION = 0.3  # e-foldings per second, for each time that the mean is as large as expected
_MOST_EXCESS = 4.0
_STRAY_MEMORY = 30.0  # s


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
        excess = min(abs(mean) ** 2 * (2.0 - gain) / (2.0 * gain), _MOST_EXCESS) - 1.0
        rate = min(max(self.rate * math.exp(_ADAPTATION * dt * excess), _RATES[0]), _RATES[1])
        step = variance * complex(east / variances[0], north / variances[1])
        return Wander(rate, mean, self.strayed * (1.0 - dt / _STRAY_MEMORY) + step, stamp)
