"""What a user has without a filter. A baseline reads the messages, and never the truth.

- With a receiver, UWB or a localiser: its latest position, judged at the moment when it arrives.
  It keeps its latency and the antenna's offset, which take a speed and a heading to remove.
- Else with a lidar or visual odometry: its latest pose, likewise.
- Else the wheels' speed, summed along the gyro. The gyro is zeroed by its mean over all the rests
  so far, and is raw until the first. With no gyro, the wheels' turn rate serves, as scaled.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymap3d

from bench.sound_kits import EPOCH, Kit
from kf_ros.offline import table
from kf_ros.offline.sources import Event
from kf_ros.settings.values import Array

_REST = 0.5  # s for which the wheels read zero before the robot is taken to stand
_STILL = 0.003  # m/s and rad/s; a low-pass filter never gets to zero
_ZEROING = 1.0  # s of rest before its mean is used


class Baseline(NamedTuple):
    """Poses without a filter."""

    name: str
    t: Array  # s since the start, when each became known
    poses: Array  # rows of x, y and yaw; the yaw is NaN if it gives none
    in_map: bool  # else in a frame of its own


def baseline(events: Sequence[Event], kit: Kit) -> Baseline:
    """The best that this kit gives by itself."""
    if "gnss" in kit.sensors:
        t, fixes = _sent(events, "gnss")
        places = np.transpose([(m.latitude, m.longitude, m.altitude) for m in fixes])
        east, north, _ = pymap3d.geodetic2enu(*places, *kit.datum)
        return Baseline("fixes", t, np.column_stack([east, north, np.full(len(t), np.nan)]), True)
    for name in ("map_pose", "uwb", "relative_pose"):
        if name in kit.sensors:
            t, sent = _sent(events, name)
            poses = _planar(sent) * [1.0, 1.0, np.nan if name == "uwb" else 1.0]
            return Baseline(name, t, poses, name != "relative_pose")
    t, poses = _dead_reckoning(events, kit)
    if in_map := "first_pose" in kit.sensors:
        when, sent = _sent(events, "first_pose")
        poses = moved(poses, table.interpolate(when, t, poses)[0], _planar(sent)[0])
    return Baseline("dead reckoning", t, poses, in_map)


def moved(poses: Array, old: Array, new: Array) -> Array:
    """Rows of x, y and yaw, shifted and turned as one so that the pose `old` becomes `new`."""
    turn = new[2] - old[2]
    places = (poses[:, :2] - old[:2]) @ [1, 1j] * np.exp(1j * turn) + complex(*new[:2])
    return np.column_stack([places.real, places.imag, poses[:, 2] + turn])


def _sent(events: Sequence[Event], sensor: str) -> tuple[Array, list[Any]]:
    t, sent = zip(*((t, message) for t, name, message in events if name == sensor), strict=True)
    return np.array(t) - EPOCH, list(sent)


def _planar(sent: Sequence[Any]) -> Array:
    yaw = np.unwrap(table.euler_angles(np.array([m.orientation for m in sent]))[:, 2])
    return np.column_stack([[m.position[:2] for m in sent], yaw])


def _dead_reckoning(events: Sequence[Event], kit: Kit) -> tuple[Array, Array]:
    """By the times of receipt, so that no clock matters. The first twist reaches back a period."""
    t, sent = _sent(events, "wheel")
    speed, turn = np.transpose([(m.linear[0], m.angular[2]) for m in sent])
    t = np.r_[t[0] - 1 / kit.wheel_rate, t]
    yaw = np.r_[0.0, np.cumsum(kit.turn_scale * turn * np.diff(t))]
    if "imu" in kit.sensors:
        moving = np.r_[True, np.maximum(np.abs(speed), np.abs(turn)) > _STILL]
        rests = t - np.maximum.accumulate(np.where(moving, t, t[0])) >= _REST
        times, samples = _sent(events, "imu")
        rates = np.array([m.angular_velocity[2] for m in samples])
        # Late wheels still read zero as the robot sets off, so a rest's end is left out too.
        resting = np.minimum(*(np.interp(times + lag, t, rests) for lag in (0.0, _REST))) == 1
        count = np.cumsum(resting)
        bias = np.cumsum(rates * resting) / np.maximum(count, 1) * (count > _ZEROING * kit.imu_rate)
        yaw = np.interp(t, times, np.cumsum(rates - bias) / kit.imu_rate)
    steps = speed * np.diff(t) * np.exp(0.5j * (yaw[1:] + yaw[:-1]))
    places = np.r_[0.0, np.cumsum(steps)]
    return t, np.column_stack([places.real, places.imag, yaw])
