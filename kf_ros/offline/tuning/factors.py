"""The noise levels that can be fitted, and the parameters that they turn into."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kf_ros.offline.tuning.trials import Recording
from kf_ros.settings import SensorSettings, Settings, values
from kf_ros.settings.values import Array

REACH = math.log(100.0)  # how far a sigma may move, either way
_DENSITIES = ("accel", "gyro", "accel_bias", "gyro_bias")
_MAX_DENSITY = 99.0
_VARYING = 4.0  # of a stated variance; a sensor that varies it this much knows more than one R
_SMOOTHED = 0.3**2  # m²; with less scatter, fixes may hide an error that is much larger


class NoiseFactor(NamedTuple):
    """One factor on a sigma. Its position is the factor's logarithm."""

    parameter: str
    rows: tuple[int, ...]  # of a covariance; none for a density
    start: Array
    lowest: float = -REACH
    highest: float = REACH


def find_factors(
    settings: Settings, recordings: Sequence[Recording], notes: list[str]
) -> list[NoiseFactor]:
    """The factors on the process noise, then those of each sensor that the bags have."""
    inertial = settings.model == "inertial"
    factors = _density_factors(settings, recordings) if inertial else _process_factors(settings)
    for sensor in settings.sensors:
        if any(sensor.name in recording.innovations for recording in recordings):
            factors += _sensor_factors(sensor, settings, recordings, notes)
    return factors


def changes_at(factors: Sequence[NoiseFactor], position: Array, digits: int = 12) -> dict[str, Any]:
    """The parameters with the factors at `position`."""
    turned: dict[str, Array] = {}
    for factor, logarithm in zip(factors, position, strict=True):
        value = turned.get(factor.parameter, factor.start)
        if factor.rows:
            scales = np.ones(len(value))
            scales[list(factor.rows)] = math.exp(logarithm)
            turned[factor.parameter] = value * np.outer(scales, scales)
        else:
            turned[factor.parameter] = value * math.exp(logarithm)
    changes = {name: plain(value, digits) for name, value in turned.items()}
    # A sensor's own covariance would win over R, as would the filter's mending of a poor one.
    return changes | {name[:-1] + "force_R": True for name in turned if name.endswith(".R")}


def plain(value: Array, digits: int = 3) -> Any:
    """A number, a diagonal or rows. A full matrix is not rounded, which could spoil it."""
    if value.size == 1:
        return float(f"{value.item():.{digits}g}")
    if np.count_nonzero(value) > np.count_nonzero(value.diagonal()):
        return value.tolist()
    return [float(f"{entry:.{digits}g}") for entry in value.diagonal()]


def _density_factors(settings: Settings, recordings: Sequence[Recording]) -> list[NoiseFactor]:
    """The IMU's factors. Each stays above the measured noise, below which it has no effect."""
    factors = []
    for field in _DENSITIES:
        name = f"inertial.Q.{field}"
        least = min(_MAX_DENSITY, *(r.imu_noise.get(name, 0.0) for r in recordings))
        if start := max(getattr(settings.inertial, field), least):
            lowest = max(math.log(least / start), -REACH) if least else -REACH
            highest = min(max(math.log(_MAX_DENSITY / start), 1e-3), REACH)
            factors.append(NoiseFactor(name, (), np.array(start), lowest, highest))
    return factors


def _process_factors(settings: Settings) -> list[NoiseFactor]:
    if settings.model == "linear":
        Q, G, names = settings.linear.Q, settings.linear.G, settings.linear.states
        if G is not None:
            n = len(names)
            width = G.shape[1] if G.ndim == 2 else n if G.size in (1, n) else G.size // n
            names = tuple(map(str, range(width)))
    else:
        from kf_ros.models.linear.nonlinear import NonlinearSystem

        Q, names = settings.nonlinear.Q, tuple(NonlinearSystem(settings).states)
    assert Q is not None  # or no filter could have run
    name, size = f"{settings.model}.Q", 1 if Q.size == 1 else len(names)
    Q = values.shaped(name, Q.ravel(), size, size)
    noisy = {names[row]: row for row in range(size) if Q[row, row] > 0.0}
    return [NoiseFactor(name, rows, Q) for rows in _groups(noisy)]


def _groups(rows: Mapping[str, int]) -> list[tuple[int, ...]]:
    """The components that share a factor: east with north, and roll with pitch."""
    groups: dict[str, list[int]] = {}
    for name, row in rows.items():
        level = name[:-1] + "x" if name.endswith("y") else name
        groups.setdefault("roll" if name == "pitch" else level, []).append(row)
    return [tuple(group) for group in groups.values()]


def _sensor_factors(
    sensor: SensorSettings, settings: Settings, recordings: Sequence[Recording], notes: list[str]
) -> list[NoiseFactor]:
    name, R = sensor.name, sensor.R
    if sensor.differential:
        notes.append(
            f"{name}.R is not fitted: the filter measures a differential pose's noise itself"
        )
        return []
    seen = [r.innovations[name] for r in recordings if name in r.innovations]
    variance = np.vstack([s.variance for s in seen])
    rows = {c: row for row, c in enumerate(sensor.fuse) if np.isfinite(variance[:, row]).any()}
    if len(rows) < len(sensor.fuse) and not sensor.force_R:
        notes.append(
            f"{name}.R is not fitted: that needs force_R, and some of {name}.fuse are not measured"
        )
        return []
    if sensor.type == "gnss":
        # The filter may have mended these variances already, so take them from the messages.
        stated = [r.stated[name] for r in recordings if name in r.stated]
        axes = ["xyz".index(component) for component in sensor.fuse]
        variance = np.vstack(stated)[:, axes] if stated else R.diagonal()[None]
    if not sensor.force_R:
        variance = np.where((variance > 0.0) & (variance < math.inf), variance, R.diagonal())
        if (variance.max(axis=0) > _VARYING * variance.min(axis=0)).any():
            notes.append(f"{name}.R is not fitted: its messages state a covariance that varies")
            return []
        if not np.allclose(usual := np.median(variance, axis=0), R.diagonal()):
            R = np.diag(usual)
    factors = []
    for group in _groups(rows):
        scatter = np.concatenate([s.scatter[:, group[0]] for s in seen])
        scatter = scatter[np.isfinite(scatter)]
        smooth = bool(sensor.correlation_time and len(scatter) and np.median(scatter) < _SMOOTHED)
        factors.append(NoiseFactor(f"{name}.R", group, R, 0.0 if smooth else -REACH))
    if any(factor.lowest == 0.0 for factor in factors):
        notes.append(f"{name}.R is not lowered: its fixes are smooth, and may hide a slow error")
    return factors
