"""Publishers of every kind, sensors that are absent, and messages that never arrive."""

import math
import signal

import pytest

pytest.importorskip("rclpy")
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import qos_profile_sensor_data
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import Imu

from kf_ros.offline.simulation import Scenario, simulate
from kf_ros.ros.inputs import message_class
from kf_ros.ros.intake import time_field
from kf_ros.sensors import messages, wire
from support.rig import FILTERED, FIX, GPS, IMU, SENSORS, START, between, rows_of, running


def after(change):
    """A command that runs the node after a change to its surroundings."""
    return ("-c", f"import os; from kf_ros.ros import intake, main; {change}; exit(main.main())")


@pytest.mark.parametrize(
    "change",
    ["pass", "os.environ['KF_ROS_INTAKE'] = 'callbacks'", "del intake.Inbox._drain"],
    ids=["draining", "callbacks on request", "callbacks when draining fails"],
)
def test_best_effort_and_reliable_publishers_are_both_received(change):
    with running(played={FIX: messages.FIX}, start=None, command=after(change)) as rig:
        rig.player.publishers[IMU] = rig.node.create_publisher(Imu, IMU, qos_profile_sensor_data)
        assert rig.player.wait_for_subscribers(60.0)
        rig.start(START)
        rig.run(rows_of(Scenario(duration=4.0)))
        rig.wait_until(lambda: rig.idle(1.0) or rig.values("imu")["accepted"] == "401", "samples")
        assert rig.values("gnss")["received"] == "21"


def test_absent_and_stopped_sensors_are_said_with_the_topics_that_exist():
    with running(played={IMU: messages.IMU, "/ublox/fix": messages.FIX}) as rig:
        rig.run(rows_of(Scenario(duration=5.0), [IMU]))
        assert "NavSatFix is published on /ublox/fix" in rig.finding("never_started", "gnss")
        assert rig.status("gnss").level == DiagnosticStatus.ERROR
        assert rig.status("imu").level == DiagnosticStatus.OK
        assert min(m.pose_covariance[0] for m in rig.messages(FILTERED)) >= 1e6
        assert not rig.messages(GPS)
        rig.idle(4.0)
        assert "Imu is published on /imu/data" in rig.finding("silent", "imu")
        assert rig.process.output().count("no message has arrived") == 1


def test_the_message_type_follows_the_publisher():
    scenario = Scenario(duration=16.0, wheel_rate=20.0)
    odometry = rows_of(scenario, [*SENSORS, "/wheel/odom"])
    twists = rows_of(scenario) + [
        (topic, time, wire.encode(messages.Twist(*m[:1], m.child_frame, *m[-3:])))
        for time, topic, m in simulate(scenario)
        if topic == "/wheel/odom"
    ]
    twists.sort(key=lambda row: row[1])
    given = {"sensors": "imu gnss wheel pose", "wheel.topic": "wheel/odom", "pose.topic": "slam"}
    with running(given, played={**SENSORS, "/slam": messages.IMU}) as rig:

        def drive_with(kind, rows):
            publisher = rig.node.create_publisher(message_class(kind), "/wheel/odom", 100)
            rig.player.publishers["/wheel/odom"] = publisher
            rig.wait_until(publisher.get_subscription_count, "subscription")
            rig.run(rows)
            rig.node.destroy_publisher(publisher)
            return int(rig.values("wheel")["accepted"])

        assert drive_with(messages.TWIST, between(twists, 0.0, 6.0)) > 100
        assert "it carries sensor_msgs/msg/Imu" in rig.finding("wrong_type", "pose")
        rig.run(between(rows_of(scenario), 6.0, 10.0))
        assert drive_with(messages.ODOMETRY, between(odometry, 10.0, 16.0)) > 200


@pytest.mark.parametrize(
    "change",
    ["pass", "intake.Inbox._sequence = property(lambda _: {}, lambda *_: None)"],
    ids=["by sequence numbers", "by the events of DDS"],
)
def test_a_stall_loses_only_what_it_says(change):
    rows = rows_of(Scenario(duration=60.0))
    with running(command=after(change)) as rig:
        rig.run(between(rows, -1.0, 3.0))
        rig.process.process.send_signal(signal.SIGSTOP)
        rig.player.play(between(rows, 3.0, 57.0), 27.0)  # 2 s, and more than any queue holds
        rig.process.process.send_signal(signal.SIGCONT)
        rig.start(START + 57.0)
        rig.run(between(rows, 57.0, 60.0))
        if "cyclonedds" in get_rmw_implementation_identifier():  # it has neither
            assert rig.values("imu")["losses_counted"] == "false"
            assert "cannot all be counted" in rig.finding("losses_uncounted", "imu")
            assert int(rig.values("imu")["accepted"]) >= 600
            return
        said, values = rig.finding("lost", "imu"), rig.values("imu")
        assert f"{values['rejected.lost']} messages were lost" in said
        assert values["received"] == "6001"
        assert int(values["accepted"]) >= 600


