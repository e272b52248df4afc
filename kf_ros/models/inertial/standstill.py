"""Decide whether the robot stands still.

A steady IMU shows only that the velocity is constant, not that it is zero. So each steady stretch
is judged once more, by the filter's speed, the wheels and the fixes; and a stretch that has shown
motion stays moving until the IMU reports a change.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_ros.models.geometry import ZERO, Vector, add, scale
from kf_ros.models.inertial.track import Increment

_STEADY_FOR = 1.0  # s, before a stretch counts
_RECENT = 0.3  # s; the time constant of the means that are compared with the stretch's
_NOISE_SIGMAS = 4.0
_FORCE_TOLERANCE = (0.03, 0.2)  # m/s²; the least and the most, whatever the noise
_RATE_TOLERANCE = (0.002, 0.015)  # rad/s; a hovering multirotor wobbles far more
_MAX_VIBRATION = 0.08  # m/s²/√Hz; above an idling engine, below spinning propellers
_CALMER = 0.5  # of the vibration in motion: the wheels have stopped rolling
_VIBRATION_MEMORY = 5.0  # s
_STILL_SPEED = 0.1  # m/s
_KNOWN_SLOW = 0.5  # m/s; the speed plus two sigma, when nothing else speaks for a standstill
_CLEARLY_MOVING = 2.0  # m/s
_WHEELS_STOPPED = 0.01  # m/s
_RECONSIDER = 15.0  # s without signs of motion, after which they were the receiver's wander
_MEAN_AT_REST = 0.04  # m/s
_CREEP_MEMORY = 5.0  # s
_CREEP_SIGMAS = 4.5


class Evidence(NamedTuple):
    """What the rest of the filter knows."""

    velocity: Vector
    speed_sigma: float
    turn_sigmas: float  # the gyro's mean less its bias, in sigmas of that bias
    wheel_speed: float | None  # None without fresh wheel odometry
    aided: bool  # anything has ever measured position or velocity

    @property
    def speed(self) -> float:
        """With little weight on the climb, since a receiver's height wanders most."""
        return math.hypot(self.velocity[0], self.velocity[1], 0.3 * self.velocity[2])


class Standstill(NamedTuple):
    """The detector's memory. Readings are the three gyro and then the three accelerometer axes."""

    still: bool = False
    steady_for: float = 0.0
    moved_at: float = -math.inf  # how far into this stretch it last showed motion
    mean_velocity: Vector = ZERO
    mean: Sequence[float] = (0.0,) * 6  # over the stretch
    recent: Sequence[float] = (0.0,) * 6
    density: Sequence[float] = (0.0,) * 6  # squared noise density of each axis, lately
    rolling_vibration: float = 0.0  # the accelerometer's, when last clearly moving
    creep: Vector = ZERO  # fading sum of the fixes' normalised residuals, while still
    creep_variance: float = 0.0

    def observed(self, step: Increment, jitter: Sequence[float], evidence: Evidence) -> Standstill:
        """The verdict after one more step."""
        dt = step.covered
        if dt < 0.5 * step.duration or dt <= 0.0:
            return Standstill(rolling_vibration=self.rolling_vibration)
        if evidence.speed > _CLEARLY_MOVING + 3.0 * evidence.speed_sigma:
            vibration = math.sqrt(sum(jitter[3:]) / (3.0 * dt))
            change = (vibration - self.rolling_vibration) * dt / _VIBRATION_MEMORY
            return Standstill(rolling_vibration=self.rolling_vibration + change)

        readings = [value / dt for value in (*step.turn, *step.push)]
        steady_for = self.steady_for + dt
        recent = _blend(self.recent, readings, dt / min(steady_for, _RECENT))
        density = _blend(self.density, [j / dt for j in jitter], dt / min(steady_for, _STEADY_FOR))
        mean = _blend(self.mean, readings, dt / steady_for)
        if not _agree(recent, mean, density):
            return Standstill(
                False, dt, -math.inf, ZERO, recent, recent, density, self.rolling_vibration
            )

        surplus = add(evidence.velocity, self.mean_velocity, -1.0)
        mean_velocity = add(self.mean_velocity, surplus, dt / min(steady_for, _RECONSIDER / 2))
        moved_at = self.moved_at
        if steady_for >= _STEADY_FOR and _shows_motion(evidence):
            moved_at = steady_for
        elif steady_for - moved_at > _RECONSIDER and math.hypot(*mean_velocity[:2]) < _MEAN_AT_REST:
            moved_at = -math.inf
        vibration = math.sqrt(sum(density[3:]) / 3.0)
        still = (
            steady_for >= _STEADY_FOR
            and moved_at < 0.0
            and (self.still or self._shows_rest(evidence, vibration))
        )
        fading = math.exp(-dt / _CREEP_MEMORY) * still
        creep = scale(self.creep, fading), self.creep_variance * fading**2
        return Standstill(
            still,
            steady_for,
            moved_at,
            mean_velocity,
            mean,
            recent,
            density,
            self.rolling_vibration,
            *creep,
        )

    def with_fix(self, east: float, north: float) -> Standstill:
        """Take a fix's residuals, in sigmas. Fixes that walk off one way end the standstill."""
        clipped = [max(-3.0, min(3.0, value)) for value in (east, north, 0.0)]
        creep, variance = add(self.creep, clipped), self.creep_variance + 1.0
        if math.hypot(*creep) > _CREEP_SIGMAS * math.sqrt(variance):
            return self.refuted()
        return self._replace(creep=creep, creep_variance=variance)

    @property
    def is_quiet(self) -> bool:
        """The IMU reads as it would at rest, whether or not the robot is."""
        return self.steady_for >= _STEADY_FOR and sum(self.density[3:]) < 3.0 * _MAX_VIBRATION**2

    def refuted(self) -> Standstill:
        """The robot moves after all."""
        return self._replace(still=False, moved_at=self.steady_for)

    def _shows_rest(self, evidence: Evidence, vibration: float) -> bool:
        if evidence.wheel_speed is not None and evidence.wheel_speed < _WHEELS_STOPPED:
            return True
        return vibration < _MAX_VIBRATION and (
            not evidence.aided
            or vibration < _CALMER * self.rolling_vibration
            or (
                evidence.speed < _STILL_SPEED
                and evidence.speed + 2.0 * evidence.speed_sigma < _KNOWN_SLOW
            )
        )


def _shows_motion(evidence: Evidence) -> bool:
    return evidence.speed > _STILL_SPEED + 3.0 * evidence.speed_sigma or evidence.turn_sigmas > 5.0


def _blend(old: Sequence[float], new: Sequence[float], gain: float) -> list[float]:
    return [a + gain * (b - a) for a, b in zip(old, new, strict=True)]


def _agree(recent: Sequence[float], mean: Sequence[float], density: Sequence[float]) -> bool:
    for axis in range(6):
        least, most = _RATE_TOLERANCE if axis < 3 else _FORCE_TOLERANCE
        noise = _NOISE_SIGMAS * math.sqrt(density[axis] / (2.0 * _RECENT))
        if abs(recent[axis] - mean[axis]) > min(least + noise, most):
            return False
    return True
