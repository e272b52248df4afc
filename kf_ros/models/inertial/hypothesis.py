"""One guess at the whole state, and the arithmetic between states and errors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import add as plus
from operator import sub as minus
from typing import Any, NamedTuple

from kf_ros.models.geometry import (
    ZERO,
    Quaternion,
    from_euler,
    from_rotation_vector,
    from_yaw,
    inverse,
    multiply,
    normalized,
    to_rotation_vector,
)
from kf_ros.models.inertial.layout import ATTITUDE, MOUNT_PITCH, MOUNT_YAW, YAW


class Hypothesis(NamedTuple):
    """A nominal state. The attitude entries of `x` stay zero."""

    x: Sequence[float]
    map_from_body: Quaternion
    log_weight: float = 0.0
    yaw_corrected: float = 0.0
    step: Any = None  # the prediction that led here, for the smoother

    def body_from_base(self) -> Quaternion:
        """The estimated rest of the mounting."""
        return from_euler(0.0, self.x[MOUNT_PITCH], self.x[MOUNT_YAW])

    def map_from_base(self) -> Quaternion:
        """The attitude of the base frame."""
        return multiply(self.map_from_body, self.body_from_base())

    def corrected(
        self, dx: Sequence[float], evidence: float = 0.0, invariant: bool = False
    ) -> Hypothesis:
        """This state plus the error `dx`, with `evidence` added to its log weight.

        `invariant` turns the velocity with the heading, along an arc and not along its tangent.
        """
        x = list(map(plus, self.x, dx))
        x[ATTITUDE] = ZERO
        if invariant:
            yaw = dx[YAW]
            c, s = math.cos(yaw), math.sin(yaw)
            east, north = x[3] + yaw * self.x[4], x[4] - yaw * self.x[3]
            x[3], x[4] = c * east - s * north, s * east + c * north
        return Hypothesis(
            x,
            normalized(multiply(from_rotation_vector(dx[ATTITUDE]), self.map_from_body)),
            self.log_weight + evidence,
            self.yaw_corrected + dx[YAW] + dx[MOUNT_YAW],
            self.step,
        )

    def assigned(self, states: slice, values: Sequence[float]) -> Hypothesis:
        """With other values for some states."""
        x = list(self.x)
        x[states] = values
        return self._replace(x=x)

    def turned(self, yaw: float) -> Hypothesis:
        """Facing `yaw` further to the left."""
        return self._replace(
            map_from_body=multiply(from_yaw(yaw), self.map_from_body),
            yaw_corrected=self.yaw_corrected + yaw,
        )

    def error_from(self, other: Hypothesis) -> list[float]:
        """The `dx` that corrects `other` to this."""
        dx = list(map(minus, self.x, other.x))
        dx[ATTITUDE] = to_rotation_vector(
            multiply(self.map_from_body, inverse(other.map_from_body))
        )
        return dx
