"""Relative pose error: how wrong the motion is over a given length of the truth's path."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kf_ros.offline.evaluation.errors import Pair, wrapped
from kf_ros.offline.outages import rms
from kf_ros.settings.values import Array

DISTANCES = (1.0, 10.0, 100.0, 1000.0)  # m
_TOLERANCE = 0.1  # of the distance, as in evo


def relative_figures(pair: Pair, distances: Iterable[float]) -> list[dict[str, Any]]:
    """RMS errors over all pairs of poses that lie each distance apart, where there are such."""
    ours, theirs = pair.as_compared()
    path = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(theirs.position, axis=0), axis=1))]
    figures = []
    for distance in distances:
        start, end = _pairs(path, distance)
        if not len(start):
            continue
        # Each motion is seen from its own first pose, so an error that was there already drops out.
        ahead = [
            (t.level[end] - t.level[start]) * np.exp(-1j * t.yaw[start]) for t in (ours, theirs)
        ]
        up = (ours.position - theirs.position)[:, 2]
        error = rms(np.hypot(np.abs(ahead[0] - ahead[1]), up[end] - up[start]))
        turn = wrapped(pair.yaw_error[end] - pair.yaw_error[start])
        figures.append(
            {
                "distance_m": distance,
                "rmse_m": error,
                "percent": 100.0 * error / distance,
                "heading_rmse_deg": math.degrees(rms(turn[np.isfinite(turn)])),
                "pairs": len(start),
            }
        )
    return figures


def _pairs(path: Array, distance: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each pose, and the first of those whose distance along the path comes nearest."""
    beyond = np.searchsorted(path, path + distance).clip(max=len(path) - 1)
    short = np.searchsorted(path, path[np.maximum(beyond - 1, 0)])
    misses = np.abs(path[np.array([short, beyond])] - path - distance)
    start = np.flatnonzero(misses.min(axis=0) <= _TOLERANCE * distance)
    return start, np.where(misses[0] <= misses[1], short, beyond)[start]
