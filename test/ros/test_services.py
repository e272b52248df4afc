"""robot_localization's services, the pose topics and the heading flag."""

import math

import numpy as np
import pymap3d
import pytest

pytest.importorskip("rclpy")
from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from std_msgs.msg import Bool
from std_srvs.srv import Empty

from kf_ros.models.geometry import from_yaw, rotate, to_euler
from kf_ros.offline.simulation import Scenario
from kf_ros.ros.inputs import message_class
from kf_ros.ros.intake import LATCHED
from kf_ros.ros.tf_tree import Rigid
from kf_ros.sensors import wire
from kf_ros.sensors.messages import TRANSFORMS
from support.rig import (
    DATUM,
    FILTERED,
    GPS,
    IMU,
    LOCAL,
    TF_STATIC,
    between,
    needs_services,
    needs_tf,
    rows_of,
    running,
)
from support.scenarios import horizontal_error

GeoPoint, GeoPose = (message_class(f"geographic_msgs/msg/{n}") for n in ("GeoPoint", "GeoPose"))
FromLL, FromLLArray, ToLL, SetDatum, SetPose = (
    message_class(f"robot_localization/srv/{name}")
    for name in ("FromLL", "FromLLArray", "ToLL", "SetDatum", "SetPose")
)
Toggle = message_class("robot_localization/srv/ToggleFilterProcessing")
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


def assert_is_at(rig, x, y, yaw, topic=FILTERED):
    last = rig.messages(topic)[-1]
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
        rig.call(SetPose, "/set_pose", pose=pose(0.0, 0.0, 0.0, frame="base_link"))
        assert "must be in map or odom" in rig.finding("set_pose_refused")

        rig.call(SetPose, "/set_pose", pose=pose(-3.0, 8.0, 2.5, frame="odom"))
        publisher.publish(pose(70.0, 70.0, 0.0, frame="odom"))  # RViz's, with odom as its frame
        assert "must be in map" in rig.finding("initialpose_refused")
        rig.run(between(rows, 6.0, 7.0))
        assert_is_at(rig, -3.0, 8.0, 2.5, LOCAL)
        assert_is_at(rig, *target)


@needs_services
@needs_tf
def test_the_datums_heading_turns_the_map_and_the_earths_frames_follow():
    pyproj = pytest.importorskip("pyproj")
    sydney, place, static = (-33.9, 151.2, 40.0), (-33.901, 151.202, 40.0), {}

    def hear(data):
        static.update({t.child_frame: t for t in wire.decode_transforms(data)})

    def assert_agrees(datum, yaw, place, epsg):
        east, north, up = pymap3d.geodetic2enu(*place, *datum)
        point = rotate(from_yaw(-yaw), (east, north, up))
        assert np.allclose(from_ll(rig, place), point, atol=0.002)
        back = rig.call(ToLL, "/toLL", map_point=Point(**dict(zip("xyz", point, strict=True))))
        assert back.ll_point.longitude == pytest.approx(place[1], abs=1e-7)
        rig.wait_until(lambda: rig.spin() or len(static) == 2, "static transforms")
        earth, utm = (Rigid(*static.pop(frame)[3:]) for frame in ("map", "utm"))
        ecef = pyproj.Transformer.from_crs(4979, 4978).transform(*place)
        assert np.allclose(earth.then(Rigid(point)).translation, ecef, atol=0.002)
        grid = (*pyproj.Transformer.from_crs(4326, epsg).transform(*place[:2]), place[2])
        assert np.allclose(
            utm.then(Rigid(grid)).translation, point, atol=1.0
        )  # the grid has a scale

    given = {"datum": DATUM, "map_yaw": 0.7, "publish_earth_tf": True, "publish_utm_tf": True}
    with running(given) as rig:
        rig.node.create_subscription(message_class(TRANSFORMS), TF_STATIC, hear, LATCHED, raw=True)
        assert_agrees(DATUM, 0.7, PLACE, 32632)
        turned = GeoPose(
            position=geo(*sydney), orientation=pose(0.0, 0.0, -2.0).pose.pose.orientation
        )
        rig.call(SetDatum, "/datum", geo_pose=turned)
        assert_agrees(sydney, -2.0, place, 32756)
        assert rig.get("map_yaw") == pytest.approx([-2.0])
        rig.run(rows_of(Scenario(duration=3.0), [IMU]))
        assert rig.values()["utm_zone"] == "56 south"
        assert not [key for key in rig.values() if key.startswith("finding.")]
        rig.call(SetDatum, "/datum", geo_pose=GeoPose(position=geo(86.0, 0.0, 0.0)))
        assert "UTM reaches" in rig.finding("datum_refused")


@needs_services
def test_toggle_holds_the_pose_and_says_whether_it_changed_anything():
    rows = rows_of(Scenario(duration=22.0))
    with running({"datum": DATUM}) as rig:
        rig.run(between(rows, -1.0, 12.0))
        held = rig.messages(FILTERED)[-1].position
        assert [rig.call(Toggle, "/toggle", on=False).status for _ in range(2)] == [True, False]
        rig.run(between(rows, 12.0, 16.0))
        assert rig.messages(FILTERED)[-1].position == held
        assert "toggle" in rig.finding("paused")
        assert rig.call(Toggle, "/toggle", on=True).status
        rig.run(between(rows, 16.0, 22.0))
        assert horizontal_error(Scenario(), rig.messages(FILTERED)[-1:]) < 4.0
        assert "finding.paused" not in rig.values()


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
