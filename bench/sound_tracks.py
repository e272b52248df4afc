"""The true motion of a simulated vehicle, sampled densely enough to feed any sensor."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from kf_ros.offline import table
from kf_ros.offline.simulation import earth
from kf_ros.offline.simulation.earth import Triple
from kf_ros.offline.simulation.trajectories import MOTIONS, on_wheels
from kf_ros.settings.values import Array

_STEP = 0.01  # s
_PLANNED = 150.0  # s of legs, which outlast the latest start and the longest run
_GRIP_CHANGE, _GRIP_TIME = 0.15, 3.0  # of a side's scrub, relative, and s for which it lasts
Leg = tuple[float, float, float, float]  # see `on_wheels`


class Track(NamedTuple):
    """The base frame, with a row for each of the evenly spaced times `t`."""

    t: Array  # s since the run's start
    position: Array  # in the map frame
    orientation: Array  # map-from-base, (x, y, z, w)
    angular_velocity: Array  # on the base's axes
    specific_force: Array  # at `imu_xyz`, on the base's axes
    rolled: Array  # m by which the rims of the left and the right wheels have turned
    imu_xyz: Triple
    gauge: float  # m between the left and the right wheels

    def at(self, times: Array, columns: Array) -> Array:
        """`columns`, which have a row for each of `t`, at other times."""
        return table.interpolate(times, self.t, columns)

    def rotation(self, times: Array) -> Rotation:
        """Map-from-base."""
        return Rotation.from_quat(self.at(times, self.orientation))

    def point(self, xyz: Triple) -> Array:
        """Where a point of the base frame is in the map frame."""
        return self.position + Rotation.from_quat(self.orientation).apply(xyz)

    def planar(self, times: Array) -> Array:
        """Rows of x, y and an unwrapped yaw."""
        yaw = np.unwrap(table.euler_angles(self.orientation)[:, 2])
        return self.at(times, np.column_stack([self.position[:, :2], yaw]))


class Vehicle(NamedTuple):
    """What a seed may draw for one kind of vehicle."""

    share: float  # of the runs
    speeds: tuple[float, float] | None = None  # m/s, its range of cruising speeds; None in the air
    gauge: float = 0.0  # m
    pivots: bool = False
    scrub: tuple[float, float] = (1.0, 1.0)  # range of the wheels' turn over the real one
    shake: float = 0.0  # m/s², on each axis while it moves


VEHICLES = {
    "robot": Vehicle(0.3, (0.4, 1.5), 0.4, pivots=True, shake=0.05),
    "mower": Vehicle(0.15, (0.25, 0.5), 0.35, pivots=True, shake=0.25),
    "skid_steer": Vehicle(0.2, (0.5, 1.5), 0.55, pivots=True, scrub=(1.2, 1.9), shake=0.2),
    "tractor": Vehicle(0.1, (1.0, 3.0), 1.4, shake=0.3),
    "car": Vehicle(0.15, (6.0, 16.0), 1.6, shake=0.1),
    "multirotor": Vehicle(0.07, shake=0.8),
    "flight": Vehicle(0.03, shake=0.2),
}


def gauss_markov(random: np.random.Generator, t: Array, seconds: float, columns: int) -> Array:
    """Stationary errors with a sigma of 1 that last for `seconds`, at the evenly spaced `t`."""
    decay = math.exp(-(t[1] - t[0]) / seconds)
    kicks = random.normal(size=(len(t), columns))
    kicks[1:] *= math.sqrt(1 - decay**2)
    return lfilter([1.0], [1.0, -decay], kicks, axis=0)


def drive(
    name: str, seed: int, start: float, duration: float, scrub: float, datum: Triple
) -> Track:
    """A route that the seed draws, from `start` seconds into it. Its first 4 s are at rest.

    The wheels say `scrub` times the real turn. Where that exceeds 1, each side's grip keeps
    changing, and the body turns about a point ahead of the base frame or behind it.
    """
    random, vehicle = np.random.default_rng([seed, 1]), VEHICLES[name]
    motion = on_wheels(list(_legs(random, vehicle))) if vehicle.speeds else MOTIONS[name]
    t = np.arange(0.0, duration + _STEP, _STEP)
    centre, velocity, rotation = motion(start + t, random.uniform(-math.pi, math.pi), datum)
    turns = (rotation[:-1].inv() * rotation[1:]).as_rotvec() / _STEP
    angular_velocity = table.interpolate(t, t[1:] - _STEP / 2, turns)

    skids = scrub > 1
    base = np.array([skids * random.uniform(-0.1, 0.1), 0.0, 0.0])
    position = centre + rotation.apply(base)
    position += [*random.uniform(-20.0, 20.0, 2), 0.0] - position[0]
    imu_xyz = random.uniform([-0.2, -0.1, 0.0], [0.2, 0.1, 0.3])
    imu_velocity = velocity + rotation.apply(np.cross(angular_velocity, base + imu_xyz))
    gravity = earth.gravity(earth.geodetic(position, datum), datum)
    force = rotation.inv().apply(np.gradient(imu_velocity, _STEP, axis=0) - gravity)

    grip = 1 + skids * _GRIP_CHANGE * gauss_markov(random, t, _GRIP_TIME, 2)
    swing = np.outer(angular_velocity[:, 2], [-0.5, 0.5]) * vehicle.gauge * scrub * grip
    rolled = cumulative_trapezoid(
        rotation.inv().apply(velocity)[:, :1] + swing, t, axis=0, initial=0
    )
    columns = position, rotation.as_quat(), angular_velocity, force, rolled
    return Track(t, *columns, tuple(imu_xyz.tolist()), vehicle.gauge)


def _legs(random: np.random.Generator, vehicle: Vehicle) -> Iterator[Leg]:
    """Trips from rest to rest, with bends and changes of pace. Some end in backing up."""
    uniform, cruise = random.uniform, random.uniform(*vehicle.speeds)
    ramp = 1.0 + cruise / 2  # s to reach a speed
    bend = min(
        25.0, math.degrees(1.5 / cruise), math.inf if vehicle.pivots else 8.0 * cruise
    )  # °/s
    yield 4.0, 0.0, 0.0, 0.0
    planned = 0.0
    while planned < _PLANNED:
        trip = [(ramp, cruise, 0.0, 0.0)]
        for _ in range(random.integers(1, 4) if vehicle.pivots else random.integers(3, 7)):
            seconds = uniform(4.0, 9.0)
            turn = (random.random() < 0.6) * uniform(-bend, bend) * seconds
            trip.append((seconds, cruise * uniform(0.7, 1.1), turn, uniform(-2.0, 2.0)))
        trip += [(ramp, 0.0, 0.0, 0.0), (uniform(0.2, 4.0), 0.0, 0.0, 0.0)]
        if random.random() < 0.25:
            back, seconds = -min(cruise / 2, 2.0), uniform(2.0, 6.0)
            trip += [(2.0, back, 0.0, 0.0), (seconds, back, uniform(-2.0, 2.0) * seconds, 0.0)]
            trip.append((2.0, 0.0, 0.0, 0.0))
        if vehicle.pivots and random.random() < 0.8:
            turn = uniform(-180.0, 180.0)
            trip.append((1.0 + abs(turn) / 45.0, 0.0, turn, 0.0))
        planned += sum(leg[0] for leg in trip)
        yield from trip
