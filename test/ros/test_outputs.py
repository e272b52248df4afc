"""The topics that are built only for a subscriber."""

import pytest

pytest.importorskip("rclpy")
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message

from kf_ros.offline.simulation import Scenario
from kf_ros.ros.intake import Inbox
from kf_ros.ros.lockstep import RELIABLE
from support.rig import FILTERED, between, rows_of, running


def heard_in(rig, kind, topic, rows):
    """What comes on a topic while these rows play."""
    inbox, heard = Inbox(rig.node, kind, topic, qos=RELIABLE), []
    rig.next_diagnostics()
    rig.run(rows)

    def has_the_last():
        heard.extend(deserialize_message(data, kind) for _, _, data in inbox.take())
        return heard and heard[-1].header.stamp.sec == round(rig.now)

    rig.wait_until(has_the_last, topic)
    return heard


def test_pose_has_the_odometrys_header_pose_and_covariance():
    rows = rows_of(Scenario(duration=5.0))
    with running() as rig:
        rig.run(between(rows, -1.0, 4.0))
        poses = heard_in(rig, PoseWithCovarianceStamped, "/pose/filtered", between(rows, 4.0, 5.0))
        odometry = [deserialize_message(data, Odometry) for data in rig.heard[FILTERED][-50:]]
    assert [(m.header, m.pose) for m in poses] == [(m.header, m.pose) for m in odometry]
