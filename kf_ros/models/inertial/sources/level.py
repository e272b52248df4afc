"""The assumption that keeps the state from running away where nothing else shows up and down."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import VELOCITY
from kf_ros.models.inertial.sources.source import AXIS, Assumption, Expectation, Rig, direct
from kf_ros.models.inertial.state import State
from kf_ros.models.inertial.track import Increment
from kf_ros.models.inertial.view import Reading, View
from kf_ros.models.protocol import Measurement

_STEPS = 8  # between updates
_HEIGHT_MISSING = 5.0  # s
_CLIMB = 1.0  # m/s
_TILT = {"wheeled": 0.2, "generic": 0.6}  # rad


class Level(Assumption):
    """Level without an accelerometer, and no climb while positions or wheels give no height."""

    def __init__(self, rig: Rig) -> None:
        super().__init__("level", rig, gate=1.0)

    def propose(
        self, state: State, step: Increment, jitter: Sequence[float]
    ) -> tuple[State, Measurement | None]:
        """About once a second."""
        if state.grid.steps % _STEPS:
            return state, None
        now, last, sigmas = state.point.stamp, state.last_fused, {}
        if now - last.height > _HEIGHT_MISSING > now - max(last.position, last.odometry):
            sigmas["climb"] = _CLIMB
        if not step.sensed:
            sigmas["roll"] = sigmas["pitch"] = _TILT[self.rig.settings.platform]
        if not sigmas:
            return state, None
        R = np.diag(np.square(list(sigmas.values())))
        return state, Measurement(now, self.sensor, tuple(sigmas), [0.0] * len(R), R)

    def expected(self, state: State, m: Measurement) -> Expectation:
        """0 = vertical speed, roll and pitch."""

        def read(h: Hypothesis) -> list[Reading]:
            view = View(h, None)
            return [
                direct(h, VELOCITY.stop - 1) if name == "climb" else view.angle(AXIS[name], 0.0)
                for name in m.components
            ]

        return read
