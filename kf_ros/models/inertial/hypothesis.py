"""One guess at the whole state, and the arithmetic between states and errors."""

from __future__ import annotations

from collections.abc import Sequence
from operator import add as plus
from operator import sub as minus
from typing import NamedTuple

from kf_ros.models.geometry import (
    ZERO,
    Quaternion,
    Vector,
    add,
    from_euler,
    from_rotation_vector,
    inverse,
    multiply,
    normalized,
    to_rotation_vector,
)
from kf_ros.models.inertial.layout import ATTITUDE, MOUNT_PITCH, MOUNT_YAW, VELOCITY, YAW
from kf_ros.models.inertial.track import Point
from kf_ros.settings.values import Array


class Step(NamedTuple):
    """One prediction, kept for the smoother. `start.step` leads further back."""

    point: Point
    start: Hypothesis
    P: Array  # at the start
    A: Array | None  # None where a reset followed, which breaks the link
    Q: Array
    predicted: Hypothesis


class Hypothesis(NamedTuple):
    """A nominal state. The attitude entries of `x` stay zero."""

    x: Sequence[float]
    map_from_body: Quaternion
    log_weight: float = 0.0
    yaw_corrected: float = 0.0
    # What updates added to the velocity since the last prediction: see `Motion.linearize`.
    velocity_corrected: Vector = ZERO
    base_velocity_corrected: Vector = ZERO  # the part that was measured along the robot's axes
    turn_corrected: float = 0.0  # and what they added to the yaw
    step: Step | None = None

    def body_from_base(self) -> Quaternion:
        """The estimated rest of the mounting."""
        return from_euler(0.0, self.x[MOUNT_PITCH], self.x[MOUNT_YAW])

    def corrected(
        self, dx: Sequence[float], evidence: float = 0.0, in_base: bool = False
    ) -> Hypothesis:
        """This state plus the error `dx`, with `evidence` added to its log weight."""
        x = list(map(plus, self.x, dx))
        x[ATTITUDE] = ZERO
        return Hypothesis(
            x,
            normalized(multiply(from_rotation_vector(dx[ATTITUDE]), self.map_from_body)),
            self.log_weight + evidence,
            self.yaw_corrected + dx[YAW] + dx[MOUNT_YAW],
            add(self.velocity_corrected, dx[VELOCITY]),
            add(self.base_velocity_corrected, dx[VELOCITY], in_base),
            self.turn_corrected + dx[YAW],
            self.step,
        )

    def error_from(self, other: Hypothesis) -> list[float]:
        """The `dx` that corrects `other` to this."""
        dx = list(map(minus, self.x, other.x))
        dx[ATTITUDE] = to_rotation_vector(
            multiply(self.map_from_body, inverse(other.map_from_body))
        )
        return dx
