"""Publish the position under the receiver's stated lever arm and delay, until the data rules them out.

The filter learns both all along. Until then the output is moved back to where the fixes put it, and
its covariance covers that move.
"""

from __future__ import annotations

import math

from kf_ros.models.geometry import ZERO, Vector, add, rotate, scale
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.layout import VELOCITY, Layout

_DECISIVE = 3.0  # sigmas
# A smaller change may be an error of the model, however sure the filter is.
_LEAST_LEVER = 0.05  # m
_LEAST_DELAY = 0.005  # s


def taken_back(bank: Bank, layout: Layout) -> Vector:
    """From the leader's position to the one that is published."""
    if not (layout.lever and layout.delay):
        return ZERO
    return add(_of_the_lever(bank, layout, layout.lever), _of_the_delay(bank, layout, layout.delay))


def _of_the_lever(bank: Bank, layout: Layout, first: int) -> Vector:
    x, y = bank.x[first : first + 2]
    if not (x or y):
        return ZERO
    sigma = max(bank.sigma(first), bank.sigma(first + 1))
    # Wheels show only the point that the robot turns about. An IMU ties that to the base frame.
    share = _undecided(math.hypot(x, y), sigma, _LEAST_LEVER) if layout.has_imu else 1.0
    return rotate(bank.hypotheses[0].map_from_base(), (share * x, share * y, 0.0))


def _of_the_delay(bank: Bank, layout: Layout, state: int) -> Vector:
    delay, stated, velocity = bank.x[state], layout.initial[state], bank.x[VELOCITY]
    # No fix is stamped before it is made, so below zero it is the IMU's stamps that are late.
    if delay < 0.0 == stated:
        return scale(velocity, -delay)
    change = delay - stated
    # A move that the fixes' own error outweighs can do little harm.
    way = abs(change) * math.hypot(*velocity)
    harm = way**2 / (way**2 + 4.0 * _least_variance(bank) + 1e-12)
    return scale(
        velocity, -change * harm * _undecided(abs(change), bank.sigma(state), _LEAST_DELAY)
    )


def _undecided(change: float, sigma: float, least: float) -> float:
    """The share of a change that is taken back. It falls gradually, so that the output never steps."""
    return min(max(2.0 - (change - _DECISIVE * sigma) / least, 0.0), 1.0)


def _least_variance(bank: Bank) -> float:
    """Of the horizontal position, in the direction in which it is best known."""
    a, b, c = bank.P.item(0, 0, 0), bank.P.item(0, 0, 1), bank.P.item(0, 1, 1)
    return max(0.5 * (a + c) - math.hypot(0.5 * (a - c), b), 0.0)
