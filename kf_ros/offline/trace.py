"""One pass of the estimator, kept as arrays: its estimates, innovations and calibration."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_ros.estimator import Estimate, Estimator
from kf_ros.estimator.integrity.gate import EXCLUDED, Verdict
from kf_ros.estimator.tally import ACCEPTED
from kf_ros.models.protocol import Measurement
from kf_ros.offline import replay, table
from kf_ros.offline.health import Health
from kf_ros.offline.sources import Event, stamp_of
from kf_ros.sensors.messages import Fix
from kf_ros.settings import Settings
from kf_ros.settings.values import Array

_BLOCK = 1000  # estimates
_REPORT_PERIOD = 1.0  # s
_OUTCOMES = {ACCEPTED: 1, EXCLUDED: -1}


class Innovations(NamedTuple):
    """One row for each of a sensor's measurements. A component not measured is NaN."""

    components: tuple[str, ...]
    t: Array
    accepted: NDArray[np.bool_]
    nis: Array  # of one component
    lever: Array  # the sensor's position in the base frame
    z: Array
    variance: Array  # of z
    residual: Array
    sigma: Array  # of the residual
    scatter: Array  # the variance of z from one message to the next, where that is measured
    excluded: NDArray[np.bool_]  # scored, but not offered to the gate


class Trace(NamedTuple):
    """The record of one pass of the estimator."""

    estimator: Estimator
    rows: Array  # see `kf_ros.offline.table`
    innovations: dict[str, Innovations]
    calibration: dict[str, Array]  # rows of time and value
    first_fix: float  # the stamp of the first valid fix, even one from before the datum


def record(
    settings: Settings,
    events: Iterable[Event],
    frequency: float,
    *,
    health: Health | None = None,
    on_estimate: Callable[[Estimate], None] | None = None,
) -> Trace:
    """Run the estimator over `events`, ticking at `frequency`, while `health` watches."""
    sensors = {sensor.name: sensor for sensor in settings.sensors}
    seen: dict[str, array[float]] = defaultdict(lambda: array("d"))
    first_fix = math.inf

    def observe(m: Measurement, verdict: Verdict) -> None:
        innovation, flat = verdict.innovation, seen[m.sensor.name]
        measured = [name for name in m.components if name not in m.sensor.control]
        if not measured:
            return
        nis = innovation.nis / len(measured)
        flat.extend((m.stamp, _OUTCOMES.get(verdict.outcome, 0), nis, *m.mount.position))
        for name in m.sensor.fuse:
            if name in measured and len(innovation.residual) == len(m.z):
                i = m.components.index(name)
                flat.extend((m.z[i], m.R.item(i, i)))
                flat.extend((innovation.residual[i], innovation.S.item(i, i)))
                flat.append(m.scatter[i] if m.scatter else math.nan)
            else:
                flat.extend((math.nan,) * 5)

    def noting_the_first_fix() -> Iterator[Event]:
        nonlocal first_fix
        remaining = iter(health.watched(estimator, events) if health else events)
        for event in remaining:
            yield event
            received, name, message = event
            if isinstance(message, Fix) and message.status >= 0:
                first_fix = stamp_of(message, received, sensors[name])
                break
        yield from remaining

    estimator = Estimator(settings, observer=observe)
    blocks, waiting = [], list[Estimate]()
    calibration: dict[str, list[tuple[float, float]]] = defaultdict(list)
    next_report = -math.inf
    for estimate in replay.ticks(estimator, noting_the_first_fix(), frequency):
        if on_estimate:
            on_estimate(estimate)
        waiting.append(estimate)
        if len(waiting) >= _BLOCK:
            blocks.append(table.tabulate(waiting))
            waiting = []
        if estimate.stamp >= next_report:
            next_report = estimate.stamp + _REPORT_PERIOD
            for name, value in estimator.report().items():
                if not isinstance(value, str):
                    calibration[name].append((estimate.stamp, value))
    return Trace(
        estimator,
        np.vstack([*blocks, table.tabulate(waiting)]),
        {name: _innovations(sensors[name].fuse, flat) for name, flat in seen.items() if flat},
        {name: np.array(values) for name, values in calibration.items()},
        first_fix,
    )


def _innovations(components: tuple[str, ...], flat: array[float]) -> Innovations:
    rows = np.array(flat, dtype=float).reshape(-1, 6 + 5 * len(components))
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    z, variance, residual, S, scatter = (rows[:, 6 + k :: 5] for k in range(5))
    t, outcome, nis, lever = rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3:6]
    sigma = np.sqrt(np.maximum(S, 1e-300))
    return Innovations(
        components, t, outcome > 0, nis, lever, z, variance, residual, sigma, scatter, outcome < 0
    )
