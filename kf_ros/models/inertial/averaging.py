"""Average a fast sensor's messages, whose errors are too alike to be worth an update each."""

from __future__ import annotations

from collections.abc import Sequence
from operator import add
from typing import NamedTuple

from kf_ros.models.inertial.state import State
from kf_ros.models.protocol import Measurement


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
    if age < period:
        return state.noting(key, _Sum(since, m.components, count, z, time)), None
    if count > 1:
        m = m._replace(z=[total / count for total in z], lag=age - time / count, messages=count)
    return state.noting(key, _Sum(m.stamp)), m
