"""Drift in outages, over several passes: a few outages may all miss the hard parts of a run."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kf_ros.offline import outages, table
from kf_ros.offline.evaluation import tracks
from kf_ros.offline.progress import Progress, part_of
from kf_ros.offline.sources import Sources
from kf_ros.offline.trace import Trace, record
from kf_ros.settings.values import Array

_ENOUGH = 100  # outages; with this many, further passes only take time


class Schedule(NamedTuple):
    """In seconds. Each pass withholds the fixes for `length` in every `period`."""

    length: float
    first: float
    period: float
    passes: int | None  # None: until the outages cover the bag, or are enough


class Drifts(NamedTuple):
    """One row for each outage of all passes, in order of time."""

    level: outages.Drift
    height_error: Array  # NaN where there is no height
    height_sigma: Array
    length: float
    passes: int

    def figures(self, start: float) -> dict[str, Any]:
        """As plain data, with times since `start`."""
        distance, known = self.level.distance, np.isfinite(self.height_error)
        return {
            "length_s": self.length,
            "rms_m": outages.rms(distance),
            "each_m": distance.round(2).tolist(),
            "error_over_sigma": outages.rms(self.level.error / self.level.sigma),
            "passes": self.passes,
            "end_s": (self.level.t - start).round(1).tolist(),
            "median_m": float(np.median(distance)),
            "max_m": float(distance.max()),
            "vertical_rms_m": outages.rms(self.height_error[known]),
            "vertical_error_over_sigma": outages.rms(
                (self.height_error / self.height_sigma)[known]
            ),
        }


def drifts(
    trace: Trace, sources: Sources, schedule: Schedule, notes: list[str], progress: Progress
) -> Drifts | None:
    """`trace` is of the whole bag. None, with a note, if no outage can be scored."""
    fixes, settings = outages.fixes_of(trace), trace.estimator.settings
    if fixes is None:
        notes.append("drift is not measured: there are no fixes to withhold")
        return None
    length, first, period, count = schedule
    if count is None:
        in_one = max(np.ptp(fixes.t) / period, 1.0)
        count = min(math.floor(period / length), math.ceil(_ENOUGH / in_one))
    firsts = first + period * np.arange(count) / count
    planned = [outages.windows(trace, fixes, length, at, period) for at in firsts]
    planned = [windows for windows in planned if len(windows.starts)]
    found = []
    for index, windows in enumerate(planned):
        share = part_of(progress, index / len(planned), (index + 1) / len(planned))
        events = outages.withheld(sources.events(share), settings, windows)
        if len(rows := record(settings, events, settings.frequency).rows):
            drift = outages.drift(rows, fixes, windows)
            found.append(np.column_stack([*drift, *_height(trace, rows, drift.t)]))
    if not found:
        notes.append("drift is not measured: no outage fits; try a smaller --outage-first")
        return None
    values = np.vstack(found)
    values = values[np.argsort(values[:, 0], kind="stable")]
    level = outages.Drift(values[:, 0], values[:, 1:3], values[:, 3:5])
    return Drifts(level, values[:, 5], values[:, 6], length, len(found))


def _height(trace: Trace, rows: Array, times: Array) -> tuple[Array, Array]:
    """The error of `rows` at the fixes of these stamps, and its sigma."""
    name = next(name for name, track in tracks.measured_tracks(trace).items() if len(track.t))
    seen = trace.innovations[name]
    if "z" not in seen.components:
        return times * math.nan, times * math.nan
    at, column = np.searchsorted(seen.t, times), seen.components.index("z")
    # A late stamp shows in height as it does on the level, but only the filter knows by how much.
    times = times - float(trace.estimator.report().get(f"{name}.delay", 0.0))
    base = tracks.estimated_track(rows, trace.estimator.settings.two_d_mode).at(times).position
    antenna = base + tracks.turned(seen.lever[-1], tracks.attitude_at(times, rows))
    sigma = np.interp(times, rows[:, table.T], rows[:, table.SIGMA][:, 2])
    return antenna[:, 2] - seen.z[at, column], np.sqrt(sigma**2 + seen.variance[at, column])
