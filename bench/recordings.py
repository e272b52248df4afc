"""The real recordings: where each is, what it holds, and how its IMU is mounted."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from bench.replay import RECORDINGS
from kf_ros.offline import table
from kf_ros.offline.bags import Bag
from kf_ros.offline.sources import Event, Sources
from kf_ros.settings import load
from kf_ros.settings.values import Array


class Recording(NamedTuple):
    """A bag under `RECORDINGS`."""

    path: str
    aids: tuple[str, ...] = ()  # the sensors beyond the IMU and the fixes
    parameters: Mapping[str, Any] = {}
    topics: Mapping[str, str] = {}  # by sensor, where not the default


_VELOCITY = ("gnss_velocity",)
_UPSIDE_DOWN = {"imu.mount_rpy": "3.1416 0 0"}
CATALOGUE = {
    "rtk_drive": Recording("rtk_drive/bag", _VELOCITY),
    "comma": Recording("comma2k19_highway/bag", (*_VELOCITY, "wheel")),
    "husky": Recording(
        "husky_parking_ros1/test1.bag",
        ("wheel",),
        {"imu.mount_xyz": "0 -0.3 0.52", "imu.mount_rpy": "1.5708 0 -1.5708"},
        {"gnss": "/fix", "wheel": "/husky_velocity_controller/odom"},
    ),
    "x8": Recording("x8_fixedwing/bag", (*_VELOCITY, "magnetometer", "barometer")),
    "ontario_figure8": Recording("ontario_figure8/bag", _VELOCITY, {"imu.mount_rpy": "0 0 -1.66"}),
    "ontario_parking": Recording(
        "ontario_parking/bag", _VELOCITY, {"imu.mount_rpy": "0 -0.43 1.69"}
    ),
    "ontario_low_signal": Recording(
        "ontario_low_signal/bag", _VELOCITY, {"imu.mount_rpy": "-1.321 1.331 -2.891"}
    ),
    "ontario_tilted": Recording("ontario_tilted/bag", _VELOCITY, {"imu.mount_rpy": "0 1.5708 0"}),
    "unita_rtk": Recording("unita_rtk/bag.db3", (), _UPSIDE_DOWN),
    "unita_jumps": Recording("unita_jumps/bag.db3", (), _UPSIDE_DOWN, {"imu": "/imure/data"}),
    "unita_mixed_axes": Recording("unita_mixed_axes/bag.db3"),
}
ABSENT = f"skipped, since {RECORDINGS} is absent (KF_ROS_RECORDINGS)"
_SHIFTS = np.arange(0.0, 1.2, 0.02)  # s


def parameters(name: str, platform: str, aids: Sequence[str] = ()) -> dict[str, Any]:
    """For the recording's IMU, its fixes and these aids."""
    recording, sensors = CATALOGUE[name], ("imu", "gnss", *aids)
    topics = {f"{s}.topic": topic for s, topic in recording.topics.items() if s in sensors}
    return {"platform": platform, "sensors": " ".join(sensors), **topics, **recording.parameters}


def read(name: str, aids: Sequence[str] = (), until: float = math.inf) -> list[Event]:
    """The messages of the IMU, the receiver and these aids, for the first `until` seconds."""
    with Bag(RECORDINGS / CATALOGUE[name].path) as bag:
        sources = Sources(bag, load(parameters(name, "generic", aids)))
        events = takewhile(lambda event: event[0] - bag.start < until, sources.events())
        return [event for event in events if isinstance(event[2], tuple)]


@functools.cache
def cut(name: str, aids: tuple[str, ...], start: float, seconds: float) -> tuple[Event, ...]:
    """A stretch of a recording, which a process decodes once."""
    events = read(name, aids, start + seconds)
    return tuple(event for event in events if event[0] - events[0][0] >= start)


def distances(rows: Array, t: Array, fixes: Array) -> Array:
    """How far `rows` are from the horizontal positions `fixes`; NaN beyond the rows' ends.

    Fixes are often stamped late, so they are moved by the one shift in time that fits best.
    """
    times, position = rows[:, table.T], rows[:, table.POSITION][:, :2]

    def shifted(shift: float) -> Array:
        distance = np.hypot(*(table.interpolate(t - shift, times, position) - fixes).T)
        return np.where((t - shift >= times[0]) & (t - shift <= times[-1]), distance, np.nan)

    return min(map(shifted, _SHIFTS), key=np.nanmedian)
