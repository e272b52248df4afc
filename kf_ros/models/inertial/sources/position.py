"""What sources of a position in the map frame share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_ros.models.inertial.position_error import PositionError
from kf_ros.models.inertial.sources.source import AXIS, Rig, Source
from kf_ros.models.inertial.state import State
from kf_ros.models.protocol import UNKNOWN_VARIANCE, Innovation, Measurement
from kf_ros.settings import SensorSettings
from kf_ros.settings.components import POSITION
from kf_ros.settings.values import Array

_BRISK = 0.5  # m/s; however vague the speed, a receiver's own standstill would not begin at this


class _Repeat(NamedTuple):
    place: Sequence[float]
    frozen: bool


class PositionSource(Source):
    """Places the robot at first, has an error that lasts, and notices its own output freezing."""

    locates = True

    def __init__(self, sensor: SensorSettings, rig: Rig) -> None:
        super().__init__(sensor, rig)
        self.error = PositionError(sensor, rig.layout)

    def screen(self, state: State, m: Measurement) -> tuple[State, str]:
        """Skips a frozen position, and readies the slow error for any other."""
        state, reason = self._unless_frozen(state, m)
        return state if reason else self.error.before(state, m, self.rig.wheeled), reason

    def noise(self, state: State, m: Measurement) -> Array:
        """The white part of the covariance."""
        return self.error.white(state, m)

    def after(self, state: State, m: Measurement, innovation: Innovation) -> State:
        """Learns how much the positions wander."""
        return self.error.after(state, m, innovation) if innovation.accepted else state

    def strain(self, state: State, names: Sequence[str]) -> float:
        """Of the slow error."""
        return self.error.strain(state, names)

    def strayed(self, state: State) -> Sequence[float] | None:
        """The wander beyond the stated error."""
        return self.error.strayed(state)

    def _unless_frozen(self, state: State, m: Measurement) -> tuple[State, str]:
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
        bank = self.error.forgotten(state.bank, m)
        for name, value in zip(m.components, m.z, strict=True):
            if name in POSITION and math.isfinite(value):
                bank = bank.with_values(
                    slice(AXIS[name], AXIS[name] + 1), [value], UNKNOWN_VARIANCE
                )
        return state.with_bank(bank)
