"""Trajectories in the map frame, from wherever they come."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pymap3d
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from kf_ros.errors import InputError
from kf_ros.models.earth import Datum
from kf_ros.models.protocol import UNKNOWN_VARIANCE
from kf_ros.offline import table
from kf_ros.offline.evaluation.formats import QUATERNION, Columns
from kf_ros.offline.evaluation.truth_file import is_geodetic
from kf_ros.offline.trace import Trace
from kf_ros.settings.values import Array

_BRIDGED = 1.0  # s, or three usual intervals; a longer gap is not interpolated


class Track(NamedTuple):
    """Poses in order of time. A height or yaw that is not known is NaN."""

    t: Array
    position: Array
    yaw: Array

    @property
    def level(self) -> NDArray[np.complex128]:
        """x and y, as the two parts of a complex number."""
        return np.asarray(self.position[:, 0] + 1j * self.position[:, 1])

    @property
    def longest_step(self) -> float:
        """The longest time between two poses that is no gap."""
        return max(_BRIDGED, 3.0 * float(np.median(np.diff(self.t)))) if len(self.t) > 1 else 0.0

    def velocity(self, seconds: float) -> NDArray[np.complex128]:
        """East and north, as the mean over so many seconds around each pose."""
        start, end = (np.clip(self.t + s * seconds, *self.t[[0, -1]]) for s in (-0.5, 0.5))
        moved = np.interp(end, self.t, self.level) - np.interp(start, self.t, self.level)
        return np.asarray(moved / np.maximum(end - start, seconds / 2))

    def covers(self, times: Array) -> NDArray[np.intp]:
        """The indices of those times at which this track is known."""
        if len(self.t) < 2:
            return np.flatnonzero(np.isin(times, self.t))
        after = np.clip(np.searchsorted(self.t, times), 1, len(self.t) - 1)
        start, end = self.t[after - 1], self.t[after]
        close = end - start <= self.longest_step
        return np.flatnonzero((times >= start) & (times <= end) & (close | np.isin(times, self.t)))

    def turned_by(self, angle: float) -> Track:
        """This track, turned anticlockwise about the origin."""
        level = self.level * np.exp(1j * angle)
        position = np.column_stack([level.real, level.imag, self.position[:, 2]])
        return Track(self.t, position, self.yaw + angle) if angle else self

    def at(self, times: Array) -> Track:
        """This track at other times."""
        columns = np.column_stack([self.position, np.cos(self.yaw), np.sin(self.yaw)])
        rows = table.interpolate(times, self.t, columns)
        return Track(times, rows[:, :3], np.arctan2(rows[:, 4], rows[:, 3]))


def estimated_track(rows: Array, planar: bool) -> Track:
    """The estimate's track. Its yaw is NaN until ready, and its height if it is unknown."""
    yaw = table.euler_angles(rows[:, table.ORIENTATION])[:, 2]
    ready = rows[:, table.HEADING_READY] > 0
    position = rows[:, table.POSITION].copy()
    position[planar | (rows[:, table.SIGMA][:, 2] ** 2 >= UNKNOWN_VARIANCE), 2] = math.nan
    return Track(rows[:, table.T], position, np.where(ready, yaw, math.nan))


def measured_tracks(trace: Trace) -> dict[str, Track]:
    """Each receiver's fixes as they were stamped, rejected ones included."""
    tracks = {}
    for sensor in trace.estimator.settings.sensors:
        seen = trace.innovations.get(sensor.name)
        if sensor.type == "gnss" and seen and {"x", "y"} <= set(seen.components):
            columns = dict(zip(seen.components, seen.z.T, strict=True))
            tracks[sensor.name] = in_map({"t": seen.t, **columns}, None)
    return tracks


def attitude_at(times: Array, rows: Array) -> Array:
    """The estimate's roll, pitch and yaw, from its nearest rows."""
    nearest = np.interp(times, rows[:, table.T], np.arange(len(rows))).round().astype(int)
    return table.euler_angles(rows[nearest, table.ORIENTATION])


def turned(lever: Array, attitude: Array) -> Array:
    """A vector of the base frame in the map frame, for each row of roll, pitch and yaw."""
    return np.asarray(Rotation.from_euler("xyz", attitude).apply(np.array(lever)))


def in_map(columns: Columns, datum: Datum | None) -> Track:
    """The track that the columns describe. A geodetic one's yaw is taken to count from east."""
    unknown = np.full(len(columns["t"]), math.nan)
    elevation = columns.get("elevation", unknown)
    if not is_geodetic(columns):
        position = np.column_stack([columns["x"], columns["y"], columns.get("z", elevation)])
    elif datum is None:
        raise InputError("latitude and longitude cannot be compared: there is no fix and no datum")
    else:
        altitude = columns.get("alt", elevation)
        height = np.where(np.isfinite(altitude), altitude, datum.origin[2])
        east_north_up = pymap3d.geodetic2enu(columns["lat"], columns["lon"], height, *datum.origin)
        position = np.column_stack(east_north_up)
        position[~np.isfinite(altitude), 2] = math.nan
    yaw = columns.get("yaw", unknown)
    if all(name in columns for name in QUATERNION):
        q = np.column_stack([columns[name] for name in QUATERNION])
        length = np.linalg.norm(q, axis=1, keepdims=True)
        # Files without an attitude hold the identity throughout.
        if not (q == (0.0, 0.0, 0.0, 1.0)).all():
            yaw = table.euler_angles(q / np.where(length > 0.0, length, math.nan))[:, 2]
    whole = np.isfinite(position[:, :2]).all(axis=1)
    track = Track(columns["t"][whole], position[whole], yaw[whole])
    return track.turned_by(-datum.yaw) if datum and is_geodetic(columns) else track
