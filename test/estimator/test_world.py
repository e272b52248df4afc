"""The lone odom filter, `initial_pose`, `set_pose` and pauses, on a simulated robot."""

import math

import numpy as np
import pytest

from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.estimator.odom import OdomFrame
from kf_ros.models.geometry import from_yaw, to_euler
from kf_ros.offline.replay import ticks
from kf_ros.offline.simulation import truth_at
from kf_ros.sensors.messages import Pose
from kf_ros.settings import load
from support.driving import messages, spoiled
from support.situations import assert_honest, assert_tracks, forward, ready_after, robot, run

LONE = {"world_frame": "odom", "datum": ""}
INDOOR = robot(heading=0.0, duration=20, imu_rate=25.0, gnss_rate=0.0, imu_xyz=(0.3, 0.0, 0.1))
INDOORS = LONE | {"imu.mount_xyz": "0.3 0 0.1"}


def pose(x, y, yaw, frame="odom"):
    return Pose(0.0, frame, (x, y, 0.0), from_yaw(yaw), (0.0,) * 36)


def planar(result, seconds):
    estimate = result.estimates[np.searchsorted(result.t, seconds)]
    return (*estimate.position[:2], to_euler(estimate.orientation)[2])


def largest_step(result):
    return np.linalg.norm(np.diff(result.column("position"), axis=0), axis=1).max()


def test_lone_filter_starts_at_zero_and_its_covariance_is_honest():
    result = run(INDOOR, given=INDOORS)
    assert planar(result, 0) == pytest.approx((0, 0, 0), abs=1e-9)
    assert_tracks(result, 0, 0.5, 2)
    assert_honest(result, 1)


def test_lone_filter_does_not_jump_when_its_wheels_slip():
    slipping = spoiled(INDOOR, "wheel", forward(lambda speed: speed + 0.8), 10, 12)
    assert largest_step(run(INDOOR, slipping, INDOORS)) < 0.15


def test_lone_filter_goes_on_from_where_it_was_when_the_clock_jumps_ahead():
    later = [
        (t + 100, name, m._replace(stamp=m.stamp + 100)) if t > INDOOR.start + 7 else (t, name, m)
        for t, name, m in messages(INDOOR)[:400]
    ]
    estimator = Estimator(load(INDOORS | {"sensors": "imu wheel", "platform": "wheeled"}))
    positions = np.array([estimate.position for estimate in ticks(estimator, later, 10.0)])
    assert estimator.run == 1 and positions[-1, 0] > 4.0
    assert np.linalg.norm(np.diff(positions, axis=0), axis=1).max() < 0.1


def test_set_pose_begins_a_new_run_and_reset_returns_to_the_start():
    actions = {10: lambda e: e.set_pose(pose(0, 0, 0)), 16: lambda e: e.reset()}
    result = run(INDOOR, given=INDOORS | {"initial_pose": "5 6 0 0 0 1"}, at=actions)
    assert planar(result, 0) == pytest.approx((5, 6, 1))
    assert planar(result, 10) == pytest.approx((0, 0, 0), abs=1e-9)
    truth = truth_at(INDOOR, INDOOR.start + np.array([10.0, 15.0])).position
    assert math.hypot(*planar(result, 15)[:2]) == pytest.approx(math.dist(*truth), abs=0.1)
    assert result.estimates[np.searchsorted(result.t, 12)].pose_covariance[0, 0] < 0.1**2
    assert planar(result, 16) == pytest.approx((5, 6, 1))
    with pytest.raises(InputError, match="must be in odom"):
        result.estimator.set_pose(pose(0, 0, 0, "map"))


def test_set_pose_leaves_the_yaw_to_a_compass():
    simulated = robot("rest", heading=2.0, duration=6, gnss_rate=0.0, imu_orientation=True)
    zeroing = {3: lambda e: e.set_pose(pose(1, 2, 0))}
    result = run(simulated, given=LONE | {"imu.fuse": "yaw"}, at=zeroing)
    assert planar(result, 0) == pytest.approx((0, 0, 2), abs=0.06)
    assert planar(result, 5) == pytest.approx((1, 2, 2), abs=0.03)
    assert not result.complaints()


def test_odom_frame_is_placed_without_touching_the_map():
    result, odom = run(INDOOR, given={"datum": "", "imu.mount_xyz": "0.3 0 0.1"}), OdomFrame()
    first, second, third = (result.estimates[index] for index in (40, 41, 42))
    odom.follow(first, 0)
    odom.place((3.0, 4.0, 0.0), math.pi / 2)
    assert odom.follow(second, 0).position == (3.0, 4.0, 0.0)
    assert odom.follow(third, 0).position[:2] == pytest.approx((3.0, 4.06), abs=0.01)


