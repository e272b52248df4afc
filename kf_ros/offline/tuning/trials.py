"""The passes over a bag that workers run. Each worker decodes a bag once."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_ros.errors import InputError
from kf_ros.offline import outages, replay, table
from kf_ros.offline.bags import Bag
from kf_ros.offline.parameter_file import parameter_file
from kf_ros.offline.sources import Event, Sources, stamp_of
from kf_ros.offline.trace import Innovations, record
from kf_ros.sensors.messages import Fix, Imu
from kf_ros.settings import SensorSettings, Settings, load
from kf_ros.settings.values import Array

FITTED_SHARE = 2 / 3  # of each bag, from its start; the rest is held out
OUTAGE = 10.0  # s
_OUTAGE_FIRSTS, _OUTAGE_PERIOD = (30.0, 45.0), 30.0  # s; each first makes a pass of its own
_WARM_UP = 5.0  # s in which innovations show the prior, and not the noise
_SHORTEST = 30.0  # s
_FIT_RATE, _OUTAGE_RATE = 2.0, 10.0  # Hz of the ticks; innovations do not depend on it
_GROSS = 50.0  # times the usual NIS
_MAX_GROSS = 0.1  # of a sensor's measurements
_CACHED_BAGS = 4
_NOISE_BLOCK = 1000  # IMU samples

Given = Mapping[str, Any]


class Recording(NamedTuple):
    """A bag as it is tuned on, and what a pass with the starting values showed."""

    path: Path
    given: Given
    span: float
    start: float
    split: float
    innovations: dict[str, Innovations]
    stated: dict[str, Array]  # each receiver's own variances, a row for each fix that has them
    imu_noise: dict[str, float]  # the least density that the IMU shows, by parameter
    outliers: frozenset[int]  # the events that are gross outliers
    fixes: outages.Fixes | None
    windows: list[outages.Windows]
    summary: dict[str, Any]


class Sample(NamedTuple):
    """Innovations, component by component. NaN where a trial did not give one."""

    residual: Array
    sigma: Array


class Trial(NamedTuple):
    """A pass over the fitted part."""

    sample: Sample
    report: dict[str, float | str]


class Validation(NamedTuple):
    """A pass over all of a bag, with outages."""

    held_out: Sample
    drift: outages.Drift | None
    drift_held_out: NDArray[np.bool_]  # which of its rows


def survey(path: Path, given: Given, span: float) -> Recording:
    """Run the first `span` seconds with the starting values. Raises `InputError`."""
    events, sources = _events(path, given, span)
    start, end = events[0][0], events[-1][0]
    if end - start < _SHORTEST:
        raise InputError(f"{path} has {end - start:.0f} s of data; tuning needs {_SHORTEST:.0f} s")
    settings = load(given)
    trace = record(settings, events, _FIT_RATE)
    summary = replay.summary(trace.estimator, sources)
    if not len(trace.rows):
        raise replay.nothing_estimated(sources, summary)
    if not trace.innovations:
        raise InputError(f"{path} has no measurement to compare with the filter's predictions")
    if sources.bag.end > start + span:
        summary["notes"].append(f"only the first {span:g} s are used; --span sets that")
    split = start + FITTED_SHARE * (end - start)
    fixes = outages.fixes_of(trace)
    windows = [
        outages.windows(trace, fixes, OUTAGE, first, _OUTAGE_PERIOD)
        for first in _OUTAGE_FIRSTS
        if fixes
    ]
    stated: dict[str, list[tuple[float, ...]]] = {}
    for _, name, m in events:
        if isinstance(m, Fix) and m.status >= 0 and m.covariance_type and 0 < m.covariance[0] < 1e6:
            stated.setdefault(name, []).append(m.covariance[::4])
    outliers = [
        index
        for sensor in settings.sensors
        if sensor.name in trace.innovations
        for index in _gross_outliers(events, sensor, trace.innovations[sensor.name], settings)
    ]
    return Recording(
        path,
        given,
        span,
        start,
        split,
        trace.innovations,
        {name: np.array(rows) for name, rows in stated.items()},
        _imu_noise(events, settings),
        frozenset(outliers),
        fixes,
        [w for w in windows if len(w.starts)],
        summary,
    )


def trial(recording: Recording, changes: Given) -> Trial:
    """The fitted part with the gate off, so that no setting can look good by rejecting data."""
    r = recording
    ungated = {f"{name}.gate": 1.0 for name in r.innovations} | {"steady_state": False}
    events = (
        (received, name, None if index in r.outliers else message)
        for index, (received, name, message) in enumerate(_events(r.path, r.given, r.span)[0])
        if received <= r.split
    )
    trace = record(load({**r.given, **changes, **ungated}), events, _FIT_RATE)
    sample = _sample(r, trace.innovations, r.start + _WARM_UP, r.split)
    return Trial(sample, trace.estimator.report())


def validate(recording: Recording, changes: Given, windows: outages.Windows | None) -> Validation:
    """The whole bag as the node would run it. Rejected measurements count like any other."""
    r, settings = recording, load({**recording.given, **changes})
    events = _events(r.path, r.given, r.span)[0]
    kept = outages.withheld(events, settings, windows) if windows else events
    trace = record(settings, kept, _OUTAGE_RATE if windows else _FIT_RATE)
    held_out = _sample(r, trace.innovations, r.split, math.inf)
    if not (windows and r.fixes):
        return Validation(held_out, None, np.zeros(0, bool))
    own = outages.fixes_of(trace) or r.fixes  # the fixes' variance is one of the things on trial
    fixes = r.fixes._replace(variance=table.interpolate(r.fixes.t, own.t, own.variance))
    return Validation(
        held_out, outages.drift(trace.rows, fixes, windows), windows.starts >= r.split
    )


def _sample(r: Recording, found: Mapping[str, Innovations], start: float, end: float) -> Sample:
    """Innovations laid out as the survey's are, so that any two trials compare row by row."""
    residuals, sigmas = [], []
    for name, surveyed in r.innovations.items():
        times = surveyed.t[(surveyed.t >= start) & (surveyed.t < end)]
        residual, sigma = np.full((2, len(times), len(surveyed.components)), math.nan)
        if seen := found.get(name):
            _, there, here = np.intersect1d(times, seen.t, return_indices=True)
            residual[there], sigma[there] = seen.residual[here], seen.sigma[here]
        residuals.append(residual.ravel())
        sigmas.append(sigma.ravel())
    return Sample(np.concatenate(residuals), np.concatenate(sigmas))


