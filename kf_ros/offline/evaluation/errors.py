"""The distance between two tracks, in metres and in units of the reported sigma."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_ros.offline import table
from kf_ros.offline.evaluation.tracks import Track
from kf_ros.offline.outages import rms
from kf_ros.offline.trace import Innovations
from kf_ros.settings.values import Array

ALIGNMENTS = ("none", "shift", "turn")  # `turn` also shifts
ERROR_LABELS = (
    ("east error", "m"),
    ("north error", "m"),
    ("height error", "m"),
    ("heading error", "°"),
)

Level = NDArray[np.complex128]  # east and north


class Pair(NamedTuple):
    """A track and its reference at the same times."""

    track: Track
    reference: Track

    @property
    def error(self) -> Array:
        """The position error east, north and up; up is NaN where either has no height."""
        return np.asarray(self.track.position - self.reference.position)

    @property
    def yaw_error(self) -> Array:
        """The yaw error in radians; NaN where either has no yaw."""
        return wrapped(self.track.yaw - self.reference.yaw)

    def as_compared(self) -> list[Track]:
        """Both tracks, with a height or yaw of 0 wherever either lacks it."""
        position, yaw = np.isfinite(self.error), np.isfinite(self.yaw_error)
        return [
            Track(t.t, np.where(position, t.position, 0.0), np.where(yaw, t.yaw, 0.0)) for t in self
        ]


def wrapped(angles: Array) -> Array:
    """The angles, within ±π."""
    with np.errstate(invalid="ignore"):  # numpy 1.21 warns of NaN
        return np.asarray((angles + math.pi) % math.tau - math.pi)


def aligned(points: Level, onto: Level, align: str) -> tuple[Level, float]:
    """The points, moved as near to the others as `align` allows, and the angle of their turn."""
    if align == "none":
        return points, 0.0
    points, angle = points - points.mean(), 0.0
    if align == "turn":
        angle = float(np.angle(np.sum((onto - onto.mean()) * points.conj())))
    return points * np.exp(1j * angle) + onto.mean(), angle


def paired(track: Track, reference: Track, align: str) -> Pair | None:
    """Both tracks at the times of the sparser, or None. Alignment moves the reference."""
    sparse, dense = sorted((reference, track), key=_interval, reverse=True)
    times = sparse.t[dense.covers(sparse.t)]
    if not len(times):
        return None
    track, reference = track.at(times), reference.at(times)
    if align == "none":
        return Pair(track, reference)
    level, angle = aligned(reference.level, track.level, align)
    position = np.column_stack([level.real, level.imag, reference.position[:, 2]])
    heights = _known(track.position[:, 2] - position[:, 2])
    position[:, 2] += heights.mean() if len(heights) else 0.0
    return Pair(track, Track(times, position, reference.yaw + angle))


def error_figures(pair: Pair) -> dict[str, Any]:
    """RMS and worst errors. `rmse_m` includes height wherever both tracks have one."""
    error = pair.error
    distance = np.linalg.norm(np.nan_to_num(error), axis=1)
    return {
        "poses": len(error),
        "rmse_m": rms(distance),
        "horizontal_rmse_m": rms(np.hypot(error[:, 0], error[:, 1])),
        "vertical_rmse_m": rms(_known(error[:, 2])),
        "max_m": float(distance.max()),
        "heading_rmse_deg": math.degrees(rms(_known(pair.yaw_error))),
    }


def sigmas_at(times: Array, rows: Array) -> Array:
    """The reported sigma of x, y, z and yaw, and the covariance of x and y."""
    columns = rows[:, table.SIGMA.start : table.COVARIANCE_XY + 1]
    return table.interpolate(times, rows[:, table.T], columns)


def errors_and_bands(pair: Pair, rows: Array) -> tuple[Array, Array]:
    """The errors and their reported 3σ, with a column for each of `ERROR_LABELS`."""
    units = (1.0, 1.0, 1.0, 180.0 / math.pi)
    errors = np.column_stack([pair.error, pair.yaw_error])
    return errors * units, 3.0 * sigmas_at(pair.track.t, rows)[:, :4] * units


def consistency_figures(pair: Pair, rows: Array) -> dict[str, float]:
    """The estimate's errors in units of its own sigma: 1 is honest, and more is overconfident."""
    sx, sy, sz, s_yaw, xy = sigmas_at(pair.track.t, rows).T
    with np.errstate(divide="ignore", invalid="ignore"):
        x, y, z = (pair.error / np.column_stack([sx, sy, sz])).T
        r = np.clip(xy / (sx * sy), -0.999, 0.999)
        squared = _known((x * x - 2 * r * x * y + y * y) / (1 - r * r) / 2)
        return {
            "error_over_sigma": rms(np.sqrt(squared)),
            "vertical_error_over_sigma": rms(_known(z)),
            "heading_error_over_sigma": rms(_known(pair.yaw_error / s_yaw)),
            "within_3_sigma_percent": 100.0 * float(np.mean(np.abs([x, y]) <= 3.0)),
        }


def heading_figures(rows: Array, start: float) -> dict[str, float]:
    """When the heading is ready, and its reported sigma then."""
    ready = rows[rows[:, table.HEADING_READY] > 0]
    return {
        "ready_after_s": float(ready[0, table.T] - start) if len(ready) else math.nan,
        "ready_percent": 100.0 * len(ready) / len(rows),
        "sigma_deg": math.degrees(rms(ready[:, table.SIGMA_YAW])),
    }


def innovation_figures(seen: Innovations) -> dict[str, Any]:
    """A sensor's shares of rejected (excluded ones too) measurements, and the size of the rest."""
    return {
        "measurements": len(seen.t),
        "rejected_percent": 100.0 * float(np.mean(~seen.accepted)),
        "over_sigma": rms(np.sqrt(np.abs(_known(seen.nis[seen.accepted])))),
        "excluded_percent": 100.0 * float(np.mean(seen.excluded)),
    }


def _known(values: Array) -> Array:
    return values[np.isfinite(values)]


def _interval(track: Track) -> float:
    return round(float(np.median(np.diff(track.t))), 3) if len(track.t) > 1 else math.inf
