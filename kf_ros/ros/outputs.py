"""The estimate as topics. What nobody listens to is not built."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import AccelWithCovarianceStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Bool

from kf_ros.estimator import Estimate, Estimator
from kf_ros.models.earth import Datum
from kf_ros.models.protocol import UNKNOWN_VARIANCE
from kf_ros.sensors import messages, wire

_DEPTH = 100  # messages; under sim time, ticks come in bursts
_FIX_RATE = 10.0  # Hz at most, as a receiver's; each message costs as much as an odometry
_SPARING_RATE = 2.0  # Hz of the optional topics, while the computer is too slow
_STATUS_FIX, _COVARIANCE_KNOWN = 0, 3


class Outlet:
    """A publisher of CDR bytes."""

    def __init__(self, node: Any, message_class: Any, topic: str) -> None:
        self.publisher = node.create_publisher(message_class, topic, _DEPTH)
        # `qos_overrides` can latch it, and then it is for those who subscribe later too.
        self._latched = self.publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        self._heard: bool = self._latched
        # `publish` leads here, after checks that bytes do not need. rclpy does not promise it.
        self.send = getattr(self.publisher.handle, "publish_raw", self.publisher.publish)

    def is_heard(self) -> bool:
        """A new subscriber shows at once, and the last one's leaving after `review`."""
        if not self._heard:
            self._heard = self.publisher.get_subscription_count() > 0
        return self._heard

    def review(self) -> None:
        """Ask DDS again, which is too costly to do at each tick."""
        self._heard = self._latched


Parcel = tuple[Outlet, bytes]


class Outputs:
    """odometry/filtered and odometry/local, their parts, gps/filtered and heading_ready."""

    def __init__(self, node: Any, estimator: Estimator) -> None:
        self._estimator = estimator
        self._filtered = Outlet(node, Odometry, "odometry/filtered")
        self._local = Outlet(node, Odometry, "odometry/local")
        self._fix = Outlet(node, NavSatFix, "gps/filtered")
        # Few listen to these, so they are left out of the tick until a look finds a subscriber.
        self._extras = {
            Outlet(node, PoseWithCovarianceStamped, "pose/filtered"): self._as_pose,
            Outlet(node, AccelWithCovarianceStamped, "accel/filtered"): self._as_acceleration,
        }
        self._wanted: list[Outlet] = []
        self._slot: int | None = None  # of the last estimate, at the rate of the slower topics
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._ready = node.create_publisher(Bool, "heading_ready", latched)
        self._heading_ready = False
        self._ready.publish(Bool(data=False))

    def parcels(self, estimate: Estimate, local: Estimate, sparing: bool = False) -> list[Parcel]:
        """The messages for one estimate, and for the same in the odom frame.

        `sparing` slows the topics that no controller depends on.
        """
        parcels = self._odometry(estimate, local)
        slot = math.floor(estimate.stamp * (_SPARING_RATE if sparing else _FIX_RATE) + 1e-4)
        is_due, self._slot = slot != self._slot, slot
        for outlet in self._wanted if is_due or not sparing else ():
            if extra := self._extras[outlet](estimate):
                parcels.append((outlet, extra))
        datum = self._estimator.earth.datum if is_due and estimate.anchored else None
        if datum and self._fix.is_heard():
            parcels.append((self._fix, wire.encode(self._as_fix(estimate, datum))))
        return parcels

    def set_heading_ready(self, ready: bool) -> None:
        """Publish the flag if it has changed."""
        if ready != self._heading_ready:
            self._heading_ready = bool(ready)
            self._ready.publish(Bool(data=self._heading_ready))

    def look_for_subscribers(self) -> None:
        """Notice who has subscribed to the extra topics."""
        self._wanted = [outlet for outlet in self._extras if outlet.is_heard()]

    def review(self) -> None:
        """Notice subscribers that have left."""
        for outlet in (self._filtered, self._local, self._fix, *self._extras):
            outlet.review()

    def _odometry(self, estimate: Estimate, local: Estimate) -> list[Parcel]:
        settings, parcels = self._estimator.settings, list[Parcel]()
        twist = data = b""
        for outlet, frame, e in (
            (self._filtered, settings.world_frame, estimate),
            (self._local, settings.odom_frame, local),
        ):
            if not outlet.is_heard():
                continue
            if not (data and local is estimate):  # a lone odom filter's two are the same
                twist = twist or wire.encode_twist(
                    e.velocity_base, e.angular_velocity, e.twist_covariance
                )
                pose = wire.encode_pose(e.position, e.orientation, e.pose_covariance)
                data = wire.encode_odometry(e.stamp, frame, settings.base_link_frame, pose, twist)
            parcels.append((outlet, data))
        return parcels

    def _as_pose(self, e: Estimate) -> bytes | None:
        fields = map(tuple, (e.position, e.orientation, e.pose_covariance.ravel().tolist()))
        return wire.encode(messages.Pose(e.stamp, self._estimator.settings.world_frame, *fields))

    def _as_acceleration(self, e: Estimate) -> bytes | None:
        if (acceleration := self._estimator.acceleration()) is None:
            return None
        linear, covariance = tuple(acceleration[0]), UNKNOWN_VARIANCE * np.eye(6)
        covariance[:3, :3] = acceleration[1]
        if not math.isfinite(sum(linear) + covariance.sum()):
            return None
        header = (e.stamp, self._estimator.settings.base_link_frame)
        # On the wire, an acceleration is laid out as a twist is.
        return wire.encode(messages.Twist(*header, linear, (0.0,) * 3, tuple(covariance.flat)))

    def _as_fix(self, estimate: Estimate, datum: Datum) -> messages.Fix:
        settings = self._estimator.settings
        covariance = estimate.pose_covariance[:3, :3].ravel().tolist()
        if settings.two_d_mode:  # the height is the datum's, not the robot's
            covariance[8] = UNKNOWN_VARIANCE
        latitude, longitude, altitude = datum.to_geodetic(estimate.position)
        header = (estimate.stamp, settings.base_link_frame, _STATUS_FIX)
        place = (latitude, longitude, altitude)
        return messages.Fix(*header, *place, tuple(covariance), _COVARIANCE_KNOWN)
