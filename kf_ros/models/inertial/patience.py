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
_TINY = 1e-12


def taken_back(bank: Bank, layout: Layout) -> Vector:
    """From the leader's position to the one that is published."""
    if not (layout.lever and layout.delay):
        return ZERO
    slopes = _slopes(bank, layout.delay, layout.lever)
    by_lever = _of_the_lever(bank, layout, layout.lever, slopes[1])
    return add(by_lever, _of_the_delay(bank, layout, layout.delay, slopes[0]))


def _slopes(bank: Bank, delay: int, lever: int) -> tuple[Vector, Vector]:
    """Of the position in the delay, and in the lever arm's x, each with the other fixed.

    At a steady speed either makes up for the other, so neither's own correlation would show it.
    """
    P = bank.P[0]
    a, b, c = P.item(delay, delay) + _TINY, P.item(delay, lever), P.item(lever, lever) + _TINY
    u, v, det = P[delay, POSITION].tolist(), P[lever, POSITION].tolist(), a * c - b * b
    return add(scale(u, c / det), v, -b / det), add(scale(v, a / det), u, -b / det)


def _of_the_lever(bank: Bank, layout: Layout, first: int, slope: Vector) -> Vector:
    x, y = bank.x[first : first + 2]
    sigma = max(bank.sigma(first), bank.sigma(first + 1))
    # Wheels show only the point that the robot turns about. An IMU ties that to the base frame.
    share = _undecided(math.hypot(x, y), sigma, _LEAST_LEVER) if layout.has_imu else 1.0
    if not (share and sigma):
        return ZERO
    attitude = bank.hypotheses[0].map_from_base()
    share *= _reliance(slope, scale(rotate(attitude, UNIT[0]), -1.0))
    return rotate(attitude, (share * x, share * y, 0.0))


def _of_the_delay(bank: Bank, layout: Layout, state: int, slope: Vector) -> Vector:
    delay, stated, velocity = bank.x[state], layout.initial[state], bank.x[VELOCITY]
    change = delay - stated
    # No fix is stamped before it is made, so below zero it is the IMU's stamps that are late.
    share = 1.0
    if stated or delay > 0.0:
        # A move that the fixes' own error outweighs can do little harm.
        way = change**2 * dot(velocity, velocity)
        harm = way / (way + 4.0 * _least_variance(bank) + _TINY)
        share = harm * _undecided(abs(change), bank.sigma(state), _LEAST_DELAY)
    return scale(velocity, -change * share * _reliance(slope, velocity)) if share else ZERO


def _undecided(change: float, sigma: float, least: float) -> float:
    """The share of a change that is taken back. It falls gradually, so the output never steps."""
    return min(max(2.0 - (change - _DECISIVE * sigma) / least, 0.0), 1.0)


def _reliance(slope: Vector, full: Vector) -> float:
    """From 1 if fixes alone place the robot, so that its position has the `full` slope, to 0 if
    another sensor does."""
    return min(max(dot(slope, full) / (dot(full, full) + _TINY), 0.0), 1.0)


def _least_variance(bank: Bank) -> float:
    """Of the horizontal position, in the direction in which it is best known."""
    a, b, c = bank.P.item(0, 0, 0), bank.P.item(0, 0, 1), bank.P.item(0, 1, 1)
    return max(0.5 * (a + c) - math.hypot(0.5 * (a - c), b), 0.0)
