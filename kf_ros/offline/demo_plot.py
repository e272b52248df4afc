"""The demo's errors against the simulated truth, and their picture."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from kf_ros.models.earth import Datum
from kf_ros.offline.simulation import Scenario, truth_at
from kf_ros.sensors.messages import Fix, Odometry

_TRUTH, _FIXES, _FILTER, _OUTAGE = "#222222", "#e69f00", "#0072b2", "#dddddd"
_RETURN = 1.0  # s after an outage that still belong to it


class Comparison:
    """Horizontal errors of the node's output and of the fixes, in a run with one outage."""

    def __init__(
        self, scenario: Scenario, output: Sequence[Odometry], fixes: Sequence[Fix]
    ) -> None:
        datum = Datum(*scenario.datum)
        stamps, fix_stamps = (np.array([m.stamp for m in stream]) for stream in (output, fixes))
        self._time, self._fix_time = stamps - scenario.start, fix_stamps - scenario.start
        self._track = np.array([m.position[:2] for m in output])
        self._fixes = np.array([datum.to_map(f.latitude, f.longitude, f.altitude) for f in fixes])
        self._truth = truth_at(scenario, stamps).position[:, :2]
        self._error = np.hypot(*(self._track - self._truth).T)
        self._fix_error = np.hypot(*(self._fixes - truth_at(scenario, fix_stamps).position).T[:2])
        self._sigma = np.sqrt([m.pose_covariance[0] + m.pose_covariance[7] for m in output])
        start, length = scenario.outages[0]
        self._outage = (start, start + length)
        self._blind = (self._time >= start) & (self._time < start + length + _RETURN)

    def figures(self) -> dict[str, float]:
        """In metres: RMS errors while fixes come, and the worst ones in the outage."""
        last_fix = self._fixes[self._fix_time < self._outage[0]][-1, :2]
        waiting = self._blind & (self._time < self._outage[1])
        return {
            "filter_rmse": float(np.sqrt(np.mean(self._error[~self._blind] ** 2))),
            "gnss_rmse": float(np.sqrt(np.mean(self._fix_error**2))),
            "filter_outage_error": float(self._error[self._blind].max()),
            "gnss_outage_error": float(np.hypot(*(self._truth[waiting] - last_fix).T).max()),
        }

    def save(self, path: Path) -> None:
        """Draw the track and the error over time, as a PNG."""
        figure = Figure(figsize=(11, 4.4), constrained_layout=True)
        figure.suptitle("kf_ros on a simulated drive")
        track, error = figure.subplots(1, 2)
        blind = self._truth[self._blind].T
        track.plot(*blind, color=_OUTAGE, linewidth=12, solid_capstyle="butt", label="no GNSS")
        track.plot(*self._fixes.T[:2], ".", color=_FIXES, markersize=3, label="raw GNSS")
        track.plot(*self._track.T, color=_FILTER, linewidth=2, label="kf_ros")
        track.plot(*self._truth.T, "--", color=_TRUTH, linewidth=0.8, label="truth")
        track.set(xlabel="east (m)", ylabel="north (m)")
        track.set_aspect("equal", adjustable="datalim")
        error.axvspan(*self._outage, color=_OUTAGE, label="no GNSS")
        error.plot(
            self._fix_time, self._fix_error, ".", color=_FIXES, markersize=3, label="raw GNSS"
        )
        error.plot(self._time, self._error, color=_FILTER, label="kf_ros")
        error.plot(
            self._time, self._sigma, ":", color=_TRUTH, label="the RMS error that it reports"
        )
        error.set(xlabel="time (s)", ylabel="horizontal error (m)")
        error.set_ylim(0.0, 1.3 * max(self._error.max(), self._fix_error.max()))
        for axes in (track, error):
            axes.legend(frameon=False, fontsize="small")
        figure.savefig(path, format="png", dpi=110)
