"""What sources of a position in the map frame share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_ros.models.inertial.sources.source import AXIS, Source
from kf_ros.models.inertial.state import State
from kf_ros.models.protocol import UNKNOWN_VARIANCE, Measurement
from kf_ros.settings.components import POSITION

_BRISK = 0.5  # m/s; however vague the speed, a receiver's own standstill would not begin at this


class _Repeat(NamedTuple):
    place: Sequence[float]
    frozen: bool


class PositionSource(Source):
    """Places the robot at first, and notices its own output freezing."""

    def screen(self, state: State, m: Measurement) -> tuple[State, str]:
        """No live sensor repeats itself bit for bit under a robot that moves."""
        if m.components[0] not in POSITION[:2]:
            return state, ""
        key, place = f"{self.name}.repeat", m.z[:2]
        last = state.notes.get(key)
        if last is None or last.place != place:
            return state.noting(key, _Repeat(place, False)), ""
        if last.frozen or state.is_moving or state.bank.speed()[0] > _BRISK:
            # A filter that only coasts would not notice that the robot has stopped.
            lasting = state.usable(state.point)[1] or state.invariant
            return state.noting(key, _Repeat(place, lasting)), "frozen"
        return state, ""

    def opened(self, state: State, m: Measurement) -> State:
        """With the measured position as a starting point, and nothing known of it."""
        bank = state.bank
        for name, value in zip(m.components, m.z, strict=True):
            if name in POSITION and math.isfinite(value):
                bank = bank.with_values(
                    slice(AXIS[name], AXIS[name] + 1), [value], UNKNOWN_VARIANCE
                )
        return state.with_bank(bank)