def test_a_loss_stays_in_the_diagnostics_when_sim_time_races_past_it():
    if "cyclonedds" in get_rmw_implementation_identifier():
        pytest.skip("Cyclone DDS gives no sequence numbers")
    rows, shallow = rows_of(Scenario(duration=4.0)), "qos_overrides./imu/data.subscription.depth"
    unhurried = after("from kf_ros.ros import inputs; inputs._LOSS_SHOWN = 1e9")
    with running({shallow: 20}, command=unhurried) as rig:
        rig.play(between(rows, -1.0, 0.1))
        rig.start(START + 0.1)
        rig.process.process.send_signal(signal.SIGSTOP)
        rig.player.play(between(rows, 0.1, 1.0), math.inf)
        rig.process.process.send_signal(signal.SIGCONT)
        rig.start(START + 1.0)
        rig.play(between(rows, 1.0, 1.1))
        rig.start(START + 3.0)
        rig.start(START + 60.0)
        assert "messages were lost" in rig.values("imu")["finding.lost"]


BEGAN = 1_800_000_000 * 10**9


@pytest.mark.parametrize(
    ("received", "field"),
    [
        (BEGAN - 5000, "received_timestamp"),
        (BEGAN + 5000, "source_timestamp"),
        (0, "source_timestamp"),
        (None, "source_timestamp"),
        (1_800_000_000 << 32, "source_timestamp"),
    ],
    ids=["arrival", "time of taking", "zero", "absent", "NTP's units"],
)
def test_only_a_true_time_of_arrival_orders_messages(received, field):
    assert time_field({"received_timestamp": received}, BEGAN) == field


def test_qos_overrides_apply_and_what_they_break_or_miss_is_said():
    given = {
        "qos_overrides./imu/data.subscription.reliability": "reliable",
        "qos_overrides./gps/fix.subscription.depth": 7,
        "qos_overrides./gps/filtered.publisher.durability": "transient_local",
        "qos_overrides./odometry/filterd.publisher.depth": 1,
    }
    misspelt = "qos_overrides./gps/fix.subscription.dept"
    with running(given | {misspelt: 1}, played={FIX: messages.FIX}) as rig:
        assert "none of reliability" in rig.finding(f"unknown.{misspelt}")
        rig.node.create_publisher(Imu, IMU, qos_profile_sensor_data)
        [publisher] = rig.node.get_publishers_info_by_topic(GPS)
        assert publisher.qos_profile.durability.name == "TRANSIENT_LOCAL"
        assert rig.get(*given) == list(given.values())
        assert "start-up" in rig.set({"qos_overrides./gps/fix.subscription.depth": 8})
        unknown = "unknown.qos_overrides./odometry/filterd.publisher"
        assert "nearest is qos_overrides./odometry/filtered.publisher" in rig.finding(unknown)
        rig.idle(5.0)
        rig.wait_until(
            lambda: rig.idle(1.0) or "finding.incompatible_qos" in rig.values("imu"), "QoS"
        )
        assert "qos_overrides" in rig.finding("incompatible_qos", "imu")


def test_a_magnetometer_a_barometer_and_a_bare_quaternion_are_fused():
    aids = {"/imu/mag": messages.MAGNETIC_FIELD, "/baro": messages.PRESSURE}
    aids["/gps/heading"] = messages.QUATERNION
    rates = {"magnetometer_rate": 10.0, "barometer_rate": 10.0, "gnss_heading_rate": 5.0}
    given = {"sensors": "imu gnss magnetometer barometer pose", "pose.topic": "gps/heading"}
    with running(given | {"pose.fuse": "yaw"}, played=SENSORS | aids) as rig:
        rig.wait_until(rig.player.publishers["/gps/heading"].get_subscription_count, "subscription")
        rig.run(rows_of(Scenario(duration=8.0, **rates), SENSORS | aids))
        for sensor in ("imu", "gnss", "magnetometer", "barometer", "pose"):
            assert int(rig.values(sensor)["accepted"]) > 20
            assert rig.values(sensor)["status"] == "used"


def test_a_sensor_that_lies_shows_as_excluded():
    topics = SENSORS | {"/wheel/odom": messages.ODOMETRY}
    scenario = Scenario(duration=40.0, wheel_rate=20.0)
    rows = [
        (topic, time, wire.encode(m._replace(linear=(-m.linear[0], 0.0, 0.0)) if lies else m))
        for time, topic, m in simulate(scenario)
        for lies in [topic == "/wheel/odom" and time > START + 30.0]
        if topic in topics
    ]
    with running({"sensors": "imu gnss wheel", "wheel.topic": "wheel/odom"}, played=topics) as rig:
        rig.wait_until(rig.player.publishers["/wheel/odom"].get_subscription_count, "subscription")
        rig.run(rows)
        assert [rig.values(name)["status"] for name in ("gnss", "wheel")] == ["used", "excluded"]
        assert rig.status("wheel").level != DiagnosticStatus.OK
