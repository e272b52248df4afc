"""Drift in outages, over several passes: a few outages may all miss the hard parts of a run."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kf_ros.offline import outages, table
from kf_ros.offline.evaluation import accuracy, baselines, tracks
from kf_ros.offline.evaluation.branches import branched
from kf_ros.offline.sources import Event
from kf_ros.offline.trace import Trace, record
from kf_ros.sensors.findings import Finding
from kf_ros.settings import Settings
from kf_ros.settings.values import Array

_ENOUGH = 100  # outages; with this many, further outages only take time
_TICK_RATE = 10.0  # Hz; rows are only interpolated, and a row costs about as much as an update
_SURE = 3.0  # sigmas


class Schedule(NamedTuple):
    """In seconds. A pass is a set of outages: one of `length` in every `period`."""

    length: float = 10.0
    first: float = 30.0  # after the first fix
    period: float = 60.0
    passes: int | None = None  # None: until the outages cover the bag, or are enough


class Plan(NamedTuple):
    """The positions that judge the estimate, and the outages of each pass."""

    fixes: outages.Fixes
    passes: list[outages.Windows]

    @property
    def starts(self) -> list[float]:
        """The start of every outage, in order."""
        return sorted(start for windows in self.passes for start in windows.starts.tolist())


class Drifts(NamedTuple):
    """One row for each outage, at its end. Errors are NaN where there was no estimate."""

    start: Array
    level: outages.Drift
    own_sigma: Array  # horizontal, of the estimate alone
    height_error: Array  # NaN where there is no height
    height_sigma: Array

    @property
    def rms(self) -> float:
        """Of the horizontal errors; infinite if the filter gave no position."""
        return outages.rms(np.nan_to_num(self.level.distance, nan=math.inf))

    @property
    def error_over_sigma(self) -> float:
        """Of the horizontal errors. 1 is honest, and more is overconfident."""
        return outages.rms(self.level.error / self.level.sigma)


class Assessment(NamedTuple):
    """The drift in all passes, and what follows from it."""

    drifts: Drifts
    raw: dict[str, Array]  # each baseline's errors, by the keys of `baselines.NAMES`
    figures: dict[str, Any]
    findings: list[Finding]


def planned(
    trace: Trace, schedule: Schedule, span: tuple[float, float] = (-math.inf, math.inf)
) -> Plan | None:
    """The outages within `span` of a run with nothing withheld. None if it has no positions."""
    fixes = outages.fixes_of(trace) or outages.poses_of(trace)
    if fixes is None or not len((fixes := fixes.within(*span)).t):
        return None
    length, first, period, count = schedule
    if count is None:
        in_one = max(np.ptp(fixes.t) / period, 1.0)
        count = min(math.floor(period / length), math.ceil(_ENOUGH / in_one))
    firsts = first + period * np.arange(count) / count
    passes = [outages.windows(trace, fixes, length, at, period) for at in firsts]
    return Plan(fixes, [windows for windows in passes if len(windows.starts)])


def run_with_outages(
    settings: Settings,
    events: Iterable[Event],
    plan: Plan | None,
    spare_core: bool = False,
    **watchers: Any,
) -> tuple[Trace, Drifts | None]:
    """The run with nothing withheld, and the drift in each outage of `plan`, branched off it.

    `watchers` go to `record`.
    """

    def run(stream: Iterable[Event]) -> Trace:
        return record(settings, stream, _TICK_RATE, **watchers)

    if plan is None:
        return run(events), None
    trace, rows = branched(run, events, settings, plan.passes, spare_core)
    return trace, _pooled([_one_pass(trace, rows, plan.fixes, w) for w in plan.passes])


def _one_pass(
    trace: Trace, branches: Mapping[float, Array], fixes: outages.Fixes, windows: outages.Windows
) -> Drifts:
    """The drift in `windows`, from the rows of `trace` with those of their `branches` put in."""
    seen, settings = trace.innovations.get(fixes.sensor), trace.estimator.settings
    inside = ~np.isnan(_outage_starts(trace.rows[:, table.T], windows))
    rows = np.vstack([trace.rows[~inside], *(branches[t] for t in windows.starts if t in branches)])
    rows = rows[np.argsort(rows[:, table.T], kind="stable")]
    if seen is None or not len(rows):
        unknown = np.full((len(windows.starts), 2), math.nan)
        level = outages.Drift(windows.starts + windows.length, unknown, unknown)
        return Drifts(windows.starts, level, *[unknown[:, 0]] * 3)
    fixes = fixes.in_map_of(trace)
    # Nothing is learnt of the antenna in an outage.
    learnt_by = np.fmin(rows[:, table.T], _outage_starts(rows[:, table.T], windows))
    level = outages.drift(rows, fixes, windows, _levers(trace, fixes.sensor, learnt_by))

    # A late stamp shows in height as it does on the level, but only the filter knows by how much.
    times = level.t - float(trace.estimator.report().get(f"{fixes.sensor}.delay", 0.0))
    base = tracks.estimated_track(rows, settings.two_d_mode).at(times).position
    antenna = base + tracks.turned(seen.lever[-1], tracks.attitude_at(times, rows))
    sigma = table.interpolate(times, rows[:, table.T], rows[:, table.SIGMA])
    height, variance = fixes.height[np.searchsorted(fixes.t, level.t)].T
    height_sigma = np.sqrt(sigma[:, 2] ** 2 + variance)
    own_sigma = np.hypot(sigma[:, 0], sigma[:, 1])
    return Drifts(windows.starts, level, own_sigma, antenna[:, 2] - height, height_sigma)


def _outage_starts(times: Array, windows: outages.Windows) -> Array:
    """The start of the outage that each time lies in; NaN for a time between outages."""
    starts = windows.starts[np.searchsorted(windows.starts, times, side="right") - 1]
    return np.where((times >= starts) & (times <= starts + windows.length), starts, math.nan)


def _pooled(passes: Sequence[Drifts]) -> Drifts:
    """The outages of all passes, in order of time."""
    order = np.argsort(np.concatenate([drifts.start for drifts in passes]), kind="stable")

    def joined(columns: Sequence[Array]) -> Array:
        return np.asarray(np.concatenate(columns)[order])

    start, levels, *others = zip(*passes, strict=True)
    level = outages.Drift(*map(joined, zip(*levels, strict=True)))
    return Drifts(joined(start), level, *map(joined, others))


def assessed(
    plan: Plan, drifts: Drifts, odometry: baselines.Odometry | None, start: float
) -> Assessment:
    """The drift beside that of the raw sensors. Times in the figures count from `start`."""
    raw = baselines.in_outages(plan.fixes, drifts.start, drifts.level.t, odometry)
    figures = _figures(plan, drifts, raw, start)
    span = float(drifts.start[0]), float(drifts.level.t[-1])
    findings = accuracy.in_outages(figures, drifts.level.distance, raw, span)
    return Assessment(drifts, raw, figures, findings)


def _figures(plan: Plan, drifts: Drifts, raw: dict[str, Array], start: float) -> dict[str, Any]:
    distance, known = drifts.level.distance, np.isfinite(drifts.height_error)
    return {
        "length_s": plan.passes[0].length,
        "withheld": "map poses" if plan.fixes.are_poses else "GNSS",
        "rms_m": drifts.rms,
        "each_m": distance.round(2).tolist(),
        "error_over_sigma": drifts.error_over_sigma,
        "passes": len(plan.passes),
        "end_s": (drifts.level.t - start).round(1).tolist(),
        "median_m": float(np.median(distance)),
        "max_m": float(distance.max()),
        "vertical_rms_m": outages.rms(drifts.height_error[known]),
        "vertical_error_over_sigma": outages.rms(
            (drifts.height_error / drifts.height_sigma)[known]
        ),
        **{f"{key}_rms_m": outages.rms(raw.get(key, np.zeros(0))) for key in baselines.NAMES},
    }


def _levers(trace: Trace, sensor: str, times: Array) -> Array:
    """The antenna's place in the base frame at `times`: as stated, or as learnt to 3 sigma."""
    levers = np.tile(trace.innovations[sensor].lever[-1], (len(times), 1))
    keys = [f"{sensor}.lever_{key}" for key in ("x", "y", "x_sigma", "y_sigma")]
    if not levers[0, :2].any() and all(key in trace.calibration for key in keys):
        x, y, *sigmas = (np.interp(times, *trace.calibration[key].T) for key in keys)
        is_sure = np.hypot(x, y) > _SURE * np.max(sigmas, axis=0)
        levers[is_sure, :2] = np.column_stack([x, y])[is_sure]
    return levers
