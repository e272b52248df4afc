"""What the report plots. Times are seconds since the start of the bag."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_ros.offline import table
from kf_ros.offline.evaluation.baselines import NAMES
from kf_ros.offline.evaluation.errors import ERROR_LABELS, errors_and_bands, wrapped
from kf_ros.offline.evaluation.measure import Evaluation
from kf_ros.offline.evaluation.report.packing import Series
from kf_ros.offline.evaluation.tracks import Track
from kf_ros.offline.trace import Innovations
from kf_ros.settings.values import Array

_INNOVATION_RANGE = 6.0  # sigma
_SPEED_OVER = 0.5  # s, for a track that has only positions
_CALIBRATION = (
    ("gyro_bias", "Gyro bias", "rad/s"),
    ("accel_bias", "Accelerometer bias", "m/s²"),
    ("delay", "Delay", "s"),
    ("mount_", "Mounting", "rad"),
    (".scale", "Wheel scale", ""),
)


class Panel(NamedTuple):
    """One plot over time."""

    title: str
    unit: str
    series: list[Series]
    caption: str = ""
    sensor: str = ""  # whose exclusions are shaded

    @property
    def heading(self) -> str:
        """The title with the unit."""
        return f"{self.title} ({self.unit})" if self.unit else self.title


class Event(NamedTuple):
    """A finding, or a time for which a source was excluded."""

    sensor: str
    level: str  # a finding's, or `excluded`
    text: str
    start: float
    end: float


def events(e: Evaluation) -> list[Event]:
    """The findings and exclusions, in order of time."""
    found = [
        Event(f["sensor"], f["level"], f["advice"], f["first_s"], f["last_s"])
        for f in e.result["findings"]
    ]
    for name, start, end in e.trace.estimator.exclusions:
        span = max(start - e.start, 0.0), min(end, e.end) - e.start
        found.append(Event(name, "excluded", f"{name}, for {span[1] - span[0]:.1f} s", *span))
    return sorted(found, key=lambda event: event.start)


def paths(e: Evaluation) -> list[Series]:
    """The tracks from above, the estimate first."""
    found = []
    for name, style, track in _tracks(e):
        t, (x, y) = _broken(track, track.position[:, 0], track.position[:, 1])
        found.append(Series(name, style, t - e.start, y, x))
    for name, seen in e.trace.innovations.items():
        for style, which in _refused(seen) if f"raw {name}" in e.tracks else ():
            x, y = (seen.z[which, seen.components.index(axis)] for axis in "xy")
            found.append(Series(f"{name} {style}", style, seen.t[which] - e.start, y, x))
    return found


def panels(e: Evaluation) -> Iterator[Panel]:
    """The plots over time that have something to show."""
    for panel in (*_motion(e), *_errors(e), *_innovations(e), *_calibration(e)):
        shown = [s._replace(t=s.t - e.start) for s in panel.series if np.isfinite(s.y).any()]
        if any(series.style != "band" for series in shown):
            yield panel._replace(series=shown)


def _tracks(e: Evaluation) -> Iterator[tuple[str, str, Track]]:
    for name, track in e.tracks.items():
        if name == "truth" and e.against_truth:
            yield name, name, e.against_truth.reference
        else:
            raw = name.startswith("raw ")
            yield name, "estimate" if name == "estimate" else "fixes" if raw else "line", track


def _broken(track: Track, *columns: Array) -> tuple[Array, list[Array]]:
    """The track's times and these values, with NaN in each of its gaps."""
    gaps = np.flatnonzero(np.diff(track.t) > track.longest_step)
    t = np.insert(track.t, gaps + 1, track.t[gaps])
    return t, [np.insert(column, gaps + 1, math.nan) for column in columns]


def _motion(e: Evaluation) -> Iterator[Panel]:
    speed = Panel("Speed", "m/s", [], "Over the ground.")
    height = Panel("Height", "m", [], "In the map frame. The fixes are of the antenna.")
    heading = Panel("Heading", "°", [], "Anticlockwise from east, once it is ready.")
    for name, style, track in _tracks(e):
        if style == "estimate":
            pace = np.hypot(*e.rows[:, table.VELOCITY].T[:2])
        else:
            pace = np.abs(track.velocity(_SPEED_OVER)) * (math.nan if style == "fixes" else 1.0)
        t, columns = _broken(track, pace, track.position[:, 2], np.degrees(wrapped(track.yaw)))
        for panel, y in zip((speed, height, heading), columns, strict=True):
            panel.series.append(Series(name, style, t, y))
    yield from (speed, height, heading)


def _errors(e: Evaluation) -> Iterator[Panel]:
    if pair := e.against_truth:
        caption = "An honest covariance keeps it inside the band nearly always."
        errors, bands = errors_and_bands(pair, e.rows)
        for (title, unit), error, band in zip(ERROR_LABELS, errors.T, bands.T, strict=True):
            t, (y, reach) = _broken(pair.track, error, band * np.isfinite(error))
            series = [Series("reported 3σ", "band", t, reach), Series("error", "estimate", t, y)]
            yield Panel(title.capitalize(), unit, series, caption)
    else:
        sigmas = zip(("east", "north", "up"), e.rows[:, table.SIGMA].T, strict=True)
        series = [Series(axis, "line", e.rows[:, table.T], sigma) for axis, sigma in sigmas]
        yield Panel("Reported sigma", "m", series)
    if e.outages:
        drift = e.outages.drifts.level
        series = [
            Series("reported 3σ", "limits", drift.t, 3.0 * np.hypot(*drift.sigma.T)),
            Series("error", "points", drift.t, drift.distance),
            *(Series(NAMES[key], "dots", drift.t, y) for key, y in e.outages.raw.items()),
        ]
        yield Panel("Drift in outages", "m", series, "From the last withheld fix of each.")


def _refused(seen: Innovations) -> Iterator[tuple[str, NDArray[np.intp]]]:
    kinds = {"rejected": ~seen.accepted & ~seen.excluded, "excluded": seen.excluded}
    return ((style, np.flatnonzero(which)) for style, which in kinds.items() if which.any())


def _innovations(e: Evaluation) -> Iterator[Panel]:
    caption = "Measured less predicted. Larger ones are drawn at the edge."
    for name, seen in e.trace.innovations.items():
        ratios, components = seen.residual / seen.sigma, seen.components
        if np.isnan(ratios).all():  # it is fused as something else than what it measures
            ratios, components = np.sqrt(np.abs(seen.nis))[:, None], ("size",)
        ratios = np.clip(ratios, -_INNOVATION_RANGE, _INNOVATION_RANGE)
        series = [
            Series(component, "dots", seen.t[seen.accepted], values[seen.accepted])
            for component, values in zip(components, ratios.T, strict=True)
        ]
        worst = ratios[np.arange(len(ratios)), np.nan_to_num(np.abs(ratios), nan=-1).argmax(axis=1)]
        series += [Series(style, style, seen.t[at], worst[at]) for style, at in _refused(seen)]
        yield Panel(f"Innovations of {name}", "σ", series, caption, name)


def _calibration(e: Evaluation) -> Iterator[Panel]:
    learnt = {n: v for n, v in e.trace.calibration.items() if not n.endswith("_sigma")}
    for part, title, unit in _CALIBRATION:
        yield Panel(title, unit, [Series(n, "line", *v.T) for n, v in learnt.items() if part in n])
