"""Sound robots that slip: their builds, their grounds, their jobs and their sensors."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from bench.slipping_world import Chassis, Command, Terrain, simulate
from bench.sound_kits import Flaws, Kit
from bench.sound_scoring import Data, Score, score, sense
from bench.sound_tracks import Track

DURATION = 90.0  # s
_WAIT = (4.0, 0.0, 0.0)  # before each job


def _pivot(random: Generator, rate: float, least: float, most: float) -> Command:
    """A turn on the spot, either way, by so many degrees as the wheels count them."""
    return math.radians(random.uniform(least, most)) / rate, 0.0, rate * random.choice([-1, 1])


def rounds(speed: float, random: Generator) -> Iterator[Command]:
    """Straights, tight arcs, pivots and short stops."""
    while True:
        yield random.uniform(3.0, 7.0), speed, 0.0
        yield random.uniform(2.0, 4.0), 0.7 * speed, random.uniform(-1.0, 1.0)
        yield random.uniform(1.0, 3.0), speed, 0.0
        yield random.uniform(0.7, 2.5), 0.0, 0.0
        yield _pivot(random, 1.2, 90.0, 300.0)


def bounce(speed: float, random: Generator) -> Iterator[Command]:
    """Ahead for long enough to meet a wall and push against it, then back, and round."""
    while True:
        yield random.uniform(3.0, 5.0) / speed, speed, 0.0
        yield 2.0, -0.6 * speed, 0.0
        yield _pivot(random, 0.9, 100.0, 170.0)


def lanes(speed: float, random: Generator) -> Iterator[Command]:
    """To and fro, with a half turn about one wheel at each end."""
    side = 1.0
    while True:
        yield random.uniform(8.0, 11.0), speed, 0.0
        yield math.pi / 0.9, 0.2, 0.9 * (side := -side)


class Robot(NamedTuple):
    """One robot at its job."""

    about: str
    chassis: Chassis
    terrain: Terrain
    job: Callable[[float, Generator], Iterator[Command]]
    speed: float  # m/s
    kit: Kit  # its seed is the trial's


_SCOUT = Chassis(28.0, 0.11, 0.48, (0.19, -0.19), 0.04, (-0.08, 0.03, 0.12))
_CARRIER = Chassis(110.0, 0.15, 0.85, (0.32, 0.0, -0.32), -0.06, (0.25, 0.0, 0.2))
_LADEN = Chassis(65.0, 0.15, 0.6, (0.27, -0.27), -0.13, (0.2, -0.1, 0.25))
_TRIKE = Chassis(14.0, 0.1, 0.42, (0.0,), 0.08, (0.12, -0.04, 0.06), caster=0.33)
_GRAVEL = Terrain(0.65, ridges=40, ridge_height=0.012)
_FLOOR, _ROOTS = Terrain(0.6), Terrain(0.7, ridges=70, ridge_height=0.03)
_PEN, _WET_BANK = Terrain(0.55, pen=4.0), Terrain(0.36, slope=12.0, ridges=30, ridge_height=0.008)

# The antennas are right above the base frames, where the raw fixes are hardest to beat.
_FLAWS = Flaws(unequal_wheels=0.004, wheel_scale=0.012, crooked_imu=0.008)
_RTK = Kit(0, ("imu", "gnss", "wheel"), _FLAWS, "RTK", (0.0, 0.0, 0.3), wheel_rate=20.0, shake=0.08)
_METRE, _INDOORS = _RTK._replace(receiver="metre fixes"), _RTK.without("gnss")
_TURNING = _RTK._replace(fuses_turn=True, receiver="metre fixes at 1 Hz")
_STOCK = _RTK._replace(flaws=_FLAWS._replace(averaged_wheels=0.2, late_fixes=0.03), wheel_rate=50.0)

ROBOTS = {
    "scout": Robot("four-wheel skid-steer on gravel, RTK", _SCOUT, _GRAVEL, rounds, 0.9, _RTK),
    "scout_metre": Robot("scout, metre fixes", _SCOUT, _GRAVEL, rounds, 0.9, _METRE),
    "scout_indoors": Robot("scout on a floor, no fixes", _SCOUT, _FLOOR, rounds, 0.6, _INDOORS),
    "carrier": Robot("six-wheel skid-steer among roots, RTK", _CARRIER, _ROOTS, rounds, 1.3, _RTK),
    "carrier_turn": Robot("carrier, 1 Hz fixes, wz fused", _CARRIER, _ROOTS, rounds, 1.3, _TURNING),
    "laden": Robot(
        "tail-heavy skid-steer, stock drivers, RTK", _LADEN, _GRAVEL, rounds, 0.7, _STOCK
    ),
    "sweeper": Robot("spins its wheels against walls, RTK", _TRIKE, _PEN, bounce, 0.45, _RTK),
    "sweeper_metre": Robot("sweeper, metre fixes", _TRIKE, _PEN, bounce, 0.45, _METRE),
    "courier": Robot("two wheels and a caster over roots, RTK", _TRIKE, _ROOTS, rounds, 1.0, _RTK),
    "bank_mower": Robot("slides on a wet slope, RTK", _TRIKE, _WET_BANK, lanes, 0.4, _RTK),
}


class Trial(NamedTuple):
    """One run. The seed draws the ground, the job's timing and the sensors' errors."""

    robot: str
    seed: int
    duration: float = DURATION


@functools.lru_cache(maxsize=len(ROBOTS))
def truth(trial: Trial) -> Track:
    """The robot's motion. The latest few are kept, at 6 MB each."""
    robot, random = ROBOTS[trial.robot], np.random.default_rng([trial.seed, 2])

    def commands() -> Iterator[Command]:
        yield _WAIT
        yield from robot.job(robot.speed, random)

    return simulate(
        robot.chassis, robot.terrain, commands(), trial.duration, random, robot.kit.datum
    )


def data(trial: Trial) -> Data:
    """The trial's events, parameters and truth."""
    return sense(truth(trial), ROBOTS[trial.robot].kit._replace(seed=trial.seed))


def judge(trial: Trial, extra: Mapping[str, Any] | None = None, without: str = "") -> Score:
    """Run a trial with `extra` parameters, and perhaps without one sensor."""
    kit = ROBOTS[trial.robot].kit._replace(seed=trial.seed).without(without)
    return score(sense(truth(trial), kit), extra)
