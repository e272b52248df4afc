"""An example of a nonlinear model, which config/constant_turn.yaml runs. Copy it to start yours."""

from __future__ import annotations

import math
from collections.abc import Sequence


class ConstantTurn:
    """A vehicle on a plane that goes where it points, at a nearly constant speed and turn rate."""

    states = ("x", "y", "yaw", "speed", "wz")

    def derivative(self, x: Sequence[float], u: Sequence[float]) -> list[float]:
        """The rate of change of each state."""
        _, _, yaw, speed, wz = x
        return [speed * math.cos(yaw), speed * math.sin(yaw), wz, 0.0, 0.0]

    def measure(self, x: Sequence[float], u: Sequence[float], sensor: str) -> dict[str, float]:
        """What the sensor of this name reads, beyond the components that are states."""
        _, _, yaw, speed, _ = x
        if sensor == "wheel":
            return {"vx": speed}
        if sensor == "gnss_velocity":
            return {"vx": speed * math.cos(yaw), "vy": speed * math.sin(yaw)}
        return {}
