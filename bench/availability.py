"""How much of the time a robot can work with the output. A wide sigma is honest, but not free."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.offline import table
from kf_ros.offline.sources import Event
from kf_ros.sensors.messages import Fix
from kf_ros.settings.values import Array

WIDE = 3.0  # times the fixes' sigma
# m. At a car's speed, the doubt about a fix's time alone is more than three RTK sigmas.
_COARSE = 0.2
_UNSTATED = 1.5  # m, taken for the sigma of a fix that states none


class Availability(NamedTuple):
    """Counts of one run's outputs, from the first `heading_ready` on."""

    ready_after: float = math.inf  # s since the run's start
    outputs: int = 0
    not_ready: int = 0
    wide: int = 0  # the sigma of x or y is over `WIDE` times that of the latest fix
    either: int = 0
    coarse: int = 0  # wide, and over `_COARSE` too


def availability(rows: Array, sound: Sequence[Event], since: float | None = None) -> Availability:
    """Of a table of estimates. `sound` has the fixes without any fault; with none, nothing is wide.

    Counting starts `since` seconds after the first event, or else at the first `heading_ready`.
    """
    t, ready = rows[:, table.T] - sound[0][0], rows[:, table.HEADING_READY] > 0
    ready_after = float(t[ready].min(initial=math.inf))
    sigma = rows[:, table.SIGMA][:, :2].max(axis=1)
    wide = ~(sigma <= WIDE * _stated_sigma(sound, rows[:, table.T]))
    counted = t >= (ready_after if since is None else since)
    flags = counted, ~ready, wide, ~ready | wide, wide & ~(sigma <= _COARSE)
    return Availability(ready_after, *(int(np.sum(flag & counted)) for flag in flags))


def shares(runs: Sequence[Availability]) -> dict[str, float]:
    """Of all the runs' counted outputs, from 0 to 1; NaN if there are none."""
    outputs = sum(run.outputs for run in runs) or math.nan
    return {
        "not ready": sum(run.not_ready for run in runs) / outputs,
        "wide": sum(run.wide for run in runs) / outputs,
        "either": sum(run.either for run in runs) / outputs,
        f"wide, >{_COARSE} m": sum(run.coarse for run in runs) / outputs,
    }


def waiting(runs: Sequence[Availability]) -> str:
    """How long the runs wait for their first `heading_ready`, in words."""
    waits = [run.ready_after for run in runs if math.isfinite(run.ready_after)]
    never = f"never in {len(runs) - len(waits)} of {len(runs)}"
    if not waits:
        return never
    median, late = np.percentile(waits, [50, 90])
    return f"median {median:.1f} s, 90th percentile {late:.1f} s, {never}"


def _stated_sigma(events: Sequence[Event], times: Array) -> Array:
    """The larger horizontal sigma of the latest fix at each time."""
    fixes = [
        (received, math.sqrt(max(m.covariance[0], m.covariance[4])) if m.covariance_type else 0.0)
        for received, _, m in events
        if isinstance(m, Fix) and m.status >= 0
    ]
    if not fixes:
        return np.full(len(times), math.inf)
    received, sigma = np.transpose(fixes)
    latest = np.maximum(np.searchsorted(received, times, side="right") - 1, 0)
    return np.where(sigma > 0, sigma, _UNSTATED)[latest]
