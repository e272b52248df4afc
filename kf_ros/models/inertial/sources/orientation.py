"""An IMU's own orientation. Its yaw is a compass's, with an offset that the track shows."""

from __future__ import annotations

import math

from kf_ros.models.faults import Fault, Price, of_a_heading
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import TILT, UNKNOWN_TILT, Block
from kf_ros.models.inertial.sources.source import AXIS, Expectation, Report, Rig, Source
from kf_ros.models.inertial.state import State
from kf_ros.models.inertial.view import Reading, View
from kf_ros.models.protocol import Measurement
from kf_ros.settings import SensorSettings

_OFFSET_SIGMA = 0.12  # rad; declination and iron, on a compass that the user asked to fuse
_EXACT = 0.01  # rad
_OFFSET_WALK = 2e-3  # rad/√s; iron nearby changes


class Orientation(Source):
    """The offset is the reported yaw less the true one."""

    faults = (
        *of_a_heading("heading", Price(6.0, 0.3)),
        Fault("wrong tilt", ("tilt",), Price(6.0, 0.3), leaves_out=True),
    )

    def __init__(self, sensor: SensorSettings, rig: Rig) -> None:
        super().__init__(sensor, rig)
        if "yaw" in sensor.fuse:
            self.calibration = [rig.layout.add(Block(_OFFSET_SIGMA, walk=_OFFSET_WALK))]

    def screen(self, state: State, m: Measurement) -> tuple[State, str]:
        """A heading from two antennas has no offset."""
        offset = self.calibration[0] if m.true_north and self.calibration else None
        if offset and state.bank.sigma(offset.start) > _EXACT:
            state = state.with_bank(state.bank.with_values(offset, [0.0], 0.0))
        return super().screen(state, m)

    def expected(self, state: State, m: Measurement) -> Expectation:
        """z = roll, pitch, and yaw + offset."""

        def read(h: Hypothesis) -> list[Reading]:
            view, readings = View(h, None), []
            for name, measured in zip(m.components, m.z, strict=True):
                if name == "yaw":
                    offset = self.calibration[0].start
                    angle, row = view.angle(2, measured - h.x[offset])
                    row[offset] = 1.0
                    readings.append((angle + h.x[offset], row))
                else:
                    readings.append(view.angle(AXIS[name], measured))
            return readings

        return read

    def opened(self, state: State, m: Measurement) -> State:
        """With nothing known of the offset, so that the compass has no say in the heading."""
        if "yaw" in m.components:
            return state.with_bank(state.bank.with_values(self.calibration[0], [0.0], math.tau**4))
        return state.with_bank(state.bank.widened(TILT, UNKNOWN_TILT**2))

    def report(self, state: State) -> Report:
        """The offset."""
        if not self.calibration:
            return {}
        return self._with_sigma(state.bank, "compass_offset", self.calibration[0].start)