def _imu_noise(events: list[Event], settings: Settings) -> dict[str, float]:
    """The white noise of the quietest axis at its quietest, from one sample to the next."""
    imu = next((sensor for sensor in settings.sensors if sensor.type == "imu"), None)
    if imu is None or settings.model != "inertial" or not settings.inertial.measure_noise:
        return {}
    samples = np.array(
        [
            (received, *m.angular_velocity, *m.acceleration)
            for received, name, m in events
            if name == imu.name and isinstance(m, Imu)
        ]
    ).reshape(-1, 7)
    samples = samples[(np.abs(samples[:, 1:]) < 1e6).all(axis=1)]
    if len(samples) <= _NOISE_BLOCK:
        return {}
    density = np.sqrt(
        [
            np.square(np.diff(b[:, 1:], axis=0)).mean(axis=0) / 2 * np.diff(b[:, 0]).mean()
            for b in np.array_split(samples, len(samples) // _NOISE_BLOCK)
        ]
    )
    return {
        "inertial.Q.gyro": float(density[:, :3].min()) * abs(imu.gyro_scale),
        "inertial.Q.accel": float(density[:, 3:].min()) * abs(imu.accel_scale),
    }


def _gross_outliers(
    events: list[Event], sensor: SensorSettings, seen: Innovations, settings: Settings
) -> list[int]:
    """Outliers under any noise level: far beyond the usual innovation, and only a few."""
    if sensor.type == "imu" and settings.model == "inertial":
        return []  # its messages also drive the filter
    limit = max(_GROSS * max(np.median(seen.nis), 1.0), np.quantile(seen.nis, 1.0 - _MAX_GROSS))
    own = np.array(
        [
            (index, stamp_of(message, received, sensor))
            for index, (received, name, message) in enumerate(events)
            if name == sensor.name and isinstance(message, tuple)
        ]
    )
    stamps = seen.t[~seen.accepted & (seen.nis > limit)]
    return [int(own[np.abs(own[:, 1] - stamp).argmin(), 0]) for stamp in stamps]


class _Key:
    """A cache key of the bag's path and age and the parameters: Dask workers outlive a command."""

    def __init__(self, path: Path, given: Given, span: float) -> None:
        self.arguments = (path, given, span)
        changed = path.stat().st_mtime_ns if path.exists() else 0
        self._identity = (path, changed, parameter_file(given), span)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self._identity == other._identity


def _events(path: Path, given: Given, span: float) -> tuple[list[Event], Sources]:
    return _decoded(_Key(path, given, span))


@lru_cache(maxsize=_CACHED_BAGS)
def _decoded(key: _Key) -> tuple[list[Event], Sources]:
    path, given, span = key.arguments
    with Bag(path) as bag:
        sources = Sources(bag, load(given))
        stream = sources.events()
        events: list[Event] = []
        for event in stream:
            events.append(event)
            if event[1]:  # a static transform may be far older than the first measurement
                break
        if not events:
            raise InputError(f"{path} has no whole message of any sensor")
        start = events[-1][0]
        events = [(start, name, message) for _, name, message in events]
        return events + list(takewhile(lambda event: event[0] <= start + span, stream)), sources
