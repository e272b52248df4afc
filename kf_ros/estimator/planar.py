"""`two_d_mode`. Only the output is flattened: the filter needs roll and pitch to remove gravity."""

from __future__ import annotations

import numpy as np

from kf_ros.models.geometry import from_yaw, to_euler, unrotate
from kf_ros.models.protocol import Estimate

_PLANAR = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])  # x, y and yaw
_KEEP = np.outer(_PLANAR, _PLANAR)
_HELD = np.diag(1e-6 * (1.0 - _PLANAR))


def flattened(estimate: Estimate) -> Estimate:
    """The estimate's shadow on the plane z = 0."""
    orientation = from_yaw(to_euler(estimate.orientation)[2])
    velocity = (estimate.velocity_map[0], estimate.velocity_map[1], 0.0)
    return estimate._replace(
        position=(estimate.position[0], estimate.position[1], 0.0),
        orientation=orientation,
        velocity_map=velocity,
        velocity_base=unrotate(orientation, velocity),
        angular_velocity=(0.0, 0.0, estimate.angular_velocity[2]),
        pose_covariance=estimate.pose_covariance * _KEEP + _HELD,
        twist_covariance=estimate.twist_covariance * _KEEP + _HELD,
    )
