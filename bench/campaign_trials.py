"""The runs of the fault campaign: a seed decides the platform, the sensors and the fault."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bench import recordings
from bench.campaign_faults import Fault, Origin, draw_fault
from kf_ros.offline.simulation import Scenario, simulate
from kf_ros.offline.sources import Event
from kf_ros.sensors.messages import Fix

_RECORDED = 0.3  # share of the runs
_FAULT_FREE = 0.1  # share of the runs; the twin of every other run is fault-free too
_WITHOUT_IMU = 0.1  # share of the simulated runs that have wheels
_ANTENNA = (0.3, 0.0, 0.3)  # m

# For each simulated trajectory: the platform, and the chance that it has each aid.
_ON_THE_GROUND = {"wheel": 0.8, "gnss_velocity": 0.3, "magnetometer": 0.2, "heading": 0.2}
_ROBOT = _ON_THE_GROUND | {"pose": 0.15, "relative_pose": 0.2}
_IN_THE_AIR = {"gnss_velocity": 0.7, "magnetometer": 0.7, "barometer": 0.7}
_VEHICLES = {
    "mower": ("wheeled", _ROBOT),
    "rover": ("wheeled", _ROBOT),
    "drive": ("wheeled", _ON_THE_GROUND),
    "multirotor": ("generic", _IN_THE_AIR | {"pose": 0.15, "relative_pose": 0.2}),
    "flight": ("generic", _IN_THE_AIR),
}
# For each simulated sensor: its topic, the fields of a `Scenario` that turn it on, its parameters.
_SENSORS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "imu": ("/imu/data", {}, {}),
    "gnss": ("/gps/fix", {}, {"mount_xyz": _ANTENNA}),
    "gnss_velocity": ("/gps/vel", {"gnss_velocity_rate": 5.0}, {"mount_xyz": _ANTENNA}),
    "wheel": ("/wheel/odom", {"wheel_rate": 10.0, "wheel_sigma": 0.02}, {}),
    "pose": ("/pose", {"pose_rate": 5.0}, {}),
    "relative_pose": (
        "/relative_pose",
        {"relative_pose_rate": 5.0},
        {"type": "pose", "differential": True},
    ),
    "heading": ("/gps/heading", {"gnss_heading_rate": 5.0}, {"type": "pose", "fuse": "yaw"}),
    "magnetometer": ("/imu/mag", {"magnetometer_rate": 10.0}, {}),
    "barometer": ("/baro", {"barometer_rate": 10.0}, {}),
}
_RECEIVERS = {  # white error, horizontal and vertical, and slow error, in metres
    "RTK": (0.01, 0.02, 0.01),
    "metre fixes": (0.2, 0.4, 1.5),
}


class Stretch(NamedTuple):
    """A part of a real recording in which no sensor is known to fail."""

    recording: str
    platform: str
    start: float
    duration: float


STRETCHES = (
    Stretch("rtk_drive", "wheeled", 0, 120),
    Stretch("rtk_drive", "wheeled", 300, 120),
    Stretch("comma", "wheeled", 0, 60),
    Stretch("husky", "wheeled", 0, 180),
    Stretch("husky", "wheeled", 200, 180),
    Stretch("x8", "generic", 230, 120),
    Stretch("x8", "generic", 400, 120),
    Stretch("ontario_figure8", "wheeled", 0, 120),
    Stretch("ontario_parking", "wheeled", 20, 120),
    Stretch("unita_rtk", "wheeled", 0, 120),
)


class Trial(NamedTuple):
    """One run."""

    seed: int
    source: Scenario | Stretch
    sensors: tuple[str, ...]
    fault: Fault | None

    @property
    def vehicle(self) -> str:
        """The simulated trajectory, or the recording."""
        source = self.source
        return source.recording if isinstance(source, Stretch) else source.trajectory

    def __str__(self) -> str:
        if isinstance(self.source, Stretch):
            where = f"real {self.vehicle} from {self.source.start:g} s"
        else:
            rtk = self.source.gnss_horizontal_sigma == _RECEIVERS["RTK"][0]
            where = f"simulated {self.vehicle}, {'RTK' if rtk else 'metre fixes'}"
        return f"{where} [{' '.join(self.sensors)}]: {self.fault or 'no fault'}"


def draw(seed: int) -> Trial:
    """The run of this seed. It reads no data."""
    random = np.random.default_rng([seed, 0])
    source, sensors = (_recorded if random.random() < _RECORDED else _simulated)(random, seed)
    faulty = random.random() >= _FAULT_FREE
    fault = draw_fault(random, sensors, source.duration) if faulty else None
    return Trial(seed, source, sensors, fault)


def sound_data(source: Scenario | Stretch, sensors: Sequence[str]) -> tuple[list[Event], Origin]:
    """The messages without any fault, and the datum."""
    if isinstance(source, Scenario):
        names = {topic: name for name, (topic, _, _) in _SENSORS.items()}
        return [(t, names[topic], m) for t, topic, m in simulate(source)], source.datum
    aids = recordings.CATALOGUE[source.recording].aids
    whole = recordings.cut(source.recording, aids, source.start, source.duration)
    fix = next(m for _, _, m in whole if isinstance(m, Fix) and m.status >= 0)
    return [e for e in whole if e[1] in sensors], (fix.latitude, fix.longitude, fix.altitude)


def parameters(source: Scenario | Stretch, sensors: Sequence[str]) -> dict[str, Any]:
    """What a user would state: the platform, the sensors and their mountings. Nothing is tuned."""
    if isinstance(source, Stretch):
        aids = [name for name in sensors if name not in ("imu", "gnss")]
        return recordings.parameters(source.recording, source.platform, aids)
    given = {"platform": _VEHICLES[source.trajectory][0], "sensors": " ".join(sensors)}
    given |= {f"{s}.{name}": value for s in sensors for name, value in _SENSORS[s][2].items()}
    return given if "imu" in sensors else given | {"wheel.fuse": "vx wz"}


def _recorded(random: np.random.Generator, seed: int) -> tuple[Stretch, tuple[str, ...]]:
    stretch = STRETCHES[random.integers(len(STRETCHES))]
    aids = [aid for aid in recordings.CATALOGUE[stretch.recording].aids if random.random() < 0.75]
    return stretch, ("imu", "gnss", *aids)


def _simulated(random: np.random.Generator, seed: int) -> tuple[Scenario, tuple[str, ...]]:
    trajectory = list(_VEHICLES)[random.integers(len(_VEHICLES))]
    aids = [aid for aid, chance in _VEHICLES[trajectory][1].items() if random.random() < chance]
    horizontal, vertical, slow = list(_RECEIVERS.values())[random.integers(len(_RECEIVERS))]
    scenario = Scenario(
        trajectory,
        duration=float(random.integers(70, 91)),
        seed=seed,
        imu_rate=float(random.choice([50, 100])),
        gyro_noise=random.uniform(2e-4, 1.5e-3),
        accel_noise=random.uniform(3e-3, 3e-2),
        antenna_xyz=_ANTENNA,
        gnss_horizontal_sigma=horizontal,
        gnss_vertical_sigma=vertical,
        gnss_markov_sigma=slow,
        gnss_latency=0.04,
        wheel_scale=random.uniform(0.98, 1.02),
        hard_iron=tuple(random.normal(0.0, 1e-6, 3).tolist()),
        truth_rate=0.0,
        **{name: value for aid in aids for name, value in _SENSORS[aid][1].items()},
    )
    if random.random() < _WITHOUT_IMU and "wheel" in aids:
        return dataclasses.replace(scenario, imu_rate=0.0), ("gnss", *aids)
    return scenario, ("imu", "gnss", *aids)
