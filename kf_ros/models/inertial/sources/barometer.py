"""A barometer's pressure altitude: the height, plus an offset that the weather moves."""

from __future__ import annotations

import math

from kf_ros.models.faults import IDLE, Fault, Price
from kf_ros.models.geometry import UNIT
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import Block
from kf_ros.models.inertial.sources.source import Expectation, Report, Rig, Source
from kf_ros.models.inertial.state import State
from kf_ros.models.inertial.view import Reading
from kf_ros.models.protocol import Measurement
from kf_ros.settings import SensorSettings
from kf_ros.settings.values import Array

_OFFSET_SIGMA = 1e3  # m, about the first reading
_OFFSET_WALK = 0.1  # m/√s; weather, and the sensor's temperature
# In m per (m/s)². The whole dynamic pressure would be 0.05, and a fuselage passes on some of it.
_RAM_SIGMA, _RAM_WALK = 0.02, 5e-4
_WIND = 0.2  # m per m/s; wind and attitude change it


class Barometer(Source):
    """It holds the height through an outage, and has no say in where zero is."""

    faults = (
        Fault("wrong altitude", ("altitude",), Price(6.0, 0.45), leaves_out=True),
        Fault("new offset", ("altitude",), Price(8.0, IDLE), anchors=True),
    )
    period = 0.19

    def __init__(self, sensor: SensorSettings, rig: Rig) -> None:
        super().__init__(sensor, rig)
        self._offset = rig.layout.add(Block(_OFFSET_SIGMA, walk=_OFFSET_WALK))
        self._ram = rig.layout.add(Block(_RAM_SIGMA, walk=_RAM_WALK)).start

    def screen(self, state: State, m: Measurement) -> tuple[State, str]:
        """The offset starts anew with the first reading, and when the height is first known."""
        placed = math.isfinite(state.last_fused.height)
        if state.notes.get(self.name) == placed:
            return state, ""
        return self.opened(state.noting(self.name, placed), m), ""

    def expected(self, state: State, m: Measurement) -> Expectation:
        """z = height + offset + ram speed²."""
        view_of, lever = self.rig.views_before(state, m.lag), self.rig.lever(m)
        # As a known factor: the height must not seem to show the speed.
        speed, sigma = state.bank.speed()
        squared = max(speed - 2.0 * sigma, 0.0) ** 2

        def read(h: Hypothesis) -> list[Reading]:
            (((height, _, _), row),) = view_of(h).along_map_axes([2], lever, UNIT[0])
            row[self._offset.start], row[self._ram] = 1.0, squared
            return [(height + h.x[self._offset.start] + h.x[self._ram] * squared, row)]

        return read

    def noise(self, state: State, m: Measurement) -> Array:
        """More at speed."""
        R: Array = m.R + (_WIND * state.bank.speed()[0]) ** 2
        return R

    def opened(self, state: State, m: Measurement) -> State:
        """With nothing known of the offset."""
        offset = [m.z[0] - state.bank.x[2]]
        return state.with_bank(state.bank.with_values(self._offset, offset, _OFFSET_SIGMA**2))

    def report(self, state: State) -> Report:
        """The offset."""
        return self._with_sigma(state.bank, "offset", self._offset.start)
