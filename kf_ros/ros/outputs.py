"""The estimate as topics. What nobody listens to is not built."""

from __future__ import annotations

from typing import Any

from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Bool

from kf_ros.estimator import Estimate, Estimator
from kf_ros.models.protocol import UNKNOWN_VARIANCE
from kf_ros.sensors import messages, wire

DEPTH = 100  # messages; under sim time, ticks come in bursts
_STATUS_FIX, _COVARIANCE_KNOWN = 0, 3


class Outputs:
    """Publishes odometry/filtered, odometry/local, gps/filtered and heading_ready."""

    def __init__(self, node: Any, estimator: Estimator) -> None:
        self._estimator = estimator
        self._filtered = node.create_publisher(Odometry, "odometry/filtered", DEPTH)
        self._local = node.create_publisher(Odometry, "odometry/local", DEPTH)
        self._fix = node.create_publisher(NavSatFix, "gps/filtered", DEPTH)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._ready = node.create_publisher(Bool, "heading_ready", latched)
        self.heading_ready = False
        self._ready.publish(Bool(data=False))

    def publish(self, estimate: Estimate, local: Estimate) -> None:
        """Send one estimate, and the same in the odom frame."""
        settings = self._estimator.settings
        twist_covariance = estimate.twist_covariance.ravel().tolist()
        for publisher, frame, e in (
            (self._filtered, settings.map_frame, estimate),
            (self._local, settings.odom_frame, local),
        ):
            if publisher.get_subscription_count():
                fields: tuple[Any, ...] = (
                    *(e.position, e.orientation, e.pose_covariance.ravel().tolist()),
                    *(e.velocity_base, e.angular_velocity, twist_covariance),
                )
                odometry = messages.Odometry(e.stamp, frame, settings.base_link_frame, *fields)
                publisher.publish(wire.encode(odometry))
        if estimate.anchored and self._fix.get_subscription_count():
            self._publish_fix(estimate)
        self.set_heading_ready(bool(estimate.heading_ready))

    def set_heading_ready(self, ready: bool) -> None:
        """Publish the flag if it has changed."""
        if ready != self.heading_ready:
            self.heading_ready = ready
            self._ready.publish(Bool(data=ready))

    def _publish_fix(self, estimate: Estimate) -> None:
        settings, datum = self._estimator.settings, self._estimator.earth.datum
        if datum is None:
            return
        covariance = estimate.pose_covariance[:3, :3].ravel().tolist()
        if settings.two_d_mode:  # the height is the datum's, not the robot's
            covariance[8] = UNKNOWN_VARIANCE
        latitude, longitude, altitude = datum.to_geodetic(estimate.position)
        header = (estimate.stamp, settings.base_link_frame, _STATUS_FIX)
        place = (latitude, longitude, altitude)
        fix = messages.Fix(*header, *place, tuple(covariance), _COVARIANCE_KNOWN)
        self._fix.publish(wire.encode(fix))
