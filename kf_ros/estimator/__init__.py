"""Time order, late data, gating, recovery and health, around one model. It knows no ROS."""

from kf_ros.estimator.core import Estimator
from kf_ros.models.protocol import Estimate

__all__ = ["Estimate", "Estimator"]
