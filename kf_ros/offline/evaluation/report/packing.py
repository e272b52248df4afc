"""Series as compact text, thinned so that a report has a bounded size whatever the bag's length."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_ros.settings.values import Array

BUDGET = 1_600_000  # numbers, of 5.3 bytes each; plotly.js takes 5 MB more


class Series(NamedTuple):
    """Values over time, or a path. NaN breaks a line."""

    name: str
    style: str  # one of those in drawing.js
    t: Array
    y: Array
    x: Array | None = None  # of a path


def points_for_each(series: Sequence[Series]) -> float:
    """The most points that one series may keep. The short ones stay whole."""
    costs = sorted((len(s.t), 2 if s.x is None else 3) for s in series)
    left, width = BUDGET, sum(columns for _, columns in costs)
    for length, columns in costs:
        if length * width > left:
            return left // width
        left, width = left - length * columns, width - columns
    return math.inf


def packed(series: Series, most: float) -> dict[str, Any]:
    """A series as plain data, with at most so many points."""
    columns = {"t": series.t, "y": series.y} | ({} if series.x is None else {"x": series.x})
    if len(series.t) > most:
        kept = _extremes(series.y, int(most)) if series.x is None else _spaced(series.y, int(most))
        columns = {name: column[kept] for name, column in columns.items()}
    return {"name": series.name, "style": series.style} | {
        name: _encoded(column) for name, column in columns.items()
    }


def _stretches(values: Array, count: int) -> tuple[Array, NDArray[np.intp]]:
    """At most `count` rows of consecutive values, and the index at which each begins."""
    size = math.ceil(len(values) / max(count, 1))
    rows = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    return rows, size * np.arange(len(rows))


def _extremes(values: Array, most: int) -> NDArray[np.intp]:
    """The indices of `_spaced`, and of each stretch's extremes, so that spikes are kept."""
    rows, starts = _stretches(values, most // 3)
    blank = np.isnan(rows)
    least = np.where(blank, math.inf, rows).argmin(axis=1)
    greatest = np.where(blank, -math.inf, rows).argmax(axis=1)
    return np.asarray(np.unique(starts + np.array([least, greatest, blank.argmax(axis=1)])))


def _spaced(values: Array, most: int) -> NDArray[np.intp]:
    """The index of a gap in each stretch, or else of its first value."""
    rows, starts = _stretches(values, most)
    return np.asarray(starts + np.isnan(rows).argmax(axis=1))


def _encoded(values: Array) -> dict[str, Any]:
    """Single precision around the median, which keeps millimetres far from the origin."""
    known = values[np.isfinite(values)]
    middle = float(np.median(known)) if len(known) else 0.0
    data = np.clip(values - middle, -1e30, 1e30).astype("<f4").tobytes()
    return {"offset": middle, "base64": base64.b64encode(data).decode()}
