"""Estimates as columns of numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kf_ros.estimator import Estimate
from kf_ros.models.inertial.sketch import Sketch, worked_out
from kf_ros.settings.values import Array

# The columns of a table.
T, POSITION, VELOCITY, ORIENTATION = 0, slice(1, 4), slice(4, 7), slice(7, 11)
HEADING_READY, ANCHORED, SIGMA, SIGMA_YAW, COVARIANCE_XY = 11, 12, slice(13, 16), 16, 17
WIDTH = COVARIANCE_XY + 1


def tabulate(estimates: Sequence[Estimate | Sketch]) -> Array:
    """One row for each estimate."""
    table = np.empty((len(estimates), WIDTH))
    is_sketch = np.array([type(estimate) is Sketch for estimate in estimates], dtype=bool)
    table[~is_sketch] = _rows([e for e in estimates if isinstance(e, Estimate)])
    if sketches := [e for e in estimates if isinstance(e, Sketch)]:
        stamp, position, q, velocity, P, heading_ready, anchored = worked_out(sketches)
        columns = [stamp, position, velocity, q, heading_ready, anchored]
        table[is_sketch] = np.column_stack([*columns, P[:, (0, 1, 2, 5, 0), (0, 1, 2, 5, 1)]])
    variances = table[:, SIGMA.start : SIGMA_YAW + 1]
    np.sqrt(np.maximum(variances, 0.0), out=variances)
    return table


def _rows(estimates: Sequence[Estimate]) -> Array:
    flat: list[float] = []
    for stamp, position, q, velocity, _, _, P, _, heading_ready, anchored, _, _ in estimates:
        item = P.item
        flat += (stamp, *position, *velocity, *q, heading_ready, anchored)
        flat += (item(0, 0), item(1, 1), item(2, 2), item(5, 5), item(0, 1))
    return np.array(flat, dtype=float).reshape(-1, WIDTH)


def euler_angles(orientation: Array) -> Array:
    """Rows of roll, pitch and yaw from rows of unit quaternions (x, y, z, w)."""
    x, y, z, w = orientation.T
    return np.column_stack(
        [
            np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
            np.arcsin(np.clip(2 * (w * y - z * x), -1.0, 1.0)),
            np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
        ]
    )


def interpolate(times: Array, known: Array, columns: Array) -> Array:
    """The rows of `columns`, which belong to the times `known`, at other times."""
    return np.column_stack([np.interp(times, known, column) for column in columns.T])
