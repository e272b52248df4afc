"""Average a fast sensor's messages, whose errors are too alike to be worth an update each."""

from __future__ import annotations

from collections.abc import Sequence
from operator import add
from typing import NamedTuple

from kf_ros.models.inertial.state import State
from kf_ros.models.protocol import Measurement

_MOMENT = 0.045  # s
_LAPSE = 1.1  # s; a message does not stand for a longer time
_WAIT = 0.06  # s beyond its period that a mean waits for the state to be that recent


class _Sum(NamedTuple):
    since: float  # the stamp of the last update
    components: tuple[str, ...] = ()
    messages: int = 0
    z: Sequence[float] = ()
    time: float = 0.0  # after `since`


def gathered(state: State, m: Measurement, period: float) -> tuple[State, Measurement | None]:
    """Add `m` to its sensor's sum, and give their mean once `period` has passed."""
    key = f"{m.sensor.name}.sum"
    since, components, count, z, time = state.notes.get(key) or _Sum(m.stamp - 2.0 * period)
    age = m.stamp - since
    if components != m.components or age > 3.0 * period:
        count, z, time = 1, m.z, age - m.lag
    else:
        count, z, time = count + 1, list(map(add, z, m.z)), time + age - m.lag
    # A mean can be fused into a state that is a moment old, which spares a prediction. Without an
    # IMU it could not, since the means themselves then add up to the motion.
    behind = m.stamp - state.point.stamp
    patient = state.point.covered and age < min(count * _MOMENT, period + _WAIT)
    if age < period or (patient and behind > _MOMENT):
        return state.noting(key, _Sum(since, m.components, count, z, time)), None
    state = state.noting(key, _Sum(m.stamp))
    between = (since, m.stamp) if age < _LAPSE else None
    if count == 1:
        return state, m._replace(between=between)
    early = max(behind, 0.0) if patient else 0.0
    mean, lag = [total / count for total in z], age - time / count - early
    return state, m._replace(
        stamp=m.stamp - early, z=mean, lag=lag, messages=count, between=between
    )
