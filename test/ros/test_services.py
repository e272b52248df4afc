"""robot_localization's services, the pose topics and the heading flag."""

import math

import numpy as np
import pymap3d
import pytest

pytest.importorskip("rclpy")
from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from std_msgs.msg import Bool
from std_srvs.srv import Empty

from kf_ros.models.geometry import to_euler
from kf_ros.offline.simulation import Scenario
from kf_ros.ros.inputs import message_class
from kf_ros.ros.intake import LATCHED
from support.rig import DATUM, FILTERED, GPS, IMU, between, needs_services, rows_of, running

GeoPoint, GeoPose = (message_class(f"geographic_msgs/msg/{n}") for n in ("GeoPoint", "GeoPose"))
FromLL, FromLLArray, ToLL, SetDatum, SetPose = (
    message_class(f"robot_localization/srv/{name}")
    for name in ("FromLL", "FromLLArray", "ToLL", "SetDatum", "SetPose")
)
PLACE = (47.41, 8.52, 470.0)


def geo(latitude, longitude, altitude):
    return GeoPoint(latitude=latitude, longitude=longitude, altitude=altitude)


def xyz(point):
    return np.array([point.x, point.y, point.z])


def from_ll(rig, place, service="/fromLL"):
    return xyz(rig.call(FromLL, service, ll_point=geo(*place)).map_point)


def pose(x, y, yaw, frame="map"):
    message = PoseWithCovarianceStamped()
    message.header.frame_id = frame
    position, orientation = message.pose.pose.position, message.pose.pose.orientation
    position.x, position.y = x, y
    orientation.z, orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    message.pose.covariance[[0, 7, 35]] = (0.25, 0.25, 0.07)  # as RViz fills it
    return message


def assert_is_at(rig, x, y, yaw):
    last = rig.messages(FILTERED)[-1]
    assert (*last.position[:2], to_euler(last.orientation)[2]) == pytest.approx(
        (x, y, yaw), abs=0.3
    )


@needs_services
def test_conversions_are_nan_until_there_is_a_datum():
    with running() as rig:
        assert np.isnan(from_ll(rig, PLACE)).all()
        assert math.isnan(rig.call(ToLL, "/toLL", map_point=Point()).ll_point.latitude)
        assert "no datum yet" in rig.finding("fromLL_refused")
        rig.call(SetDatum, "/datum", geo_pose=GeoPose(position=geo(95.0, 0.0, 0.0)))
        assert "expected latitude" in rig.finding("datum_refused")

        rig.run(rows_of(Scenario(duration=3.0)))
        assert np.allclose(from_ll(rig, DATUM), 0.0, atol=8.0)  # from the first fixes

        rig.call(SetDatum, "/datum", geo_pose=GeoPose(position=geo(*DATUM)))
        assert list(*rig.get("datum")) == DATUM
        assert rig.set({"datum": DATUM}) == ""
        assert "start-up" in rig.set({"datum": ""})
        x, y, z = expected = pymap3d.geodetic2enu(*PLACE, *DATUM)
        assert np.allclose(from_ll(rig, PLACE), expected, atol=0.002)
        back = rig.call(ToLL, "/toLL", map_point=Point(x=x, y=y, z=z)).ll_point
        assert (back.latitude, back.longitude) == pytest.approx(PLACE[:2], abs=1e-7)
        if FromLLArray:
            places = [geo(*PLACE), geo(math.nan, 8.0, 0.0), geo(*PLACE[:2], math.nan)]
            points = rig.call(FromLLArray, "/fromLLArray", ll_points=places).map_points
            assert np.allclose(xyz(points[0]), expected, atol=0.002)
            assert np.isnan(xyz(points[1])).all()
            assert np.allclose(xyz(points[2])[:2], expected[:2], atol=0.02)


@needs_services
def test_nav2_reaches_a_namespaced_node_unless_another_serves_it_too():
    with running({"datum": DATUM, "two_d_mode": True}, name="/rover/fusion") as rig:
        expected = (*pymap3d.geodetic2enu(*PLACE, *DATUM)[:2], 0.0)
        assert np.allclose(from_ll(rig, PLACE), expected, atol=0.002)
        with running({"datum": list(PLACE)}, name="/other/fusion", start=None):
            rig.wait_until(lambda: np.isnan(from_ll(rig, PLACE)).all(), "refusal")
            assert np.allclose(from_ll(rig, PLACE, "/rover/fromLL"), expected, atol=0.002)


@needs_services
def test_pose_is_set_by_service_and_by_both_topics():
    rows = rows_of(Scenario(trajectory="rest", duration=10.0), [IMU])
    with running() as rig:
        rig.run(between(rows, -1.0, 3.0))
        rig.call(SetPose, "/set_pose", pose=pose(5.0, 6.0, 1.0))
        rig.run(between(rows, 3.0, 4.0))
        assert_is_at(rig, 5.0, 6.0, 1.0)
        assert not rig.messages(GPS)  # the map is still nowhere on Earth
        for second, topic, target in (
            (4, "/set_pose", (-9.0, 2.0, -2.0)),
            (5, "/initialpose", (1.0, 40.0, 0.5)),
        ):
            publisher = rig.node.create_publisher(PoseWithCovarianceStamped, topic, 1)
            rig.wait_until(publisher.get_subscription_count, "subscription")
            publisher.publish(pose(*target))
            rig.next_diagnostics()
            rig.run(between(rows, second, second + 1))
            assert_is_at(rig, *target)
        rig.call(SetPose, "/set_pose", pose=pose(0.0, 0.0, 0.0, frame="odom"))
        assert "must be in map" in rig.finding("set_pose_refused")


def test_heading_flag_is_latched_and_reset_lowers_it():
    rows, flags = rows_of(Scenario(duration=26.0)), []
    with running({"datum": DATUM, "two_d_mode": True}) as rig:
        rig.run(between(rows, -1.0, 25.0))
        assert rig.messages(GPS)[-1].covariance[8] >= 1e6  # a flat map does not know the height
        rig.node.create_subscription(
            Bool, "/heading_ready", lambda m: flags.append(m.data), LATCHED
        )
        rig.wait_until(lambda: rig.spin() or flags, "flag")
        assert flags == [True]
        rig.call(Empty, "/reset")
        rig.play(between(rows, 25.0, 25.1))
        rig.wait_until(lambda: rig.spin() or flags == [True, False], "lowered flag")
