"""Accuracy without truth: withhold GNSS for a while, and compare with the last withheld fix."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from kf_ros.offline import table
from kf_ros.offline.sources import Event, stamp_of
from kf_ros.offline.trace import Trace
from kf_ros.settings import SensorSettings, Settings
from kf_ros.settings.values import Array

_MARGIN = 0.1  # s before a window's end, so that no row has seen the first fix after it
_SHIFTS = np.arange(0.0, 1.5, 0.02)  # s by which fixes may be stamped late
_SHIFT_FIXES = 5000  # are enough to fit it


class Fixes(NamedTuple):
    """A receiver's positions in the map frame; or, on a robot without one, a pose sensor's."""

    t: Array
    position: Array  # x and y
    variance: Array
    lever: Array
    first: float  # the stamp of its very first fix
    height: Array  # z and its variance; NaN where there is none
    sensor: str
    are_poses: bool
    origin: tuple[float, float, float] | None  # the datum of that map frame

    def within(self, start: float, end: float) -> Fixes:
        """The fixes from `start` to `end`."""
        rows = (self.t >= start) & (self.t <= end)
        columns = ("t", "position", "variance", "lever", "height")
        kept: dict[str, Any] = {name: getattr(self, name)[rows] for name in columns}
        return self._replace(first=max(self.first, start), **kept)

    def in_map_of(self, trace: Trace) -> Fixes:
        """These fixes in the map frame of another run, which may have chosen another datum."""
        datum = trace.estimator.earth.datum
        if datum is None or self.origin in (None, datum.origin):
            return self
        assert self.origin
        x, y, z = datum.to_map(*self.origin)
        position, height = np.add(self.position, (x, y)), np.add(self.height, (z, 0.0))
        return self._replace(position=position, height=height, origin=datum.origin)


class Windows(NamedTuple):
    """The outages of one pass."""

    starts: Array
    length: float
    of_poses: bool = False  # poses in the map frame are withheld too


class Drift(NamedTuple):
    """One row for each outage, at its end."""

    t: Array
    error: Array  # east and north
    sigma: Array  # of the estimate and the fix together

    @property
    def distance(self) -> Array:
        """The horizontal errors."""
        return np.asarray(np.hypot(*self.error.T))


def fixes_of(trace: Trace) -> Fixes | None:
    """The fixes of the first receiver that gave any."""
    sensors = trace.estimator.settings.sensors
    return _positions(trace, [sensor for sensor in sensors if sensor.type == "gnss"])


def poses_of(trace: Trace) -> Fixes | None:
    """The positions of the first pose sensor in the map frame, if other sensors can bridge them."""
    settings = trace.estimator.settings
    poses = [sensor for sensor in settings.sensors if is_map_position(sensor)]
    bridged = any(sensor not in poses for sensor in settings.sensors if sensor.enabled)
    return _positions(trace, poses) if bridged and settings.model == "inertial" else None


def is_map_position(sensor: SensorSettings) -> bool:
    """Whether this is a pose sensor that places the robot in the map frame."""
    return sensor.type == "pose" and not sensor.differential and {"x", "y"} <= set(sensor.fuse)


def _positions(trace: Trace, sensors: Iterable[SensorSettings]) -> Fixes | None:
    for sensor in sensors:
        seen = trace.innovations.get(sensor.name)
        if not seen or not {"x", "y"} <= set(seen.components):
            continue
        xy = [seen.components.index(name) for name in "xy"]
        if (whole := np.isfinite(seen.z[:, xy]).all(axis=1)).any():
            t, z, variance = seen.t[whole], seen.z[whole], seen.variance[whole]
            height = np.full((len(t), 2), math.nan)
            if "z" in seen.components:
                height = np.stack([z, variance], axis=-1)[:, seen.components.index("z")]
            datum, are_poses = trace.estimator.earth.datum, sensor.type == "pose"
            level = z[:, xy], variance[:, xy], seen.lever[whole], min(trace.first_fix, t[0])
            return Fixes(t, *level, height, sensor.name, are_poses, datum.origin if datum else None)
    return None


def windows(trace: Trace, fixes: Fixes, length: float, first: float, period: float) -> Windows:
    """An outage every `period`, from `first` after the first fix, wherever a fix can judge it."""
    driven = [
        channel.tally.last_received
        for channel in trace.estimator.channels.values()
        if channel.sensor.type == "imu" and channel.tally.received
    ]
    end = min(fixes.t[-1], max(driven, default=np.inf))
    # Only periods with a fix in them count, however far a clock has jumped.
    numbers = np.unique(np.floor((fixes.t - fixes.first - first) / period))
    starts = fixes.first + first + period * numbers[numbers >= 0]
    starts = starts[(starts > fixes.t[0]) & (starts < end - length)]
    judged = fixes.t[_last_withheld(fixes, Windows(starts, length))] >= starts + length / 2
    return Windows(starts[judged], length, fixes.are_poses)


def withheld(events: Iterable[Event], settings: Settings, outages: Windows) -> Iterator[Event]:
    """`events` without the fixes and GNSS velocities that lie in the outages."""
    receivers = {s.name: s for s in settings.sensors if s.type in ("gnss", "gnss_velocity")}
    receivers |= {s.name: s for s in settings.sensors if outages.of_poses and is_map_position(s)}
    starts = outages.starts.tolist()
    for event in events:
        received, name, message = event
        if name in receivers and isinstance(message, tuple):
            stamp = stamp_of(message, received, receivers[name])
            index = bisect_right(starts, stamp)
            if index and stamp - starts[index - 1] < outages.length:
                yield received, name, None
                continue
        yield event


def drift(rows: Array, fixes: Fixes, outages: Windows, levers: Array | None = None) -> Drift:
    """How far `rows`, which were estimated without the outages' fixes, had drifted.

    `levers` holds the antenna's place in the base frame for each row, if not as `fixes` state it.
    """
    times = rows[:, table.T]
    antenna = rows[:, table.POSITION]
    if (lever := fixes.lever[-1] if levers is None else levers).any():
        antenna = antenna + Rotation.from_quat(rows[:, table.ORIENTATION]).apply(lever)
    before = np.searchsorted(outages.starts, fixes.t, side="right") - 1
    inside = (before >= 0) & (fixes.t - outages.starts[before] < outages.length)
    kept = np.flatnonzero(~inside & (fixes.t >= times[0]) & (fixes.t <= times[-1]))
    kept = kept[:: 1 + len(kept) // _SHIFT_FIXES]

    def miss(which: NDArray[np.intp], shift: float) -> Array:
        estimated = table.interpolate(fixes.t[which] - shift, times, antenna[:, :2])
        return np.asarray(estimated - fixes.position[which])

    shift = min(_SHIFTS, key=lambda s: np.median(np.hypot(*miss(kept, s).T))) if len(kept) else 0.0
    step = round(float(np.median(np.diff(times))), 4) if len(times) > 1 else 0.0
    last = _last_withheld(fixes, outages, max(_MARGIN, step))
    sigma = table.interpolate(fixes.t[last] - shift, times, rows[:, table.SIGMA][:, :2])
    return Drift(fixes.t[last], miss(last, shift), np.sqrt(sigma**2 + fixes.variance[last]))


def rms(values: Array) -> float:
    """The root mean square; NaN of nothing."""
    return float(np.sqrt(np.mean(np.square(values)))) if np.size(values) else float("nan")


def _last_withheld(fixes: Fixes, outages: Windows, margin: float = _MARGIN) -> NDArray[np.intp]:
    return np.asarray(np.searchsorted(fixes.t, outages.starts + outages.length - margin) - 1)
