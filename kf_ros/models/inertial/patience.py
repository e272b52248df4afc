"""Publish the position under the stated lever arm and delay, until the data rules them out.

The filter learns both all along. Until then the output is moved back to where the fixes put it, and
its covariance covers that move.
"""

from __future__ import annotations

import math

from kf_ros.models.geometry import UNIT, ZERO, Vector, add, dot, rotate, scale
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.layout import POSITION, VELOCITY, Layout

COVERED = 0.25  # of the move's square, which puts the filter's own position at two sigma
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
    sigma = max(bank.sigma(first), bank.sigma(first + 1))
    # Wheels show only the point that the robot turns about. An IMU ties that to the base frame.
    share = _undecided(math.hypot(x, y), sigma, _LEAST_LEVER) if layout.has_imu else 1.0
    if not (share and sigma):
        return ZERO
    attitude = bank.hypotheses[0].map_from_base()
    share *= _reliance(bank, first, scale(rotate(attitude, UNIT[0]), -1.0))
    return rotate(attitude, (share * x, share * y, 0.0))


def _of_the_delay(bank: Bank, layout: Layout, state: int) -> Vector:
    delay, stated, velocity = bank.x[state], layout.initial[state], bank.x[VELOCITY]
    change = delay - stated
    # No fix is stamped before it is made, so below zero it is the IMU's stamps that are late.
    share = 1.0
    if stated or delay > 0.0:
        # A move that the fixes' own error outweighs can do little harm.
        way = change**2 * dot(velocity, velocity)
        harm = way / (way + 4.0 * _least_variance(bank) + 1e-12)
        share = harm * _undecided(abs(change), bank.sigma(state), _LEAST_DELAY)
    return scale(velocity, -change * share * _reliance(bank, state, velocity)) if share else ZERO


def _undecided(change: float, sigma: float, least: float) -> float:
    """The share of a change that is taken back. It falls gradually, so the output never steps."""
    return min(max(2.0 - (change - _DECISIVE * sigma) / least, 0.0), 1.0)


def _reliance(bank: Bank, state: int, slope: Vector) -> float:
    """From 1 if fixes alone place the robot, so that its position has this slope in the state, to 0
    if another sensor does."""
    whole = bank.P.item(0, state, state) * dot(slope, slope)
    own = dot(bank.P[0, state, POSITION].tolist(), slope)
    return min(max(own / whole, 0.0), 1.0) if whole > 0.0 else 0.0


def _least_variance(bank: Bank) -> float:
    """Of the horizontal position, in the direction in which it is best known."""
    a, b, c = bank.P.item(0, 0, 0), bank.P.item(0, 0, 1), bank.P.item(0, 1, 1)
    return max(0.5 * (a + c) - math.hypot(0.5 * (a - c), b), 0.0)
