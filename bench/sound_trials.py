"""The runs of the campaign of sound robots: what a seed draws, and how the run is judged."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bench.sound_kits import PLACES, RECEIVERS, Flaws, Kit
from bench.sound_scoring import Data, Score, score, sense
from bench.sound_tracks import VEHICLES, drive

_FROM_REST = 0.5  # share of the runs; the others start at any moment of the route
_LATEST_START = 50.0  # s into the route


class Setup(NamedTuple):
    """A set of sensors."""

    share: float  # of the runs of a slow ground robot
    sensors: dict[str, float]  # the chance of each


_AIDS = {"gnss_velocity": 0.35, "magnetometer": 0.25, "relative_pose": 0.1}
SETUPS = {
    "receiver": Setup(0.46, {"imu": 1, "gnss": 1, "wheel": 0.75, **_AIDS}),
    "receiver, no IMU": Setup(0.04, {"gnss": 1, "wheel": 1}),
    "wheels alone": Setup(0.08, {"wheel": 1}),
    "wheels and a gyro": Setup(0.17, {"imu": 1, "wheel": 1, "first_pose": 0.2}),
    "relative pose alone": Setup(0.05, {"relative_pose": 1}),
    "relative pose and more": Setup(0.05, {"imu": 1, "relative_pose": 1, "wheel": 0.5}),
    "UWB": Setup(0.1, {"imu": 1, "uwb": 1, "wheel": 0.75}),
    "localiser": Setup(0.05, {"imu": 1, "map_pose": 1, "wheel": 0.75}),
}
_IN_THE_AIR = Setup(1.0, {"imu": 1, "gnss": 1, "gnss_velocity": 0.6, "magnetometer": 0.6})
_OUTDOORS = ("car", "tractor")  # always have a receiver and an IMU

# For each imperfection: the sensors that can have it, its chance, and its least and largest size.
# Sizes are uniform on a logarithmic scale.
_FLAWS = {
    "late_wheels": (("wheel",), 0.25, 0.02, 0.15),
    "averaged_wheels": (("wheel",), 0.25, 0.2, 1.0),
    "filtered_wheels": (("wheel",), 0.15, 0.05, 0.3),
    "coarse_wheels": (("wheel",), 0.25, 0.004, 0.02),
    "unequal_wheels": (("wheel",), 0.6, 0.002, 0.015),
    "wheel_scale": (("wheel",), 0.9, 0.003, 0.025),
    "gyro_only": (("imu",), 0.2, 1.0, 1.0),  # only with wheels and a gyro
    "crooked_imu": (("imu",), 0.6, 0.005, 0.03),
    "clock_ahead": (("imu", "wheel"), 0.06, 0.05, 0.4),
    "late_fixes": (("gnss",), 0.4, 0.02, 0.2),
    "changing_sigma": (("gnss", "uwb", "map_pose"), 0.35, 0.2, 0.6),
    "unstated_antenna": (("gnss",), 0.3, 1.0, 1.0),
    "smoothed_velocity": (("gnss_velocity",), 0.5, 0.2, 1.0),
    "slow_pose_error": (("uwb", "map_pose"), 0.7, 2.0, 20.0),
    "iron": (("magnetometer",), 0.7, 0.5, 25.0),
    "two_axes": (("magnetometer",), 0.2, 1.0, 1.0),
}


class Trial(NamedTuple):
    """One run."""

    seed: int
    vehicle: str
    setup: str
    start: float  # s into the route
    duration: float  # s
    scrub: float  # the wheels' turn over the real one
    kit: Kit
    spare: str | None  # the sensor that the comparison leaves out

    def __str__(self) -> str:
        kit = self.kit
        parts = [f"simulated {self.vehicle} from {self.start:.0f} s"]
        parts += [kit.receiver] * ("gnss" in kit.sensors)
        if "wheel" in kit.sensors:
            parts += ["wz fused"] * kit.fuses_turn
            parts += [f"turn scale {1 / self.scrub:.2f} stated as {kit.turn_scale:.2f}"] * (
                self.scrub > 1
            )
        return f"{', '.join(parts)} [{' '.join(kit.sensors)}]: {str(kit.flaws) or 'no flaw'}"


class Outcome(NamedTuple):
    """A judged run."""

    trial: Trial
    score: Score
    fewer: Score | None  # without the spare sensor

    @property
    def over_fewer(self) -> float:
        """The error with the spare sensor, over that without it; NaN if that was not run."""
        return self.score.position / self.fewer.position if self.fewer else math.nan


def draw(seed: int) -> Trial:
    """The run of this seed. It simulates nothing."""
    random = np.random.default_rng([seed, 0])
    name = _choose(random, {name: vehicle.share for name, vehicle in VEHICLES.items()})
    vehicle = VEHICLES[name]
    setup = _choose(random, {name: setup.share for name, setup in SETUPS.items()})
    if name in _OUTDOORS or not vehicle.speeds:
        setup = "receiver"
    chances = (SETUPS[setup] if vehicle.speeds else _IN_THE_AIR).sensors
    sensors = tuple(sensor for sensor, chance in chances.items() if random.random() < chance)
    flaws = _flaws(random, sensors)
    scrub = random.uniform(*vehicle.scrub)
    # Half of the skid-steers' users have measured the turn scale, to 5 %.
    measured = scrub > 1 and random.random() < 0.5
    # Some antennas are right above the base frame, where the raw fixes are hardest to beat.
    offset = (random.random() < 0.6) * random.uniform([-0.4, -0.15], [0.4, 0.15])
    kit = Kit(
        seed,
        sensors,
        flaws if setup == "wheels and a gyro" else flaws._replace(gyro_only=0.0),
        receiver=_choose(random, dict(zip(RECEIVERS, (0.5, 0.3, 0.2), strict=True))),
        antenna=(*offset.tolist(), 0.4),
        datum=list(PLACES)[random.integers(len(PLACES))],
        platform="wheeled" if vehicle.speeds else "generic",
        imu_rate=100.0 if random.random() < 0.25 else 50.0,
        wheel_rate=float(random.choice([10, 20, 50], p=[0.5, 0.35, 0.15])),
        shake=vehicle.shake * random.uniform(0.5, 1.5),
        turn_scale=random.normal(1.0, 0.05) / scrub if measured else 1.0,
        fuses_turn=random.random() < 0.5,
    )
    start = 0.0 if random.random() < _FROM_REST else random.uniform(4.0, _LATEST_START)
    duration = float(random.integers(60, 91))
    return Trial(seed, name, setup, start, duration, scrub, kit, _spare(random, sensors))


def data(trial: Trial) -> Data:
    """The trial's events, parameters and truth."""
    seed, vehicle, _, start, duration, scrub, kit, _ = trial
    return sense(drive(vehicle, seed, start, duration, scrub, kit.datum), kit)


