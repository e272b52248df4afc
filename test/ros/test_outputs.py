"""The topics that are built only for a subscriber."""

import numpy as np
import pytest

pytest.importorskip("rclpy")
from geometry_msgs.msg import AccelWithCovarianceStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from scipy.spatial.transform import Rotation

from kf_ros.offline.simulation import Scenario, truth_at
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


def test_acceleration_is_the_bases_own_without_gravity():
    scenario = Scenario("figure_eight", duration=36.0)
    rows = rows_of(scenario)
    with running() as rig:
        rig.run(between(rows, -1.0, 32.0))
        heard = heard_in(rig, AccelWithCovarianceStamped, "/accel/filtered", between(rows, 32, 36))
    assert {m.header.frame_id for m in heard} == {"base_link"}
    stamps = np.array([m.header.stamp.sec + m.header.stamp.nanosec * 1e-9 for m in heard])
    before, after = (truth_at(scenario, stamps + step) for step in (-0.01, 0.01))
    change = (after.velocity_map - before.velocity_map) / 0.02
    truth = Rotation.from_quat(after.orientation).inv().apply(change)
    error = [[getattr(m.accel.accel.linear, axis) for axis in "xyz"] for m in heard] - truth
    assert np.abs(truth).mean(axis=0).max() > 0.5
    assert np.abs(error.mean(axis=0)).max() < 0.2
    variances = np.array([m.accel.covariance[::7] for m in heard])
    assert 0.2 < np.mean(error**2 / variances[:, :3]) < 3.0
    assert variances[:, 3:].min() >= 1e6
