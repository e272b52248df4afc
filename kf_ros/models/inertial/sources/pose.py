"""A pose in the map frame: from SLAM, motion capture or a dual-antenna heading."""

from __future__ import annotations

import math

from kf_ros.models.faults import Fault, Price, of_a_heading, of_a_reference
from kf_ros.models.geometry import UNIT
from kf_ros.models.inertial import resets
from kf_ros.models.inertial.bank import HEADING_LOST
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import POSITION as STATE_POSITION
from kf_ros.models.inertial.layout import TILT, UNKNOWN_TILT, YAW
from kf_ros.models.inertial.sources.position import PositionSource
from kf_ros.models.inertial.sources.source import AXIS, Expectation
from kf_ros.models.inertial.state import State
from kf_ros.models.inertial.view import Reading, View
from kf_ros.models.protocol import Measurement
from kf_ros.settings.components import POSITION


class Pose(PositionSource):
    """The errors of its angles are taken as independent."""

    faults = (
        *of_a_reference(("position", "heading"), Price(10.0, 1.2)),
        Fault(
            "other frame",
            ("position", "heading"),
            Price(11.0, 1.1),
            leaves_out=True,
            reopens="heading",
        ),
        Fault("wrong heading", ("heading",), Price(8.0, 0.4), leaves_out=True),
        *of_a_reference(("height",), Price(8.0, 0.8)),
        Fault("wrong tilt", ("tilt",), Price(6.0, 0.3), leaves_out=True),
    )

    def screen(self, state: State, m: Measurement) -> tuple[State, str]:
        """A heading alone waits for the attitude."""
        if not state.grid.started and m.components[0] not in POSITION:
            return state, "before_start"
        bank = state.bank
        if "yaw" in m.components and len(bank.hypotheses) == 1 and bank.sigma(YAW) > HEADING_LOST:
            # Nothing is linear in so wide an error, least of all a lever arm.
            bank = resets.facing(bank, m.z[m.components.index("yaw")])
            swing = 2.0 * math.hypot(*state.last_fused.pivot)
            state = state.with_bank(bank.widened(STATE_POSITION, swing**2))
        return super().screen(state, m)

    def expected(self, state: State, m: Measurement) -> Expectation:
        """z = p + R lever + slow error, and the base frame's roll, pitch and yaw."""
        lever, slow = self.rig.lever(m), self.error.reader(state)

        def read(h: Hypothesis) -> list[Reading]:
            view, readings = View(h, None), []
            for name, measured in zip(m.components, m.z, strict=True):
                if name in POSITION:
                    ((motion, row),) = view.along_map_axes([AXIS[name]], lever, UNIT[0])
                    readings.append((motion[0] + slow(h.x, row, name), row))
                else:
                    readings.append(view.angle(AXIS[name], measured))
            return readings

        return read

    def opened(self, state: State, m: Measurement) -> State:
        """Also turned to the measured yaw."""
        bank = state.bank
        if "yaw" in m.components:
            bank = resets.facing(bank, m.z[m.components.index("yaw")])
        if "roll" in m.components or "pitch" in m.components:
            bank = bank.widened(TILT, UNKNOWN_TILT**2)
        return super().opened(state.with_bank(bank), m)


class Heading(Pose):
    """A pose without a position, such as the heading of two antennas."""

    faults = (
        *of_a_heading("heading", Price(7.0, 0.3)),
        Fault("wrong tilt", ("tilt",), Price(6.0, 0.3), leaves_out=True),
    )
