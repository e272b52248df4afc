"""The covariance to use for a message: its own where that is sound, and otherwise R."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kf_ros.settings import SensorSettings
from kf_ros.settings.values import Array

UNUSED_VARIANCE = 1e6  # drivers mark an axis that they do not measure with this or more
_MIN_VARIANCE = 1e-8  # nothing is perfect
_MIN_FIELD_VARIANCE = 1e-18  # T²
_ASYMMETRY = 1e-3  # of a correlation; single precision on the way is allowed for


class Noise(NamedTuple):
    """The components that remain, where they lie in the message, and their covariance."""

    components: tuple[str, ...]
    indices: list[int]
    R: Array
    fault: str  # why the message's own covariance was not used; empty if nothing is wrong with it
    stated: bool  # the message gave a variance for every component


def covariance_fault(C: Array, least: float = _MIN_VARIANCE) -> str:
    """What makes `C` no covariance; empty if nothing does. Zero variances mean unknown."""
    if not np.isfinite(C).all():
        return "is not finite"
    variances = C.diagonal()
    if (variances < 0).any():
        return "has a negative variance"
    if np.count_nonzero(C) == np.count_nonzero(variances):
        return ""
    sigmas = np.sqrt(np.maximum(variances, least))
    if (np.abs(C) > 1.001 * np.outer(sigmas, sigmas)).any():
        return "is not positive definite"
    correlation = C / sigmas / sigmas[:, None]
    np.fill_diagonal(correlation, 1.0)
    if np.abs(correlation - correlation.T).max() > _ASYMMETRY:
        return "is not symmetric"
    return "" if np.linalg.eigvalsh(correlation)[0] > 1e-6 else "is not positive definite"


@lru_cache(maxsize=64)
def choose_noise(
    sensor: SensorSettings,
    names: tuple[str, ...],
    covariance: tuple[float, ...],
    usable: tuple[bool, ...],
) -> Noise:
    """`covariance` is square over `names`, of which `usable` marks those with a sound value."""
    size = len(names)
    rows = [
        row
        for row, name in enumerate(sensor.fuse)
        if name in names
        and usable[index := names.index(name)]
        and (sensor.force_R or not covariance[index * (size + 1)] >= UNUSED_VARIANCE)
    ]
    components = tuple(sensor.fuse[row] for row in rows)
    indices = [names.index(name) for name in components]
    entries = [[covariance[i * size + j] for j in indices] for i in indices]
    variances = [entries[k][k] for k in range(len(rows))]
    least = _MIN_FIELD_VARIANCE if sensor.type == "magnetometer" else _MIN_VARIANCE
    if not sensor.force_R and rows and min(variances) >= least:
        C = np.array(entries)
        if np.count_nonzero(C) == len(rows) and math.isfinite(sum(variances)):
            return Noise(components, indices, C, "", True)

    configured = sensor.R[np.ix_(rows, rows)]
    if sensor.force_R or not rows:
        return Noise(components, indices, configured, "", True)
    C = np.array(entries)
    fault = covariance_fault(C, least)
    if fault or not any(variances):
        return Noise(components, indices, configured, fault, False)
    C = (C + C.T) / 2
    for k, variance in enumerate(variances):
        C[k, k] = max(variance, least) if variance else configured[k, k]
    return Noise(components, indices, C, "", all(variances))
