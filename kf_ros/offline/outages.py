"""Accuracy without truth: withhold GNSS for a while, and compare with the last withheld fix."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from kf_ros.offline import table
from kf_ros.offline.sources import Event, stamp_of
from kf_ros.offline.trace import Trace
from kf_ros.settings import Settings
from kf_ros.settings.values import Array

_MARGIN = 0.1  # s before a window's end, so that no row has seen the first fix after it
_SHIFTS = np.arange(0.0, 1.5, 0.02)  # s by which fixes may be stamped late
_SHIFT_FIXES = 5000  # are enough to fit it


class Fixes(NamedTuple):
    """A receiver's horizontal positions in the map frame."""

    t: Array
    position: Array
    variance: Array
    lever: Array
    first: float  # the stamp of its very first fix


class Windows(NamedTuple):
    """The outages."""

    starts: Array
    length: float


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
    for sensor in trace.estimator.settings.sensors:
        seen = trace.innovations.get(sensor.name)
        if sensor.type == "gnss" and seen and {"x", "y"} <= set(seen.components):
            columns = [seen.components.index(name) for name in "xy"]
            whole = np.isfinite(seen.z[:, columns]).all(axis=1)
            if whole.any():
                t, lever = seen.t[whole], seen.lever[whole]
                z, variance = seen.z[whole][:, columns], seen.variance[whole][:, columns]
                return Fixes(t, z, variance, lever, min(trace.first_fix, t[0]))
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
    return Windows(starts[judged], length)


def withheld(events: Iterable[Event], settings: Settings, outages: Windows) -> Iterator[Event]:
    """`events` without the fixes and GNSS velocities that lie in the outages."""
    receivers = {s.name: s for s in settings.sensors if s.type in ("gnss", "gnss_velocity")}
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


def drift(rows: Array, fixes: Fixes, outages: Windows) -> Drift:
    """How far `rows`, which were estimated without the outages' fixes, had drifted."""
    times = rows[:, table.T]
    antenna = rows[:, table.POSITION]
    if fixes.lever[-1].any():
        antenna = antenna + Rotation.from_quat(rows[:, table.ORIENTATION]).apply(fixes.lever[-1])
    before = np.searchsorted(outages.starts, fixes.t, side="right") - 1
    inside = (before >= 0) & (fixes.t - outages.starts[before] < outages.length)
    kept = np.flatnonzero(~inside & (fixes.t >= times[0]) & (fixes.t <= times[-1]))
    kept = kept[:: 1 + len(kept) // _SHIFT_FIXES]

    def miss(which: NDArray[np.intp], shift: float) -> Array:
        estimated = table.interpolate(fixes.t[which] - shift, times, antenna[:, :2])
        return np.asarray(estimated - fixes.position[which])

    shift = min(_SHIFTS, key=lambda s: np.median(np.hypot(*miss(kept, s).T))) if len(kept) else 0.0
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    last = _last_withheld(fixes, outages, max(_MARGIN, step))
    sigma = table.interpolate(fixes.t[last] - shift, times, rows[:, table.SIGMA][:, :2])
    return Drift(fixes.t[last], miss(last, shift), np.sqrt(sigma**2 + fixes.variance[last]))


def rms(values: Array) -> float:
    """The root mean square; NaN of nothing."""
    return float(np.sqrt(np.mean(np.square(values)))) if np.size(values) else float("nan")


def _last_withheld(fixes: Fixes, outages: Windows, margin: float = _MARGIN) -> NDArray[np.intp]:
    return np.asarray(np.searchsorted(fixes.t, outages.starts + outages.length - margin) - 1)
