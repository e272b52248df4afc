"""What a user has without a filter: dead reckoning from wheels and gyro, and the raw fixes."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from kf_ros.models.geometry import UNIT, unrotate
from kf_ros.offline.evaluation.errors import Level, aligned
from kf_ros.offline.evaluation.tracks import Track
from kf_ros.offline.outages import Fixes, rms
from kf_ros.offline.sources import Event, stamp_of
from kf_ros.sensors import messages
from kf_ros.sensors.mounts import Mounts
from kf_ros.sensors.reader import MAX_RATE, MAX_SPEED
from kf_ros.settings import Settings
from kf_ros.settings.values import Array

NAMES = {"dead_reckoning": "dead reckoning", "extrapolation": "extrapolation"}
_FIT_DISTANCE = 20.0  # m of track that give dead reckoning its heading, within:
_FIT_TIME = (3.0, 60.0)  # s
_VELOCITY_TIME = 2.0  # s of fixes that give a velocity, or a place to start from
_AT_REST, _LEAST_REST = 1e-3, 2.0  # m/s, and s of that for the gyro's bias to be taken out


class Odometry(NamedTuple):
    """Dead reckoning in a frame of its own, which starts at zero."""

    t: Array
    position: Level
    yaw: Array

    def at(self, times: Array, lever: complex = 0j) -> Level:
        """The positions of the point `lever` of the base frame."""
        yaw = np.interp(times, self.t, self.yaw)
        return np.asarray(np.interp(times, self.t, self.position) + lever * np.exp(1j * yaw))

    def travelled(self, times: Array) -> Array:
        """The length of the path from its start to each time."""
        steps = np.abs(np.diff(self.position, prepend=0.0))
        return np.asarray(np.interp(times, self.t, np.cumsum(steps)))


class Odometer:
    """Keeps the raw speed of the first wheels, and the turn rate of the first IMU."""

    def __init__(self, settings: Settings, topics: Mapping[str, str]) -> None:
        present = [sensor for sensor in settings.sensors if sensor.name in topics]
        self._wheel = next((sensor for sensor in present if sensor.type == "wheel"), None)
        self._imu = next((sensor for sensor in present if sensor.type == "imu"), None)
        self._speeds, self._rates, self._imu_frame = array("d"), array("d"), ""

    def tapped(self, events: Iterable[Event]) -> Iterator[Event]:
        """`events` unchanged, while the wheels' and the gyro's readings are kept."""
        wheel, imu = self._wheel, self._imu
        for event in events:
            received, name, m = event
            if wheel and name == wheel.name and isinstance(m, messages.Odometry | messages.Twist):
                self._speeds.extend((stamp_of(m, received, wheel), m.linear[0], m.angular[2]))
            elif wheel and imu and name == imu.name and isinstance(m, messages.Imu):
                self._rates.extend((stamp_of(m, received, imu), *m.angular_velocity))
                self._imu_frame = m.frame
            yield event

    def odometry(self, mounts: Mounts) -> Odometry | None:
        """The dead reckoning, or None without wheels. Without a gyro, they give the turn rate."""
        t, speed, turn = _sound(np.reshape(self._speeds, (-1, 3)), MAX_SPEED).T
        if not self._wheel or len(t) < 2:
            return None
        yaw = _integral(t, turn * self._wheel.turn_scale)
        scale = self._imu.gyro_scale if self._imu else 1.0
        gyro = _sound(np.reshape(self._rates, (-1, 4)) * (1.0, scale, scale, scale), MAX_RATE)
        if self._imu and gyro[:, 1:].any():
            mount = mounts.of(self._imu, self._imu_frame)
            rate = gyro[:, 1:] @ unrotate(mount.base_from_sensor, UNIT[2])
            resting = np.interp(gyro[:, 0], t, np.abs(speed) + np.abs(turn)) < _AT_REST
            if resting.mean() * np.ptp(gyro[:, 0]) > _LEAST_REST:
                rate -= np.median(rate[resting])
            yaw = np.interp(t, gyro[:, 0], _integral(gyro[:, 0], rate))
        position = _integral(t, speed * np.cos(yaw)) + 1j * _integral(t, speed * np.sin(yaw))
        return Odometry(t, position, yaw)


def started_on(odometry: Odometry, track: Track) -> Track | None:
    """Dead reckoning from the first pose of `track`, or from its first stretch if it has no yaw."""
    shared = (track.t >= odometry.t[0]) & (track.t <= odometry.t[-1])
    with_yaw = shared & np.isfinite(track.yaw)
    if len(rows := np.flatnonzero(with_yaw if with_yaw.any() else shared)) < 2:
        return None
    t, level = track.t[rows], track.level[rows]
    turn = track.yaw[rows[0]] - np.interp(t[0], odometry.t, odometry.yaw)
    if math.isnan(turn):
        near = odometry.travelled(t) <= odometry.travelled(t[:1]) + _FIT_DISTANCE
        turn = aligned(odometry.at(t[near]), level[near], "turn")[1]
    later = odometry.t >= t[0]
    place = level[0] + (odometry.position[later] - odometry.at(t[:1])) * np.exp(1j * turn)
    position = np.column_stack([place.real, place.imag, np.full(len(place), math.nan)])
    return Track(odometry.t[later], position, odometry.yaw[later] + turn)


def in_outages(
    fixes: Fixes, starts: Array, ends: Array, odometry: Odometry | None
) -> dict[str, Array]:
    """Each baseline's distances from the fixes at `ends`, given only the fixes before `starts`."""
    level = fixes.position @ np.array([1.0, 1j])
    lever = complex(*fixes.lever[-1, :2])
    held, extrapolated, reckoned = [], [], []
    for start, end in zip(starts, ends, strict=True):
        count = max(int(np.searchsorted(fixes.t, start)), 1)
        t, past, target = fixes.t[:count], level[:count], np.interp(end, fixes.t, level)
        recent = t >= min(t[-1] - _VELOCITY_TIME, t[max(count - 2, 0)])
        ages, mean = t[recent] - t[recent].mean(), past[recent].mean()
        velocity = ages @ past[recent] / max(ages @ ages, 1e-9)
        held.append(abs(mean - target))
        extrapolated.append(abs(mean + velocity * (end - t[recent].mean()) - target))
        if odometry:
            near = np.ravel(odometry.travelled(t[-1:]) - odometry.travelled(t)) < _FIT_DISTANCE
            fitted = (t > t[-1] - _FIT_TIME[0]) | (near & (t > t[-1] - _FIT_TIME[1]))
            turn = aligned(odometry.at(t[fitted], lever), past[fitted], "turn")[1]
            step = odometry.at(np.array([end]), lever)[0] - odometry.at(t[recent], lever).mean()
            reckoned.append(abs(mean + step * np.exp(1j * turn) - target))
    # For a slow robot with noisy fixes, the last position is a better guess than their velocity.
    found = {"extrapolation": min(np.array(held), np.array(extrapolated), key=rms)}
    return found | ({"dead_reckoning": np.array(reckoned)} if odometry else {})


def _sound(rows: Array, limit: float) -> Array:
    """The rows, which start with a time, whose values are within `limit`; in order of time."""
    rows = rows[(np.abs(rows[:, 1:]) < limit).all(axis=1)]
    return rows[np.unique(rows[:, 0], return_index=True)[1]]


def _integral(t: Array, rate: Array) -> Array:
    return np.asarray(np.r_[0.0, np.cumsum(np.diff(t) * (rate[1:] + rate[:-1]) / 2)])
