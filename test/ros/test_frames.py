"""TF: mountings in, two edges out, and other nodes in the same tree."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy")
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped

from kf_ros.models.geometry import IDENTITY, from_yaw
from kf_ros.offline.simulation import Scenario, truth_at
from kf_ros.offline.simulation.streams import mountings
from kf_ros.ros.tf_tree import Rigid
from kf_ros.sensors import wire
from kf_ros.sensors.messages import ODOMETRY, TRANSFORMS, Pose, Transform
from support.rig import (
    DATUM,
    FILTERED,
    IMU,
    LOCAL,
    SENSORS,
    START,
    TF,
    TF_STATIC,
    between,
    column,
    needs_tf,
    rows_of,
    running,
)
from support.scenarios import assert_tf_composes, horizontal_error, tick_of
from support.situations import robot

pytestmark = needs_tf


def broadcast_static(rig, transforms):
    publisher = rig.player.publishers[TF_STATIC]
    publisher.publish(wire.encode_transforms(transforms))
    rig.next_diagnostics()


def test_mounting_comes_from_tf_static_and_odom_joins_the_top_of_the_robot():
    scenario = Scenario(duration=25.0, imu_rpy=(math.pi, 0.0, 0.5), antenna_xyz=(4.0, 0.0, 2.0))
    footprint = Transform(START, "base_footprint", "base_link", (0.1, 0.0, 0.3), IDENTITY)
    with running({"datum": DATUM}, played={**SENSORS, TF_STATIC: TRANSFORMS}) as rig:
        broadcast_static(rig, [*mountings(scenario), footprint])
        rig.run(rows_of(scenario))
        output = rig.messages(FILTERED)[-200:]
        assert horizontal_error(scenario, output).mean() < 2.0
        assert output[-1].linear[0] == pytest.approx(11.0, abs=2.0)
        assert rig.status("imu").message == "ok"
        assert not rig.transforms("odom", "base_link")
        top = rig.transforms("odom", "base_footprint")[-1]
        base = Rigid(*top[3:]).then(Rigid(*footprint[3:]))
        local = next(m for m in rig.messages(LOCAL) if tick_of(m) == tick_of(top))
        assert np.allclose(base.translation, local.position)


def test_each_edge_has_a_live_switch_and_tf_is_not_read_while_alone():
    rows = rows_of(Scenario(duration=7.0))
    with running() as rig:
        rig.run(between(rows, -1.0, 3.0))
        assert_tf_composes(rig)
        assert rig.set({"publish_map_tf": False}) == ""
        rig.run(between(rows, 3.0, 5.0))
        assert rig.set({"publish_map_tf": True, "publish_odom_tf": False}) == ""
        rig.run(between(rows, 5.0, 7.0))
        upper = column(rig.transforms("map", "odom"), "stamp")
        lower = column(rig.transforms("odom", "base_link"), "stamp")
        assert not ((upper > 3.01) & (upper < 5.01)).any()
        assert upper.max() > 6.0
        assert 4.0 < lower.max() < 5.01
        assert [i.node_name for i in rig.node.get_subscriptions_info_by_topic(TF)] == ["rig"]


def test_another_nodes_odom_is_composed_with_at_its_own_time():
    scenario = Scenario(duration=24.0)
    stamps = START + np.arange(0.0, 23.9, 0.02)
    truth, origin = truth_at(scenario, stamps), Rigid((30.0, -20.0, 0.0), from_yaw(2.0))
    theirs = [
        Transform(stamp, "odom", "base_link", *origin.then(Rigid(position, orientation)))
        for stamp, position, orientation in zip(
            stamps, truth.position, truth.orientation, strict=True
        )
    ]
    # They arrive 0.1 s late, in which the car goes a metre.
    rows = [(TF, t.stamp + 0.1, wire.encode_transforms([t])) for t in theirs] + rows_of(scenario)
    rows.sort(key=lambda row: row[1])
    with running({"datum": DATUM}, played={**SENSORS, TF: TRANSFORMS}) as rig:
        rig.wait_until(lambda: rig.player.publishers[TF].get_subscription_count() > 1, "listener")
        rig.run(between(rows, -1.0, 18.0))
        for heard in rig.heard.values():
            heard.clear()
        rig.run(between(rows, 18.0, 24.0))
        assert "publish_odom_tf: false" in rig.finding("odom_tf_taken")
        lower = rig.transforms("odom", "base_link")
        assert len({tick_of(t) for t in lower}) == len(lower)  # none is ours
        assert_tf_composes(rig, within=0.25)

        rival = Transform(rig.now, "map", "odom", (0.0, 0.0, 0.0), IDENTITY)
        rig.player.publishers[TF].publish(wire.encode_transforms([rival]))
        assert "publish_map_tf: false" in rig.finding("publish_map_tf_conflict")
        rig.idle(3.0)
        assert "it has stopped" in rig.finding("odom_tf_stale")


def test_a_footprint_and_a_mounting_that_come_on_tf_are_resolved():
    scenario = Scenario(duration=8.0, imu_rpy=(math.pi, 0.0, 0.0))
    stamps = START + np.arange(0.0, 8.0, 0.05)
    truth, origin = truth_at(scenario, stamps), Rigid((40.0, 30.0, 0.0), from_yaw(1.0))
    link = Rigid((0.3, 0.0, 0.2))
    rows = rows_of(scenario)
    for stamp, *pose in zip(stamps, truth.position, truth.orientation, strict=True):
        edges = [Transform(stamp, "odom", "base_footprint", *origin.then(Rigid(*pose)))]
        edges += [Transform(stamp, "base_footprint", "base_link", *link)]
        edges += [mounting._replace(stamp=stamp) for mounting in mountings(scenario)]
        rows += [(TF, stamp, wire.encode_transforms([edge])) for edge in edges]
    rows.sort(key=lambda row: row[1])
    given = {"datum": DATUM, "transform_time_offset": 0.1}
    with running(given, played={**SENSORS, TF: TRANSFORMS}) as rig:
        rig.wait_until(lambda: rig.player.publishers[TF].get_subscription_count() > 1, "listener")
        rig.play(row for row in between(rows, -1.0, 1.0) if row[0] == TF)
        rig.next_diagnostics()
        rig.run(between(rows, 1.0, 8.0))
        assert not rig.transforms("odom", "base_link")
        assert rig.status().level == rig.status("imu").level == DiagnosticStatus.OK
        upper = rig.transforms("map", "odom")[-20]
        lower = min(
            rig.transforms("odom", "base_footprint"), key=lambda t: abs(t.stamp + 0.1 - upper.stamp)
        )
        base = Rigid(*upper[3:]).then(Rigid(*lower[3:])).then(link)
        output = next(m for m in rig.messages(FILTERED) if tick_of(m) + 5 == tick_of(upper))
        assert math.dist(base.translation, output.position) < 0.2

        rig.player.publishers[TF].publish(
            wire.encode_transforms([Transform(rig.now, "odom", "base_link", *origin), *edges])
        )
        assert "odom → base_link" in rig.finding("tf_two_parents")
        assert rig.status().level == DiagnosticStatus.ERROR


def test_a_lone_odom_filter_runs_under_another_nodes_map():
    scenario = robot(heading=0.0, duration=16.0, gnss_rate=0.0)
    amcl = Rigid((10.0, -5.0, 0.0), from_yaw(1.0))
    rows = [
        ("/odom" if topic == "/wheel/odom" else topic, received, data)
        for topic, received, data in rows_of(scenario, [IMU, "/wheel/odom"])
    ]
    for stamp in START + np.arange(0.05, 16.0, 0.1):
        rows.append((TF, stamp, wire.encode_transforms([Transform(stamp, "map", "odom", *amcl)])))
    rows.sort(key=lambda row: row[1])
    played = {IMU: SENSORS[IMU], "/odom": ODOMETRY, TF: TRANSFORMS}

    def send(topic, frame, since, x=0.0):
        publisher = rig.node.create_publisher(PoseWithCovarianceStamped, topic, 1)
        rig.wait_until(publisher.get_subscription_count, "subscription")
        publisher.publish(wire.encode(Pose(0.0, frame, (x, 0.0, 0.0), IDENTITY, (0.0,) * 36)))
        rig.next_diagnostics()
        rig.run(between(rows, since, since + 1.0))
        return next(m for m in rig.messages(LOCAL) if m.stamp > START + since + 0.01)

    with running(config="indoor.yaml", played=played) as rig:
        rig.wait_until(lambda: rig.player.publishers[TF].get_subscription_count() > 1, "listener")
        rig.wait_until(rig.player.publishers["/odom"].get_subscription_count, "subscription")
        rig.run(between(rows, -1.0, 12.0))
        output = rig.messages(FILTERED)
        assert horizontal_error(scenario, output).max() < 0.5
        assert rig.status().level == DiagnosticStatus.OK

        assert send("/initialpose", "map", 12.0).position[0] > 4.0
        assert send("/set_pose", "odom", 13.0).position == pytest.approx((0, 0, 0), abs=1e-9)
        in_map = amcl.then(Rigid(send("/set_pose", "map", 14.0, x=2.0).position))
        assert in_map.translation == pytest.approx((2, 0, 0), abs=1e-9)

        edges = [t for data in rig.heard[TF] for t in wire.decode_transforms(data)]
        assert {(t.frame, t.child_frame) for t in edges} == {("map", "odom"), ("odom", "base_link")}
        assert {t.translation for t in rig.transforms("map", "odom")} == {amcl.translation}
        output, local = ({m.stamp: m for m in rig.messages(topic)} for topic in (FILTERED, LOCAL))
        assert {m.frame for m in output.values()} == {"odom"}
        shared = [
            t for t in rig.transforms("odom", "base_link") if t.stamp in output.keys() & local
        ]
        assert len(shared) > 300
        for t in shared:
            assert t.translation == output[t.stamp].position == local[t.stamp].position