def judge(trial: Trial, extra: Mapping[str, Any] | None = None, fewer: bool = True) -> Outcome:
    """Run a trial with `extra` parameters, and if `fewer`, again without its spare sensor."""
    whole = data(trial)
    rest = sense(whole.truth, trial.kit.without(trial.spare)) if fewer and trial.spare else None
    return Outcome(trial, score(whole, extra), score(rest, extra) if rest else None)


def _choose(random: np.random.Generator, shares: Mapping[str, float]) -> str:
    return str(random.choice(list(shares), p=list(shares.values())))


def _flaws(random: np.random.Generator, sensors: tuple[str, ...]) -> Flaws:
    sizes = {}
    for name, (owners, chance, least, largest) in _FLAWS.items():
        size = least * (largest / least) ** random.random()
        sizes[name] = size * (random.random() < chance and not set(owners).isdisjoint(sensors))
    return Flaws(**sizes)


def _spare(random: np.random.Generator, sensors: tuple[str, ...]) -> str | None:
    """One that the baseline can do without. The IMU goes only if no aid but the wheels needs it."""
    reference = next(
        s for s in ("gnss", "uwb", "map_pose", "relative_pose", "wheel") if s in sensors
    )
    spares = [s for s in sensors if s not in (reference, "first_pose")]
    if set(spares) - {"imu", "wheel"}:
        spares.remove("imu")
    return spares[random.integers(len(spares))] if spares else None
