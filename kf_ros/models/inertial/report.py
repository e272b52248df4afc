"""The calibration that the filter has found, by the names that diagnostics show."""

from __future__ import annotations

import math

from kf_ros.models.inertial.layout import ACCEL_BIAS, GYRO_BIAS, MOUNT_PITCH, MOUNT_YAW, Layout
from kf_ros.models.inertial.state import State


def report(state: State, layout: Layout, wheeled: bool) -> dict[str, float | str]:
    """Biases are along the base frame's axes; angles are radians and delays seconds."""
    x, P = state.bank.hypotheses[0].x, state.bank.P[0]
    values: dict[str, float | str] = {
        "heading_hypotheses": len(state.bank.hypotheses),
        "standstill": str(state.standstill.still).lower(),
    }
    for name, states in (("gyro_bias", GYRO_BIAS), ("accel_bias", ACCEL_BIAS)):
        values |= {f"{name}_{axis}": value for axis, value in zip("xyz", x[states], strict=True)}
    if wheeled:
        # The state is the base in the IMU's frame; users know the IMU in the base frame.
        values |= {"mount_pitch": -x[MOUNT_PITCH], "mount_yaw": -x[MOUNT_YAW]}
        values["constraint_misfit"] = state.grid.misfit
    for name, index in layout.delay.items():
        values[f"{name}.delay"] = x[index]
        values[f"{name}.delay_sigma"] = math.sqrt(max(P.item(index, index), 0.0))
    for name, first in layout.wander.items():
        values[f"{name}.slow_error"] = math.hypot(*x[first : first + 3])  # in stated sigmas
    return values | {f"{name}.scale": 1.0 + x[i] for name, i in layout.wheel_scale.items()}
