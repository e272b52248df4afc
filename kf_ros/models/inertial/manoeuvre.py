"""Tell, from the IMU alone, whether the robot's velocity is changing.

Only a manoeuvre shows heading and GNSS delay. Without one, the filter's own noise looks like a
small manoeuvre, and it would grow sure of whatever the receiver's wander suggests.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from kf_ros.models.earth import STANDARD_GRAVITY
from kf_ros.models.geometry import ZERO, Vector, add
from kf_ros.models.inertial.track import Increment

_USUAL_FORCE_MEMORY = 10.0  # s; takes out gravity and bias
_MEMORY = 3.0  # s; about as long as fixes need to show a change of velocity
_FALSE_TURN = 0.005  # rad; what noise and a rest of bias add up to
_LOAD_MEMORY = 2.0  # s
_FELT = 0.2  # m/s
_TURNING = 0.1  # rad


class Manoeuvre(NamedTuple):
    """Fading sums of what the IMU felt."""

    age: float = 0.0  # s with an accelerometer
    usual_force: Vector = ZERO
    pushed: Vector = ZERO  # m/s, by force beyond the usual
    turned: Vector = ZERO  # rad; a steady turn has a usual force, but changes velocity all the same
    felt: bool = False
    ever: bool = False
    turning: bool = False
    load: float = 0.0  # m/s²; how far the specific force has lately been from one g

    @property
    def turn_rate(self) -> float:
        """About the z axis, over the last few seconds."""
        return self.turned[2] / _MEMORY

    def observed(self, step: Increment, turn: Vector, speed: float) -> Manoeuvre:
        """After one more step, in which the robot made `turn` at `speed`."""
        dt = step.covered
        if dt <= 0.0:
            return self._replace(felt=False, turning=False)
        age, fading = self.age + step.sensed, 1.0 - dt / _MEMORY
        unusual = add(step.push, self.usual_force, -dt) if step.sensed else ZERO
        usual_force = add(self.usual_force, unusual, 1.0 / min(age or dt, _USUAL_FORCE_MEMORY))
        pushed = add(unusual, self.pushed, fading) if self.age else ZERO
        turned = add(turn, self.turned, fading)
        felt = (
            max(math.hypot(*pushed), (math.hypot(*turned) - _FALSE_TURN) * max(speed, 0.0)) > _FELT
        )
        load = abs(math.hypot(*step.push) / dt - STANDARD_GRAVITY) if step.sensed else 0.0
        load = self.load + (load - self.load) * min(dt / _LOAD_MEMORY, 1.0)
        return Manoeuvre(
            age,
            usual_force,
            pushed,
            turned,
            felt,
            self.ever or felt,
            abs(turned[2]) > _TURNING,
            load,
        )
