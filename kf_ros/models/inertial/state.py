"""Everything about the inertial filter that a rewind puts back."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from kf_ros.models.geometry import ZERO, Vector
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.layout import TURN_RATE
from kf_ros.models.inertial.manoeuvre import Manoeuvre
from kf_ros.models.inertial.noise import Roughness
from kf_ros.models.inertial.track import Point
from kf_ros.settings.values import Array

_MOVING = 0.1  # m/s beyond three sigma
SLOW = 3.0  # m/s; faster than this, a robot's track soon shows what its IMU leaves open
_TURNING = 0.05  # rad/s
_REFERENCED = 3.0  # s
FRESH = 1.0  # s; how long a measurement counts as current


class LastFused(NamedTuple):
    """When each kind of aid was last fused."""

    position: float = -math.inf
    height: float = -math.inf
    velocity: float = -math.inf
    in_base: float = -math.inf  # a velocity along the robot's own axes, measured or assumed
    odometry: float = -math.inf  # a measured one, which was:
    odometry_speed: float = 0.0
    standstill: float = -math.inf
    pivot: Vector = ZERO  # from the IMU to the point whose position was measured


class Biases(NamedTuple):
    """The IMU's, as they were known at one time."""

    stamp: float
    x: Array
    P: Array


class Supposed(NamedTuple):
    """What the faults that are supposed change in the prediction."""

    gyro: bool = True  # is used
    accelerometer: bool = True
    walk: Array | None = None  # more process noise, per second
    before: Biases | None = None  # when these faults began


class Grid(NamedTuple):
    """What changes only at the whole steps."""

    point: Point  # of the last one
    steps: int = 0
    started: bool = False  # there is an attitude, by the accelerometer or by assumption
    levelled: bool = False  # roll and pitch have been taken from the accelerometer
    manoeuvre: Manoeuvre = Manoeuvre()
    roughness: Roughness = Roughness()


class State(NamedTuple):
    """The filter at `point`."""

    point: Point
    bank: Bank
    grid: Grid
    last_fused: LastFused = LastFused()
    notes: Mapping[str, Any] = {}  # what each source remembers, by its name
    supposed: Supposed = Supposed()

    def with_bank(self, bank: Bank) -> State:
        """The same with another bank."""
        return State(self.point, bank, self.grid, self.last_fused, self.notes, self.supposed)

    def without_heading(self, prior_sigma: float = math.inf) -> State:
        """With the search for the heading opened. Fixes hold the velocity; else it turns too."""
        last = self.last_fused
        tracked = self.point.stamp - last.position < 2.0 * FRESH
        return self.with_bank(self.bank.seeded(last.pivot, not tracked, prior_sigma))

    def noting(self, name: str, note: Any) -> State:
        """With a source's new note."""
        notes = {**self.notes, name: note}
        return State(self.point, self.bank, self.grid, self.last_fused, notes, self.supposed)

    @property
    def invariant(self) -> bool:
        """The velocity is known along the robot's own axes, and so turns with its heading."""
        return self.point.stamp - self.last_fused.in_base < FRESH

    @property
    def at_rest(self) -> bool:
        """A standstill is being held."""
        return self.point.stamp - self.last_fused.standstill < FRESH / 2

    @property
    def is_referenced(self) -> bool:
        """Positions have come lately. Without them, no scale or mounting can be learnt."""
        return self.point.stamp - self.last_fused.position < _REFERENCED

    @property
    def is_moving(self) -> bool:
        """The speed is beyond doubt."""
        speed, sigma = self.bank.speed()
        return speed > _MOVING + 3.0 * sigma

    @property
    def is_turning(self) -> bool:
        """By the gyro, or without one by the filter's turn rate."""
        if self.point.covered:
            return self.grid.manoeuvre.turning
        return self.bank.is_settled and abs(self.bank.x[TURN_RATE]) > _TURNING

    @property
    def coasts(self) -> bool:
        """Neither an accelerometer nor odometry shows how the velocity changes."""
        sensed = self.usable(self.point)[1]
        return not sensed and self.point.stamp - self.last_fused.odometry > FRESH

    def usable(self, point: Point) -> tuple[bool, bool]:
        """Whether the gyro and the accelerometer may drive the filter at `point`."""
        grid, imu = self.grid, self.supposed
        return imu.gyro, grid.levelled and imu.accelerometer and point.has_force