@pytest.mark.parametrize("datum", ["", [47.4, 8.5, 450.0]], ids=["by the fixes", "given"])
def test_initial_pose_gives_a_robot_with_fixes_its_heading_at_rest(datum):
    x, y = (0, 0) if datum else (30, -40)
    simulated = robot("rest", heading=2.0, duration=6, antenna_xyz=(0.5, 0.0, 1.0))
    given = {"initial_pose": [x, y, 0, 0, 0, 2.0], "datum": datum, "gnss.mount_xyz": "0.5 0 1"}
    result = run(simulated, given=given)
    assert ready_after(result) < 2.0
    assert planar(result, 5) == pytest.approx((x, y, 2.0), abs=0.08)
    assert not result.complaints()


def test_initial_pose_that_the_fixes_refute_is_dropped_and_said():
    result = run(robot("rest", heading=2.0, duration=6), given={"initial_pose": "30 0 0 0 0 0"})
    assert planar(result, 5)[:2] == pytest.approx((0, 0), abs=0.1)
    assert not result.estimates[-1].heading_ready
    assert "30.0 m" in result.said("initial_pose_refuted").text


def test_initial_pose_serves_a_map_until_the_first_pose():
    simulated = robot(heading=2.0, duration=12, gnss_rate=0.0, pose_rate=2.0, imu_rate=25.0)
    late = spoiled(simulated, "pose", lambda _: None, 0, 9)
    result = run(simulated, late, {"initial_pose": "0 0 0 0 0 2", "pose.intermittent": True})
    assert_tracks(result, 0, 0.4, 4)
    assert not result.complaints()


def test_pause_holds_the_pose_and_the_filter_goes_on_from_it_with_its_calibration():
    answers, biases = [], []

    def toggle(on):
        def call(estimator):
            answers.extend([estimator.toggle(on), estimator.toggle(on)])
            biases.append(estimator.report().get("gyro_bias_z"))

        return call

    result = run(INDOOR, given=INDOORS, at={7: toggle(False), 13: toggle(True)})
    assert answers == [True, False, True, False]
    assert planar(result, 12.9) == planar(result, 7.1) == pytest.approx(planar(result, 6.9))
    assert np.diff(result.t).max() < 0.11 and largest_step(result) < 0.1
    assert planar(result, 18)[0] - planar(result, 13)[0] == pytest.approx(2.8, abs=0.3)
    assert result.counts("wheel")["disabled"] == pytest.approx(60, abs=1)
    assert result.estimator.report()["gyro_bias_z"] == pytest.approx(biases[0], abs=5e-4)


def test_pose_that_is_set_during_a_pause_is_where_the_filter_goes_on():
    actions = {3: lambda e: e.toggle(False), 4: lambda e: e.set_pose(pose(7, 8, -1))}
    simulated = robot("rest", duration=8, gnss_rate=0.0, imu_rate=25.0)
    result = run(simulated, given=LONE, at=actions | {5: lambda e: e.toggle(True)})
    assert planar(result, 4.5) == pytest.approx((7, 8, -1))
    assert planar(result, 7.5) == pytest.approx((7, 8, -1), abs=0.03)


def test_robot_that_turned_during_a_pause_finds_its_heading_again():
    simulated = robot(heading=0.5, duration=34, imu_rate=25.0)
    result = run(simulated, at={18: lambda e: e.toggle(False), 24: lambda e: e.toggle(True)})
    ready = result.column("heading_ready")
    assert np.abs(result.errors[ready, 5]).max() < 0.3 and ready[-1]
    assert_tracks(result, 32, 0.15, 6)


def test_odom_turns_neither_for_a_pause_nor_for_a_pose_that_is_set_in_it():
    actions = {14: lambda e: e.toggle(False), 15: lambda e: e.set_pose(pose(7, 8, -2, "map"))}
    simulated = robot(heading=2.0, duration=19, imu_rate=25.0)
    result = run(simulated, at=actions | {16: lambda e: e.toggle(True)})
    yaws = np.unwrap([to_euler(e.orientation)[2] for e in result.local])[result.t > 13]
    assert np.ptp(yaws) < 0.03


@pytest.mark.parametrize("intermittent", [False, True])
def test_pose_is_not_called_offset_for_the_turns_in_its_pauses(intermittent):
    simulated = robot(heading=2.0, duration=30, gnss_rate=0.0, pose_rate=5.0, imu_rate=25.0)
    stream = spoiled(simulated, "pose", lambda _: None, 7, 28, messages(simulated))
    result = run(simulated, stream, {"pose.intermittent": intermittent})
    assert result.complaints() == (set() if intermittent else {"silent"})
