"""The trajectory as the node's odometry and TF messages, in a bag."""

from __future__ import annotations

from kf_ros.estimator import Estimate, Estimator
from kf_ros.estimator.earth_frames import check_installed, earth_edges
from kf_ros.estimator.odom import OdomFrame, map_from_odom
from kf_ros.estimator.start import Start
from kf_ros.models.earth import Datum
from kf_ros.models.geometry import Quaternion, Vector
from kf_ros.offline.bags import BagWriter
from kf_ros.offline.replay import Piece
from kf_ros.sensors import wire
from kf_ros.sensors.messages import ODOMETRY, TRANSFORMS, Transform


class OdometryOutput:
    """Writes /odometry/filtered, /odometry/local and /tf, and the Earth's frames on /tf_static."""

    def __init__(self, bag: BagWriter, estimator: Estimator) -> None:
        check_installed(estimator.settings)
        self._bag, self._estimator, self._settings = bag, estimator, estimator.settings
        self._datum: Datum | None = None  # of the last static transforms
        self._odom = OdomFrame(follows_position=Start(estimator.settings).reckons)

    def write(self, piece: Piece) -> None:
        """Add these estimates."""
        s, datum = self._settings, self._estimator.earth.datum
        if datum and datum is not self._datum:
            self._datum, stamp = datum, piece.estimates[0].stamp
            if edges := earth_edges(s, datum, stamp, self._estimator.findings):
                self._bag.write("/tf_static", TRANSFORMS, stamp, wire.encode_transforms(edges))
        for estimate in piece.estimates:
            local = estimate if s.is_lone_odom else self._odom.follow(estimate, piece.run)
            self._odometry("/odometry/filtered", s.world_frame, estimate)
            self._odometry("/odometry/local", s.odom_frame, local)
            links: list[tuple[str, str, Vector, Quaternion]] = []
            if s.publish_map_tf and not s.is_lone_odom:
                pose = map_from_odom(estimate, local.position, local.orientation)
                links.append((s.map_frame, s.odom_frame, *pose))
            if s.publish_odom_tf:
                links.append((s.odom_frame, s.base_link_frame, local.position, local.orientation))
            if links:
                data = wire.encode_transforms(
                    [Transform(estimate.stamp, a, b, tuple(p), tuple(q)) for a, b, p, q in links]
                )
                self._bag.write("/tf", TRANSFORMS, estimate.stamp, data)

    def _odometry(self, topic: str, frame: str, e: Estimate) -> None:
        pose = wire.encode_pose(e.position, e.orientation, e.pose_covariance)
        twist = wire.encode_twist(e.velocity_base, e.angular_velocity, e.twist_covariance)
        data = wire.encode_odometry(e.stamp, frame, self._settings.base_link_frame, pose, twist)
        self._bag.write(topic, ODOMETRY, e.stamp, data)
