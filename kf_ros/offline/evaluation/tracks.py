"""Trajectories in the map frame, from wherever they come."""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pymap3d
from numpy.typing import NDArray

from kf_ros.errors import InputError
from kf_ros.models.earth import Datum
from kf_ros.offline import table
from kf_ros.offline.bags import Bag
from kf_ros.offline.evaluation.truth_file import read_columns
from kf_ros.offline.trace import Trace
from kf_ros.sensors import messages, wire
from kf_ros.sensors.clock import OTHER_EPOCH
from kf_ros.settings.loading import is_on_earth
from kf_ros.settings.values import Array

_POSE_TYPES = (messages.ODOMETRY, messages.POSE, messages.BARE_POSE, messages.FIX)
_QUATERNION = ("qx", "qy", "qz", "qw")
_BRIDGED = 1.0  # s, or three usual intervals; a longer gap is not interpolated

Columns = dict[str, Array]


class Track(NamedTuple):
    """Poses in order of time. A height or yaw that is not known is NaN."""

    t: Array
    position: Array
    yaw: Array

    def covers(self, times: Array) -> NDArray[np.intp]:
        """The indices of those times at which this track is known."""
        if len(self.t) < 2:
            return np.flatnonzero(np.isin(times, self.t))
        after = np.clip(np.searchsorted(self.t, times), 1, len(self.t) - 1)
        start, end = self.t[after - 1], self.t[after]
        close = end - start <= max(_BRIDGED, 3.0 * float(np.median(np.diff(self.t))))
        return np.flatnonzero((times >= start) & (times <= end) & (close | np.isin(times, self.t)))

    def at(self, times: Array) -> Track:
        """This track at other times."""
        columns = np.column_stack([self.position, np.cos(self.yaw), np.sin(self.yaw)])
        rows = table.interpolate(times, self.t, columns)
        return Track(times, rows[:, :3], np.arctan2(rows[:, 4], rows[:, 3]))


def estimated_track(rows: Array) -> Track:
    """The filter's own. Its yaw counts from when it says that the heading is ready."""
    yaw = table.euler_angles(rows[:, table.ORIENTATION])[:, 2]
    ready = rows[:, table.HEADING_READY] > 0
    return Track(rows[:, table.T], rows[:, table.POSITION], np.where(ready, yaw, math.nan))


def measured_tracks(trace: Trace) -> dict[str, Track]:
    """Each receiver's fixes as they were stamped, rejected ones included."""
    tracks = {}
    for sensor in trace.estimator.settings.sensors:
        seen = trace.innovations.get(sensor.name)
        if sensor.type == "gnss" and seen and {"x", "y"} <= set(seen.components):
            columns = dict(zip(seen.components, seen.z.T, strict=True))
            tracks[sensor.name] = in_map({"t": seen.t, **columns}, None)
    return tracks


def read_reference(source: str, bag: Bag, notes: list[str]) -> Columns:
    """The poses on a topic of the bag, or in a file."""
    topic = "/" + source.lstrip("/")
    if topic in bag.topics:
        return _read_topic(topic, bag, notes)
    if Path(source).exists():
        return read_columns(Path(source), notes)
    usable = [name for name, (kind, _) in bag.topics.items() if kind in _POSE_TYPES]
    raise InputError(
        f"{source} is neither a file nor a topic; topics with poses: {', '.join(usable) or 'none'}"
    )


def is_geodetic(columns: Columns) -> bool:
    """Latitude and longitude say where on Earth they are, while x and y need a datum."""
    return "lat" in columns and "lon" in columns


def in_map(columns: Columns, datum: Datum | None) -> Track:
    """The track that the columns describe."""
    unknown = np.full(len(columns["t"]), math.nan)
    if not is_geodetic(columns):
        position = np.column_stack([columns["x"], columns["y"], columns.get("z", unknown)])
    elif datum is None:
        raise InputError("latitude and longitude cannot be compared: there is no fix and no datum")
    else:
        altitude = columns.get("alt", unknown)
        height = np.where(np.isfinite(altitude), altitude, datum.origin[2])
        east_north_up = pymap3d.geodetic2enu(columns["lat"], columns["lon"], height, *datum.origin)
        position = np.column_stack(east_north_up)
        position[~np.isfinite(altitude), 2] = math.nan
    yaw = columns.get("yaw", unknown)
    if all(name in columns for name in _QUATERNION):
        q = np.column_stack([columns[name] for name in _QUATERNION])
        length = np.linalg.norm(q, axis=1, keepdims=True)
        # Files without an attitude hold the identity throughout.
        if not (q == (0.0, 0.0, 0.0, 1.0)).all():
            yaw = table.euler_angles(q / np.where(length > 0.0, length, math.nan))[:, 2]
    whole = np.isfinite(position[:, :2]).all(axis=1)
    return Track(columns["t"][whole], position[whole], yaw[whole])


def _read_topic(topic: str, bag: Bag, notes: list[str]) -> Columns:
    kind, count = bag.topics[topic]
    if kind not in _POSE_TYPES:
        raise InputError(f"{topic} is {kind}; expected one of {', '.join(_POSE_TYPES)}")
    rows = []
    for _, received, data in bag.messages([topic]):
        try:
            m = wire.decode(kind, data)
        except wire.WireError:
            continue
        if isinstance(m, messages.Fix):
            if m.status >= 0 and is_on_earth(m.latitude, m.longitude):
                rows.append([received, m.stamp or received, m.latitude, m.longitude, m.altitude])
        elif isinstance(m, messages.Pose | messages.Odometry) and math.hypot(*m.position) < 1e8:
            rows.append([received, m.stamp or received, *m.position, *m.orientation])
    if not rows:
        raise InputError(f"{topic} has no valid position")
    values = np.array(rows)
    age = float(np.median(values[:, 0] - values[:, 1]))
    if abs(age) > OTHER_EPOCH:
        values[:, 1] += age
        notes.append(f"{topic} is stamped by another clock, and is shifted by {age:.2f} s")
    values = values[np.unique(values[:, 1], return_index=True)[1]]
    if len(values) < count:
        notes.append(f"{topic}: {count - len(values)} invalid or repeated messages are skipped")
    names = ("lat", "lon", "alt") if kind == messages.FIX else ("x", "y", "z", *_QUATERNION)
    return dict(zip(("t", *names), values[:, 1:].T, strict=True))
